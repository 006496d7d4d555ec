"""The paper's logistic regressions, and two that it leaves out. Each adds columns to a person's own features."""

import numpy as np

from pals_pyro._studies.evaluate.baselines import contact_means, standardise
from pals_pyro._studies.evaluate.regression import tuned_ridge
from pals_pyro._studies.evaluate.splits import tuning_folds
from pals_pyro._studies.simulate import Simulation


def infection_risks(train: Simulation, test: Simulation) -> dict[str, np.ndarray]:
    """Each benchmark's probability of infection for the people of `test`, shape (N,)."""
    own, test_own = np.asarray(train.data.features), np.asarray(test.data.features)
    risks = {"nonet": _ridge(own, train.data.outcome, test_own)}
    test_columns = _added_columns(test)
    for model, columns in _added_columns(train).items():
        if np.ptp(columns) == 0:  # nothing to learn from, as when no state is known
            risks[model] = risks["nonet"]
        else:
            both = np.column_stack([own, columns]), np.column_stack([test_own, test_columns[model]])
            risks[model] = _ridge(both[0], train.data.outcome, both[1])
    return risks


def spreader_oracle(train: Simulation, test: Simulation) -> np.ndarray:
    """Each test person's probability of spreading, learnt from the true states. Shape (N,)."""
    return _ridge(np.asarray(train.data.features), train.spreader.to_numpy(), np.asarray(test.data.features))


def _added_columns(simulation: Simulation) -> dict[str, np.ndarray]:
    data = simulation.data
    # As in the paper, the untested count as non-spreaders.
    known_share = contact_means(data.contacts, np.nan_to_num(data.observed_spreader)[:, None])
    return {
        # Every feature has mean 0.5, which is what someone with no contacts gets.
        "linear_in_means": contact_means(data.contacts, np.asarray(data.features) - 0.5),
        "exposure_oracle": simulation.exposed.to_numpy(),
        "k_oracle": 1.0 * (known_share >= 0.5),
        "known_share": known_share,
    }


def _ridge(columns: np.ndarray, labels: np.ndarray, test_columns: np.ndarray) -> np.ndarray:
    """The regression that `evaluate` tunes, with a solver that is quicker on so few columns."""
    columns, test_columns = standardise(columns.astype(float), test_columns, np.ones(len(labels), bool))
    folds = tuning_folds(labels, np.arange(len(labels)))
    return tuned_ridge(columns, labels, folds, solver="newton-cholesky").predict(test_columns)
