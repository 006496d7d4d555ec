"""Check draws from an approximation against the exact density, and correct them, by importance sampling.

The ratios are Pareto smoothed, as in Vehtari, Simpson, Gelman, Yao and Gabry (2024).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import genpareto

LARGEST_K = 0.7
_NUDGE = 0.2  # in posterior standard deviations; it widens them by at most 2%
_TO_JUDGE, _JUDGED = (
    25,
    500,
)  # the effective draws that can show an interval to be off, and the most that are kept
_HOPELESS_K = 10.0  # stands for a ratio that outweighs all the others


class Checked(NamedTuple):
    vectors: np.ndarray  # (draws, size), of equal weight
    pareto_k: Any  # None where there was no check
    effective: float  # how many independent draws the importance sample is worth
    passed: bool  # if not, the draws are the approximation's own
    weighed: np.ndarray | None = (
        None  # and these are picked by their ratios, if enough of them count to judge by
    )


def least_effective(draws: int) -> float:
    """How many independent draws a sample of this size must be worth, to pass."""
    return min(100, draws / 2)


def corrected(vectors: np.ndarray, log_ratios: np.ndarray, count: int) -> Checked:
    """`count` of the draws, picked by their ratios if those are reliable. Repeats lie side by side, as in a chain."""
    weights, k = smoothed(log_ratios)
    effective = float(1 / (weights @ weights))
    passed = k <= LARGEST_K and effective >= least_effective(len(weights))
    picked = vectors[weights.cumsum().searchsorted((np.arange(count) + 0.5) / count)]
    if passed:
        return Checked(picked, k, effective, True)
    own = vectors[np.arange(count) * len(vectors) // count]
    return Checked(
        own, k, effective, False, picked[:: 1 + count // _JUDGED] if effective >= _TO_JUDGE else None
    )


def untied(vectors: np.ndarray, positive: bool, seed: int) -> np.ndarray:
    """With the repeats that `corrected` made nudged apart: ties break the tail fit of `az.loo`."""
    repeats = np.flatnonzero((vectors[1:] == vectors[:-1]).all(axis=1)) + 1
    first, second = np.random.default_rng(seed).integers(len(vectors), size=(2, len(repeats)))
    vectors = vectors.copy()
    vectors[repeats] += _NUDGE * (vectors[first] - vectors[second]) / np.sqrt(2)
    if positive:
        vectors[:, 0] = np.abs(vectors[:, 0])
    return vectors


def smoothed(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that add up to 1, with the largest replaced by their fitted tail's quantiles; and that tail's shape."""
    if not np.isfinite(log_ratios).any():  # no draw is possible at all
        return np.eye(1, len(log_ratios))[0], _HOPELESS_K
    log_ratios = np.where(np.isfinite(log_ratios), log_ratios, -np.inf)
    ratios = np.exp(np.maximum(log_ratios - log_ratios.max(), -700))
    length = int(np.ceil(min(len(ratios) / 5, 3 * np.sqrt(len(ratios)))))
    order = np.argsort(ratios)
    cut, tail = ratios[order[-length - 1]], order[-length:]
    if cut > 1 - 1e-6:  # the approximation is exact, and there is no tail to fit
        return ratios / ratios.sum(), 0.0
    with np.errstate(all="ignore"):
        k, scale = _pareto_fit(ratios[tail] - cut)
    if not np.isfinite([k, scale]).all():
        return ratios / ratios.sum(), _HOPELESS_K
    ratios[tail] = np.minimum(cut + genpareto.ppf((np.arange(length) + 0.5) / length, k, scale=scale), 1.0)
    return ratios / ratios.sum(), k


def _pareto_fit(excess: np.ndarray) -> tuple[float, float]:
    """The shape and scale of sorted excesses, by Zhang and Stephens (2009). The shape is shrunk towards ½."""
    n, points = len(excess), 30 + int(np.sqrt(len(excess)))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (
        3 * excess[int(n / 4 + 0.5) - 1]
    )
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    k = float(np.log1p(-rate * excess).mean())
    return (n * k + 5) / (n + 10), -k / rate
