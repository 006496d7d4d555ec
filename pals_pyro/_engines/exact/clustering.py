"""Do cases cluster round shared contacts?

If a contact has one state, the outcomes of two people who both met them are correlated, which a state for each
contact can't explain. The score for that is the sum, over such pairs, of the product of their residuals. It is
ranked among the scores of outcomes that are simulated independently.
"""

import numpy as np
from scipy import sparse

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.likelihood import predict
from pals_pyro._engines.pooling.over_time import hidden_network

_SIMULATIONS = (399, 1_999)  # the fewest and most, unless enough of them are as extreme as the data
_ENOUGH = 60
_WORK, _BATCH_CELLS = 200_000_000, 2_000_000  # contacts in all the simulations, and people in a batch of them
_MOST_COLUMNS = 300  # of people's own features, whose fit the simulations allow for


def clustering_p_value(design: Design, vector: np.ndarray) -> float:
    """The p-value of "outcomes are independent, with the risks that a state for each contact gives at `vector`".

    `design` has `hosts`, and every outcome is known. With onsets, a residual is over all of a person's periods.
    """
    network = design.merged.network if design.periods is None else hidden_network(design)
    # One contact among many says less. A state that a test has settled is already in the risks.
    links = network.weighted(
        np.isnan(design.merged.tests.settled)[network.row] / np.sqrt(2 + network.degree[network.person])
    )
    if not ((links != 0).sum(axis=0) > 1).any():
        return 1.0
    by_host, squares = sparse.csr_array(links.T), (links**2).sum(axis=1)
    risk = np.bincount(design.rows.person, predict(design.per_contact, vector), design.n_people)
    variance = risk * (1 - risk) if design.periods is None else risk
    own = np.ones((design.n_people, 1))
    if design.features.shape[1] <= min(_MOST_COLUMNS, 20 * _BATCH_CELLS // design.n_people):
        own = np.hstack([own, design.features.dense])
    refit = np.linalg.pinv(own.T * variance @ own, 1e-10, hermitian=True)

    def scores(outcomes: np.ndarray) -> np.ndarray:
        residual = outcomes - risk[:, None]
        residual -= variance[:, None] * (own @ (refit @ (own.T @ residual)))
        sums = by_host @ residual
        return np.einsum("os,os->s", sums, sums) - squares @ residual**2

    cases, degree = design.outcome == 1, network.degree
    rng = np.random.default_rng([design.n_people, cases.sum(), degree.sum(), degree[cases].sum()])
    observed, done, as_extreme = scores(design.outcome[:, None])[0], 0, 0
    most = int(np.clip(_WORK // len(network.row), *_SIMULATIONS))
    while done < most and as_extreme < _ENOUGH:
        shape = (design.n_people, min(max(_BATCH_CELLS // design.n_people, 1), 100, most - done))
        drawn = (
            rng.random(shape) < risk[:, None] if design.periods is None else rng.poisson(risk[:, None], shape)
        )
        done, as_extreme = done + shape[1], as_extreme + int(np.sum(scores(drawn) >= observed - 1e-9))
    return (1 + as_extreme) / (1 + done)
