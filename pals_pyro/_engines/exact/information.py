"""The Fisher information of the exact likelihood: it preconditions the fit, and gives Laplace intervals.

With μ_i = P(y_i = 1) it is Σ ∇μ_i ∇μ_iᵀ / (μ_i (1 − μ_i)), plus the same sum over the tests' results.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb, expit

from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design
from pals_pyro._design.swabs import Tests
from pals_pyro._engines.exact import by_period
from pals_pyro._engines.exact.steps import spreader_prior

_CHUNK_CELLS = 4_000_000


class _Columns(NamedTuple):
    """Some columns of a square root of the information: `values − outer(scale, offset)`."""

    at: slice
    values: Any
    scale: np.ndarray
    offset: np.ndarray


def information(
    design: Design, vector: np.ndarray, *, dense: bool, most_people: int | None = None
) -> np.ndarray:
    """The matrix if `dense`, otherwise its diagonal. `most_people` estimates it from an even sample.

    It is that of a state for each contact. For shared states that is a rough guide; see `laplace.precision`.
    """
    design, size = design.per_contact, design.packing.size
    total = np.zeros((size, size) if dense else size)
    for blocks in _square_root(design, vector, most_people, _CHUNK_CELLS // size if dense else 20_000):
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


def _square_root(
    design: Design, vector: np.ndarray, most_people: int | None, chunk: int
) -> Iterator[list[_Columns]]:
    """Blocks of rows of a matrix R with RᵀR = the information."""
    if design.periods is None:
        yield from _outcomes(design, vector, most_people, chunk)
    else:
        for root in by_period.information_root(design, vector, rough=most_people is not None):
            yield [_plain(slice(None), root)]
    spreader_logit = design.spreader_logit(design.packing.split(vector))
    for rows, share in _chunks(design.tests.rows, most_people, chunk):
        scale = np.sqrt(_in_tests(design.tests.take(rows), expit(spreader_logit[rows])) / share)
        by_logit = sparse.diags_array(scale, format="csr")
        yield _regression(design.packing.at.u0, by_logit, design.spreader_features.take(rows))


def _in_tests(tests: Tests, p: np.ndarray) -> np.ndarray:
    """The information about each row's logit: a sum over how many of its tests could have been positive."""
    n, total = tests.counts.sum(axis=1), np.zeros(len(p))
    for k in range(n.max() + 1):
        if_not, if_spreads = comb(n, k) * np.exp(tests.log_chance(np.maximum(n - k, 0), np.full(len(n), k)))
        total += (p * (1 - p) * (if_spreads - if_not)) ** 2 / np.maximum(
            p * if_spreads + (1 - p) * if_not, 1e-300
        )
    return tests.weight * total


def _outcomes(
    design: Design, vector: np.ndarray, most_people: int | None, chunk: int
) -> Iterator[list[_Columns]]:
    weights, at = design.packing.split(vector), design.packing.at
    p = spreader_prior(design, design.spreader_logit(weights))
    for people, share in _chunks(np.arange(design.n_people), most_people, chunk):
        part = design if len(people) == design.n_people else design.take(people)
        prior = p[part.network.row]
        r, slope, by_parameter = design.rule.exposure(prior, part.network, weights.rule)
        logit = part.susceptibility_logit(weights)
        risk0, risk1 = expit(logit), expit(logit + weights.w_e)
        risk = r * risk1 + (1 - r) * risk0
        scale = 1 / np.sqrt(share * np.maximum(risk * (1 - risk), 1e-12))
        by_exposure = scale * r * risk1 * (1 - risk1)
        by_logit = by_exposure + scale * (1 - r) * risk0 * (1 - risk0)
        by_r = scale * (risk1 - risk0)
        by_row = part.network.weighted(slope * prior * (1 - prior) * by_r[part.network.person])
        yield [
            _plain(slice(0, 1), by_exposure[:, None]),
            *_regression(at.u0, by_row, design.spreader_features),
            *_regression(at.w0, sparse.diags_array(by_logit, format="csr"), part.features),
            _plain(at.rule, by_r[:, None] * by_parameter),
        ]


def _chunks(items: np.ndarray, most: int | None, size: int) -> Iterator[tuple[np.ndarray, float]]:
    """Pieces of `items`, or of a fixed sample of them, with the share of the whole that the sample is."""
    sample = items
    if most is not None and len(items) > most:
        sample = np.sort(np.random.default_rng(0).choice(items, most, replace=False))
    for start in range(0, len(sample), size):
        yield sample[start : start + size], len(sample) / len(items)


def _plain(at: slice, values: np.ndarray) -> _Columns:
    return _Columns(at, values, np.zeros(len(values)), np.zeros(values.shape[1]))


def _regression(intercept: int, by_logit: sparse.csr_array, features: Matrix) -> list[_Columns]:
    """The columns of an intercept and the slopes that follow it, given derivatives by each row's logit."""
    total, values = by_logit.sum(axis=1), by_logit @ features.values
    slopes = slice(intercept + 1, intercept + 1 + features.shape[1])
    return [
        _plain(slice(intercept, intercept + 1), total[:, None]),
        _Columns(slopes, values, total, features.offset),
    ]
