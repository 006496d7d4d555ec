"""Logistic regressions to compare PALS with. None reads an outcome of the people whom it predicts.

Each takes `folds` of the modelled people of `train`, on which to choose its penalty. By default they ignore groups.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.features.encoding import Encoder, Matrix
from pals_pyro._errors import PalsError
from pals_pyro._studies.evaluate.regression import Regressors, fixed_ridge, tuned_lasso, tuned_ridge
from pals_pyro._studies.evaluate.splits import Folds, tuning_folds


def no_network(train: ContactData, test: ContactData, folds: Folds | None = None) -> np.ndarray:
    """NoNet: L2 logistic regression on a person's own features. One probability per person of `test`."""
    own, test_own = own_features(train, test)
    return regress(train, [own], [test_own], folds)


def linear_in_means(train: ContactData, test: ContactData, folds: Folds | None = None) -> np.ndarray:
    """As `no_network`, with the mean spreader features of a person's contacts added."""
    own, test_own = own_features(train, test)
    rows, test_rows = spreader_features(train, test)
    means, test_means = standardise(
        mean_features(train.contacts, rows), mean_features(test.contacts, test_rows), train.modelled
    )
    return regress(train, [own, means], [test_own, test_means], folds)


def own_features(train: ContactData, test: ContactData) -> tuple[Regressors, Regressors]:
    """Both sets of features, encoded as learnt from the modelled people of `train`."""
    encoder = Encoder.learn(train.features, train.modelled)
    return (
        encoder.transform(train.features).values,
        encoder.transform(test.features).values,
    )


def spreader_features(train: ContactData, test: ContactData) -> tuple[Matrix, Matrix]:
    """Both sets of spreader features, encoded as learnt from the rows that those people met."""
    encoder = Encoder.learn(train.spreader_features, train.contacts.T @ train.modelled > 0)
    return encoder.transform(train.spreader_features), encoder.transform(test.spreader_features)


def mean_features(contacts: sparse.csr_array, rows: Matrix) -> np.ndarray:
    """`contact_means` of encoded features. Someone with no contacts gets the training mean."""
    return contact_means(contacts, rows.values) - np.outer(contacts.sum(axis=1) > 0, rows.offset)


def contact_means(contacts: sparse.csr_array, values: Regressors) -> np.ndarray:
    """The mean of `values` (M, K) over each person's `contacts`, weighted by their entries; 0 with none."""
    sums, total = contacts @ values, contacts.sum(axis=1)
    return (sums.toarray() if sparse.issparse(sums) else sums) / np.where(total > 0, total, 1)[:, None]


def standardise(train: np.ndarray, test: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre and scale the columns of both, by the `rows` of `train`."""
    mean, spread = train[rows].mean(axis=0), train[rows].std(axis=0)
    spread[spread < 1e-9] = np.inf  # constant but for rounding
    return (train - mean) / spread, (test - mean) / spread


def regress(
    train: ContactData,
    blocks: Sequence[Regressors],
    test_blocks: Sequence[Regressors],
    folds: Folds | None = None,
    *,
    lasso: bool = False,
) -> np.ndarray:
    """Learn the modelled outcomes from `blocks`, with the penalty that has the best cross-validated loss."""
    rows = np.flatnonzero(train.modelled)
    if not len(rows):
        raise PalsError("The training data have no known outcome. Give people with and without infection.")
    known, unknown = join([block[rows] for block in blocks]), join(test_blocks)
    return scored_predictions(known, train.outcome[rows], unknown, folds, lasso=lasso)[1]


def scored_predictions(
    known: Regressors, outcome: np.ndarray, unknown: Regressors, folds: Folds | None, *, lasso: bool = False
) -> tuple[float, np.ndarray]:
    """A tuned regression's cross-validated log likelihood, and its probabilities for the rows of `unknown`."""
    folds = tuning_folds(outcome, np.arange(len(outcome))) if folds is None else folds
    if not folds or known.shape[1] == 0:
        return -np.inf, fixed_ridge(known, outcome, unknown)
    if (
        sparse.issparse(known)
        and max(known.shape[0], unknown.shape[0]) * known.shape[1] <= budgets.CENTRED_CELLS
    ):
        mean = known.mean(axis=0)  # the solvers are ten times quicker on centred columns
        known, unknown = known - mean, unknown - mean
    tuned = (tuned_lasso if lasso else tuned_ridge)(known, outcome, folds)
    return tuned.score, tuned.predict(unknown)


def join(blocks: Sequence[Regressors]) -> Regressors:
    if not any(sparse.issparse(block) for block in blocks):
        return np.hstack(blocks)
    joined = sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    joined.indices, joined.indptr = sparse.safely_cast_index_arrays(joined, np.int32, "liblinear")
    return joined
