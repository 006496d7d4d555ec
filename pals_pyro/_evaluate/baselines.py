"""Logistic regressions to compare PALS with. None reads an outcome of the people whom it predicts."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.encoding import Encoder
from pals_pyro._data.features import take_rows
from pals_pyro._errors import PalsError

Block: TypeAlias = np.ndarray | sparse.csr_array

# Values of scikit-learn's C, from no weight at all to hardly any penalty.
_L2_GRID = np.logspace(-4, 1, 11)
_L1_GRID = np.logspace(-2.5, 0.5, 7)
_UNTUNED = 0.1  # a prior sd of about 0.3 per standardised feature
_FOLDS = 5
_DENSE_CELLS = 20_000_000


def no_network(train: ContactData, test: ContactData) -> np.ndarray:
    """NoNet: L2 logistic regression on a person's own features. One probability per person of `test`."""
    own, test_own = own_features(train, test)
    return regress(train, [own], [test_own])


def linear_in_means(train: ContactData, test: ContactData) -> np.ndarray:
    """As `no_network`, with the mean spreader features of a person's contacts added."""
    own, test_own = own_features(train, test)
    met = train.contacts.T @ train.modelled > 0
    encoder = Encoder.learn(take_rows(train.spreader_features, met))

    def means(data: ContactData) -> np.ndarray:
        rows = encoder.transform(data.spreader_features, check=np.zeros(len(data.spreader_ids), dtype=bool))
        # Someone with no contacts gets the training mean.
        return contact_means(data, rows.values) - np.outer(np.diff(data.contacts.indptr) > 0, rows.offset)

    theirs, test_theirs = standardise(means(train), means(test), train.modelled)
    return regress(train, [own, theirs], [test_own, test_theirs])


def own_features(train: ContactData, test: ContactData) -> tuple[Block, Block]:
    """Both sets of features, encoded as learnt from the modelled people of `train`."""
    encoder = Encoder.learn(take_rows(train.features, train.modelled))
    return (
        encoder.transform(train.features, check=train.modelled).values,
        encoder.transform(test.features, check=~test.auxiliary).values,
    )


def contact_means(data: ContactData, values: Block) -> np.ndarray:
    """The mean of `values` (M, K) over each person's contacts, shape (N, K); 0 where there are none."""
    sums = data.contacts @ values
    degree = np.maximum(np.diff(data.contacts.indptr), 1)
    return (sums.toarray() if sparse.issparse(sums) else sums) / degree[:, None]


def standardise(train: np.ndarray, test: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre and scale the columns of both, by the `rows` of `train`."""
    mean, spread = train[rows].mean(axis=0), train[rows].std(axis=0)
    spread[spread < 1e-9] = np.inf  # constant but for rounding
    return (train - mean) / spread, (test - mean) / spread


def regress(
    train: ContactData, blocks: Sequence[Block], test_blocks: Sequence[Block], *, lasso: bool = False
) -> np.ndarray:
    """Learn the modelled outcomes from `blocks`, with the penalty that has the best cross-validated loss."""
    rows = np.flatnonzero(train.modelled)
    if not len(rows):
        raise PalsError("The training data have no known outcome. Give people with and without infection.")
    known, outcome, unknown = _join(blocks, rows), train.outcome[rows], _join(test_blocks, slice(None))
    folds = int(min(_FOLDS, outcome.sum(), (1 - outcome).sum()))
    if folds < 2 or known.shape[1] == 0:
        return fixed_ridge(known, outcome, unknown)
    if sparse.issparse(known) and max(known.shape[0], unknown.shape[0]) * known.shape[1] <= _DENSE_CELLS:
        mean = known.mean(axis=0)  # the solvers are ten times quicker on centred columns
        known, unknown = known - mean, unknown - mean
    search = {"cv": StratifiedKFold(folds, shuffle=True, random_state=0), "scoring": "neg_log_loss"}
    if lasso:
        # liblinear is the quick L1 solver. It penalises the intercept too, which a large scaling undoes;
        # LogisticRegressionCV would drop that scaling in its final fit.
        solver = LogisticRegression(l1_ratio=1.0, solver="liblinear", intercept_scaling=100.0, max_iter=1000)
        regression = GridSearchCV(solver.set_params(random_state=0), {"C": _L1_GRID}, **search)
    else:
        regression = LogisticRegressionCV(
            Cs=_L2_GRID, l1_ratios=(0.0,), max_iter=1000, use_legacy_attributes=False, **search
        )
    return regression.fit(known, outcome).predict_proba(unknown)[:, 1]


def fixed_ridge(known: Block, outcome: np.ndarray, unknown: Block) -> np.ndarray:
    """L2 logistic regression with a fixed penalty, or the smoothed rate if there is nothing to learn from."""
    if known.shape[1] == 0 or len(np.unique(outcome)) < 2:
        return np.full(unknown.shape[0], (outcome.sum() + 0.5) / (len(outcome) + 1))
    return LogisticRegression(C=_UNTUNED, max_iter=1000).fit(known, outcome).predict_proba(unknown)[:, 1]


def _join(blocks: Sequence[Block], rows: np.ndarray | slice) -> Block:
    if not any(sparse.issparse(block) for block in blocks):
        return np.hstack([block[rows] for block in blocks])
    joined = sparse.hstack([sparse.csr_array(block[rows]) for block in blocks], format="csr")
    joined.indices, joined.indptr = sparse.safely_cast_index_arrays(joined, np.int32, "liblinear")
    return joined
