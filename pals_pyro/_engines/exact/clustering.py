"""Do cases cluster round shared contacts?

If a contact has one state, the outcomes of two people who both met them are correlated, which a state for each
contact can't explain. The score for that is the sum, over such pairs, of the product of their residuals. It is
ranked among the scores of outcomes that are simulated independently.
"""

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._likelihood.base import Likelihood

_ENOUGH = 60  # simulations as extreme as the data, after which no more are needed


def clustering_p_value(likelihood: Likelihood, vector: np.ndarray) -> float:
    """The p-value of "outcomes are independent, with the risks that a state for each contact gives at `vector`".

    The states are shared, and every outcome is known. With onsets, a residual is over all of a person's periods.
    Contacts in a crowd are left out: one among so many says next to nothing.
    """
    design, network = likelihood.design, likelihood.design.hidden_network
    # One contact among many says less. A state that a test has settled is already in the risks.
    weighted = network.weighted(
        np.isnan(design.host_tests.settled)[network.row] / np.sqrt(2 + network.degree[network.person])
    )
    if not ((weighted != 0).sum(axis=0) > 1).any():
        return 1.0
    by_host, squares = sparse.csr_array(weighted.T), (weighted**2).sum(axis=1)
    risk = np.bincount(design.rows.person, likelihood.per_contact.risks(vector), design.n_people)
    cases, degree = design.outcome == 1, network.degree
    rng = np.random.default_rng([design.n_people, cases.sum(), degree.sum(), degree[cases].sum()])
    variance, draw = likelihood.noise(risk, rng)
    own = np.ones((design.n_people, 1))
    if design.features.shape[1] <= min(budgets.CLUSTER_COLUMNS, 20 * budgets.BATCH_CELLS // design.n_people):
        own = np.hstack([own, design.features.dense])
    refit = np.linalg.pinv(own.T * variance @ own, 1e-10, hermitian=True)

    def scores(outcomes: np.ndarray) -> np.ndarray:
        residual = outcomes - risk[:, None]
        residual -= variance[:, None] * (own @ (refit @ (own.T @ residual)))
        sums = by_host @ residual
        return np.einsum("os,os->s", sums, sums) - squares @ residual**2

    observed, done, as_extreme = scores(design.outcome[:, None])[0], 0, 0
    most = budgets.afforded(budgets.CLUSTER_SIMULATIONS, len(network.row))
    while done < most and as_extreme < _ENOUGH:
        count = min(max(budgets.BATCH_CELLS // design.n_people, 1), 100, most - done)
        done, as_extreme = done + count, as_extreme + int(np.sum(scores(draw(count)) >= observed - 1e-9))
    return (1 + as_extreme) / (1 + done)
