"""The prior of an "auto" scale, and what the data say about it.

A side's "spread" is the prior standard deviation of the log odds that its features give a person. It has an
exponential prior, so that more features don't imply more extreme probabilities.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from pals_pyro._design.design import Design
from pals_pyro._design.paths import PathDesign
from pals_pyro._design.prior import Prior

MEAN_SPREAD = 2.0
# With paths the trend moves only the hazard from outside, which can be next to nothing. A wide prior would then let it
# make a peak of any few cases, so its spread is a quarter as wide.
_OUTSIDE_TREND = 4.0
SPREADS = np.geomspace(1e-3, 100, 1_000)


class ScaledWeights(NamedTuple):
    """The weights that share a scale."""

    at: slice
    size: float  # the spread at a scale of 1


def side_of(design: Design | PathDesign, scale: str) -> ScaledWeights:
    at, features = {
        "spreader_scale": (design.packing.at.u, design.spreader_features),
        "susceptibility_scale": (design.packing.at.w, design.features),
        "trend_scale": (design.packing.trend, None),
    }[scale]
    if features is None:
        return ScaledWeights(at, _OUTSIDE_TREND if isinstance(design, PathDesign) else 1.0)
    return ScaledWeights(at, float(np.sqrt(max(features.mean_squares.sum(), 1.0))))


def log_p_spread(spread: np.ndarray) -> np.ndarray:
    """The prior's log density for the log of a spread, up to a constant."""
    return np.log(spread) - spread / MEAN_SPREAD


def prior_draws(
    design: Design | PathDesign, prior: Prior, rng: np.random.Generator, count: int
) -> np.ndarray:
    """Weight vectors, shape (count, size), each with a draw of its own of the chosen scales."""
    vectors = prior.sample(rng, count)
    for name in prior.chosen:
        at, size = side_of(design, name)
        vectors[:, at] *= rng.exponential(MEAN_SPREAD, (count, 1)) / size / getattr(prior, name)
    return vectors


def averaging_gain(design: Design, prior: Prior, vectors: np.ndarray) -> np.ndarray:
    """For each weight vector, its log prior density averaged over the chosen scales, less that at their values."""
    gain = np.zeros(len(vectors))
    for name in prior.chosen:
        at, size = side_of(design, name)
        weights, shrink = vectors[:, at], getattr(prior, name) * size / SPREADS
        square, absolute = weights**2 @ prior.l2_precision[at] / 2, np.abs(weights) @ prior.l1_rate[at]
        change = (
            weights.shape[1] * np.log(shrink)
            + np.outer(square, 1 - shrink**2)
            + np.outer(absolute, 1 - shrink)
        )
        gain += logsumexp(change + log_softmax(log_p_spread(SPREADS)), axis=1)
    return gain


def directions(
    curvature: np.ndarray, prior: Prior, vector: np.ndarray, side: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """One side's log likelihood, as Σ b_k x_k − h_k x_k² / 2 along independent directions: h, b and their axes.

    With only the diagonal of the curvature, the directions are the weights themselves.
    """
    precision = prior.sd**-2
    if curvature.ndim == 1:
        return curvature[side], vector[side] * (curvature + precision)[side], None
    # w_e is held fixed. Left free, the Gaussian would let it make up for any shrinking of u, which it can not:
    # its effect saturates.
    covariance = np.zeros_like(curvature)
    covariance[1:, 1:] = np.linalg.inv((curvature + np.diag(precision))[1:, 1:])
    variances, axes = np.linalg.eigh(covariance[side, side])
    return np.maximum(1 / variances - precision[side], 0), vector[side] @ axes / variances, axes


def spread_posterior(h: np.ndarray, b: np.ndarray, size: float) -> np.ndarray:
    """The probability of each of `SPREADS`, under the likelihood that `directions` gives."""
    variance = (SPREADS / size) ** 2
    log_evidence = np.zeros(len(SPREADS))
    for start in range(0, len(h), 1_000):
        shrink = 1 + np.outer(variance, h[start : start + 1_000])
        log_evidence += (
            variance * ((1 / shrink) @ b[start : start + 1_000] ** 2) - np.log(shrink).sum(axis=1)
        ) / 2
    return softmax(log_evidence + log_p_spread(SPREADS))
