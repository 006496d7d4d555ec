"""The Fisher information of the exact likelihood: it preconditions the fit, and gives Laplace intervals.

With μ_i = P(y_i = 1) it is Σ ∇μ_i ∇μ_iᵀ / (μ_i (1 − μ_i)), plus the same sum over the tests' results.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb, expit

from pals_pyro import _budgets as budgets
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design
from pals_pyro._design.swabs import Tests


class Columns(NamedTuple):
    """Some columns of a square root of the information: `values − outer(scale, offset)`."""

    at: slice
    values: Any
    scale: np.ndarray
    offset: np.ndarray


# From weights, the most people to read and the rows in a block, to blocks of a matrix R with RᵀR = the information.
Root = Callable[[np.ndarray, int | None, int], Iterator[list[Columns]]]


def information(
    design: Design, vector: np.ndarray, outcomes: Root, dense: bool, most: int | None
) -> np.ndarray:
    """That of the `outcomes` and the tests: the matrix if `dense`, otherwise its diagonal."""
    size = design.packing.size
    total, chunk = (
        np.zeros((size, size) if dense else size),
        budgets.CHUNK_CELLS // size if dense else budgets.FEW_ROWS,
    )
    for blocks in chain(outcomes(vector, most, chunk), _tests_root(design, vector, most, chunk)):
        if dense:
            root = np.zeros((len(blocks[0].scale), size))
            for at, values, scale, offset in blocks:
                root[:, at] = (
                    values.toarray() - np.outer(scale, offset) if sparse.issparse(values) else values
                )
            total += root.T @ root
        else:
            for at, values, scale, offset in blocks:
                total[at] += (
                    _sum_of_squares(values) - 2 * offset * (scale @ values) + offset**2 * (scale @ scale)
                )
    return total


def _sum_of_squares(values: Any) -> np.ndarray:
    if sparse.issparse(values):  # SciPy would first sort the entries, which takes longer than all the rest
        return np.bincount(values.indices, values.data**2, values.shape[1])
    return (values**2).sum(axis=0)


def _tests_root(design: Design, vector: np.ndarray, most: int | None, chunk: int) -> Iterator[list[Columns]]:
    weights = design.packing.split(vector)
    for rows, share in chunks(design.tests.rows, most, chunk):
        features = design.spreader_features.take(rows)
        scale = np.sqrt(
            _in_tests(design.tests.take(rows), expit(weights.u0 + features.dot(weights.u))) / share
        )
        yield regression(design.packing.at.u0, sparse.diags_array(scale, format="csr"), features)


def _in_tests(tests: Tests, p: np.ndarray) -> np.ndarray:
    """The information about each row's logit: a sum over how many of its tests could have been positive."""
    n, total = tests.counts.sum(axis=1), np.zeros(len(p))
    for k in range(n.max() + 1):
        if_not, if_spreads = comb(n, k) * np.exp(tests.log_chance(np.maximum(n - k, 0), np.full(len(n), k)))
        total += (p * (1 - p) * (if_spreads - if_not)) ** 2 / np.maximum(
            p * if_spreads + (1 - p) * if_not, 1e-300
        )
    return tests.weight * total


def chunks(items: np.ndarray, most: int | None, size: int) -> Iterator[tuple[np.ndarray, float]]:
    """Pieces of `items`, or of a fixed sample of them, with the share of the whole that the sample is."""
    sample = items
    if most is not None and len(items) > most:
        sample = np.sort(np.random.default_rng(0).choice(items, most, replace=False))
    for start in range(0, len(sample), size):
        yield sample[start : start + size], len(sample) / len(items)


def plain(at: slice, values: np.ndarray) -> Columns:
    return Columns(at, values, np.zeros(len(values)), np.zeros(values.shape[1]))


def regression(intercept: int, by_logit: sparse.csr_array, features: Matrix) -> list[Columns]:
    """The columns of an intercept and the slopes that follow it, given derivatives by each row's logit."""
    total, values = by_logit.sum(axis=1), by_logit @ features.values
    slopes = slice(intercept + 1, intercept + 1 + features.shape[1])
    return [
        plain(slice(intercept, intercept + 1), total[:, None]),
        Columns(slopes, values, total, features.offset),
    ]
