"""AUC, TPR at a fixed FPR and log loss, on the held-out people and on bootstrap resamples of them."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets

METRICS = ("auc", "tpr", "log_loss")
_FLOOR = 1e-15  # keeps the loss of a confident mistake finite


def resample_counts(groups: np.ndarray, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """How often each person is drawn when whole groups are resampled, in blocks of shape (N, some)."""
    _, group = np.unique(groups, return_inverse=True)
    n_groups = group.max() + 1
    rng = np.random.default_rng(seed)
    block = max(1, budgets.RESAMPLED_CELLS // len(groups))
    for done in range(0, resamples, block):
        counts = rng.multinomial(n_groups, np.full(n_groups, 1 / n_groups), min(block, resamples - done))
        yield counts.T[group].astype(float)


def effective_groups(groups: np.ndarray) -> float:
    """How many groups of equal size would give a mean the same noise, if each group's people were alike."""
    sizes = np.unique(groups, return_counts=True)[1]
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def weighted_metrics(
    outcome: np.ndarray,
    score: np.ndarray,
    probability: np.ndarray,
    fold: np.ndarray,
    counts: np.ndarray,
    fpr: float,
) -> np.ndarray:
    """The three metrics for each column of `counts` (N, R), shape (R, 3).

    People are ranked only against their own `fold`. Each fold has its own model, whose risks are low just when
    the people left out of its training have many cases, so a ranking across folds would do worse than chance.
    AUC averages over the pairs of a case and a non-case, and TPR over the cases in such pairs. Both are NaN for
    a resample with no such pair.
    """
    sums, weights = np.zeros((2, 2, counts.shape[1]))
    for members in (fold == each for each in np.unique(fold)):
        cases, others = (counts[members & (outcome == value)].sum(axis=0) for value in (1, 0))
        weight = np.array([cases * others, cases * (others > 0)])
        sums += weight * np.nan_to_num(_auc_and_tpr(outcome[members], score[members], counts[members], fpr))
        weights += weight
    ranking = np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)
    loss = -np.log(np.maximum(np.where(outcome == 1, probability, 1 - probability), _FLOOR))
    return np.column_stack([*ranking, loss @ counts / counts.sum(axis=0)])


def _auc_and_tpr(outcome: np.ndarray, score: np.ndarray, counts: np.ndarray, fpr: float) -> np.ndarray:
    """Shape (2, R). scikit-learn would sort the scores again for each resample, which takes minutes for a table."""
    levels, level = np.unique(-score, return_inverse=True)

    def curve(members: np.ndarray) -> np.ndarray:
        """The share of `members` above each threshold, from 0 to 1."""
        people = np.flatnonzero(members)
        shape = (len(levels) + 1, len(outcome))
        at_level = sparse.csr_array((np.ones(len(people)), (level[people] + 1, people)), shape=shape)
        above = (at_level @ counts).cumsum(axis=0)
        return above / above[-1]

    with np.errstate(invalid="ignore", divide="ignore"):
        true, false = curve(outcome == 1), curve(outcome == 0)
        auc = np.trapezoid(true, false, axis=0)
        # Tied scores make a straight stretch of the ROC curve, so a constant score has TPR = FPR.
        after, column = (false > fpr).argmax(axis=0), np.arange(counts.shape[1])
        x0, x1 = false[after - 1, column], false[after, column]
        y0, y1 = true[after - 1, column], true[after, column]
        tpr = y0 + (y1 - y0) * (fpr - x0) / (x1 - x0)
    return np.array([auc, tpr])
