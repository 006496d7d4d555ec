"""Coordinates in which the feature weights have the same width, whatever w_e and the prior's scales.

Along each of its `directions`, a side's log likelihood is about g b x − g² h x² / 2, where the gain g is 1 at the
mode. Under a prior of scale s, x is then Gaussian with precision P = g² h + 1 / s² and mean g b / P. The sampler
moves x's distance from that mean, in standard deviations. That is the centred form of a hierarchical model where
the data are strong, and the non-centred form where they are weak.

After the weights comes a coordinate for each chosen scale, which becomes the log of its ratio to the prior's.
The gains are rough. Their error costs speed, and changes no answer.
"""

import math
from typing import NamedTuple

import numpy as np

from pals_pyro._compiled import BLUR, inner, sigmoid, softplus
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import SCALES
from pals_pyro._engines.exact.scales import SPREADS, directions, side_of, spread_posterior
from pals_pyro._likelihood.base import Likelihood

_SPREADER, _SUSCEPTIBILITY = 0, 1  # positions in `SCALES`
_LOG_2 = math.log(2)
_LEAST_EFFECT = 0.01  # keeps u's gain above 0 at w_e = 0
_EXPOSURE_VARIANCE = 0.15  # r (1 − r), for a typical r


class Funnel(NamedTuple):
    # (3, 3): the first and the stop of each side's weights, and its scale's coordinate or −1.
    sides: np.ndarray
    scales: np.ndarray  # (3,), the prior's
    axes: np.ndarray  # (size, the longest side): each side's directions, as columns
    h: np.ndarray  # (size,)
    b: np.ndarray
    w_e: float  # at the mode
    in_tests: float  # the share of the information about u that does not depend on w_e
    spreader_blur: float  # BLUR × the spread², at the prior's scale
    saturation: float  # from 0, where the data fix the length of u, to 1, where it grows with its scale
    exposure_blur: float  # BLUR × r (1 − r)


def funnel_around(
    likelihood: Likelihood, prior: Prior, mode: np.ndarray, curvature: np.ndarray, in_tests: float
) -> tuple[Funnel, list[float]]:
    """The funnel, and a rough posterior standard deviation for each chosen scale's coordinate."""
    sides, widths = {name: side_of(likelihood.design, name) for name in SCALES}, {}
    h, b = np.zeros((2, len(mode)))
    axes = np.zeros((len(mode), max(at.stop - at.start for at, _ in sides.values())))
    for name, (at, size) in sides.items():
        h[at], b[at], axes[at, : at.stop - at.start] = directions(curvature, prior, mode, at)
        chances, logs = spread_posterior(h[at], b[at], size), np.log(SPREADS)
        widths[name] = 2 * _LOG_2 * math.sqrt(chances @ (logs - chances @ logs) ** 2 + 1e-4)
    coordinates = {name: len(mode) + k for k, name in enumerate(prior.chosen)}
    fixed = likelihood.fixes_exposure  # if not, other weights make up for a change in w_e
    # The prior's share of the precision along the mode's own u.
    u = prior.packing.at.u
    shares = 1 / (1 + h[u] * prior.spreader_scale**2)
    from_prior = float(shares @ (b[u] * shares) ** 2 / max(np.sum((b[u] * shares) ** 2), 1e-300))
    funnel = Funnel(
        np.array([(at.start, at.stop, coordinates.get(name, -1)) for name, (at, _) in sides.items()]),
        np.array([getattr(prior, name) for name in SCALES], float),
        axes,
        h,
        b,
        float(mode[0]),
        in_tests if fixed else 1.0,
        BLUR * (prior.spreader_scale * sides["spreader_scale"].size) ** 2,
        min(2 * from_prior, 1.0) * fixed,
        BLUR * _EXPOSURE_VARIANCE * fixed,
    )
    return funnel, [widths[name] for name in prior.chosen]


def straighten(funnel: Funnel, mode: np.ndarray) -> np.ndarray:
    """The inverse of `bend`, at the mode alone."""
    point = mode.copy()
    for first, stop, _ in funnel.sides:
        point[first:stop] = 0.0
    return point


@inner
def bend(funnel: Funnel, point: np.ndarray, vector: np.ndarray) -> float:
    """Write the sides' weights and scales into `vector`, a copy of `point`, and return the log Jacobian."""
    log_jacobian = 0.0
    for side in range(len(funnel.sides)):
        first, stop, coordinate = funnel.sides[side, 0], funnel.sides[side, 1], funnel.sides[side, 2]
        ratio, gain, _, _, _ = _ratio_and_gain(funnel, side, point)
        if coordinate >= 0:
            vector[coordinate] = math.log(ratio)
            log_jacobian += math.log(sigmoid(point[coordinate]) / softplus(point[coordinate]))
        for j in range(first, stop):
            vector[j] = 0.0
        for k in range(first, stop):
            variance = 1 / (gain**2.0 * funnel.h[k] + 1 / (ratio * funnel.scales[side]) ** 2.0)
            x = gain * funnel.b[k] * variance + math.sqrt(variance) * point[k]
            log_jacobian += math.log(variance) / 2
            for j in range(first, stop):
                vector[j] += funnel.axes[j, k - first] * x
    return log_jacobian


@inner
def pull_back(funnel: Funnel, point: np.ndarray, gradient: np.ndarray) -> None:
    """Turn a gradient by what `bend` made of `point` into that by `point`, and add the log Jacobian's."""
    by_point = np.empty(len(point))
    for side in range(len(funnel.sides)):
        first, stop, coordinate = funnel.sides[side, 0], funnel.sides[side, 1], funnel.sides[side, 2]
        ratio, gain, ratio_by_w_e, gain_by_w_e, gain_by_ratio = _ratio_and_gain(funnel, side, point)
        by_gain = by_ratio = 0.0  # these and the three above are derivatives by logs, or of them
        for k in range(first, stop):
            from_prior = 1 / (ratio * funnel.scales[side]) ** 2.0
            variance = 1 / (gain**2.0 * funnel.h[k] + from_prior)
            mean, by_x = gain * funnel.b[k] * variance, 0.0
            for j in range(first, stop):
                by_x += funnel.axes[j, k - first] * gradient[j]
            by_point[k] = by_x * math.sqrt(variance)
            by_sd = 2 * by_x * mean + by_point[k] * point[k] + 1
            by_ratio += by_sd * from_prior * variance
            by_gain += by_x * mean - by_sd * (1 - from_prior * variance)
        for k in range(first, stop):
            gradient[k] = by_point[k]
        gradient[0] += by_gain * gain_by_w_e
        if coordinate >= 0:
            by_ratio += gradient[coordinate] + by_gain * gain_by_ratio
            slope = sigmoid(point[coordinate])
            gradient[coordinate] = (by_ratio - 1) * slope / softplus(point[coordinate]) + 1 - slope
            gradient[0] += by_ratio * ratio_by_w_e


@inner
def _ratio_and_gain(funnel: Funnel, side: int, point: np.ndarray) -> tuple[float, float, float, float, float]:
    """A side's scale over the prior's, and g. Then their logs' slopes by w_e, and log g's by the log of the ratio."""
    w_e, coordinate = point[0], funnel.sides[side, 2]
    # A scale follows a softplus: its log would meet a wall on the right, where the prior falls off.
    ratio = softplus(point[coordinate]) / _LOG_2 if coordinate >= 0 else 1.0
    if side == _SPREADER:
        # u matters as far as exposure changes the risk, and less the nearer that it has pushed p to 0 or 1.
        effect, blur = math.tanh(w_e / 4), 1 + funnel.spreader_blur * ratio**2.0
        weight = (1 - funnel.in_tests) / (math.tanh(funnel.w_e / 4) ** 2.0 + _LEAST_EFFECT)
        strength = funnel.in_tests + weight * (effect**2.0 + _LEAST_EFFECT)
        gain = math.sqrt(strength * ((1 + funnel.spreader_blur) / blur) ** funnel.saturation)
        return (
            ratio,
            gain,
            0.0,
            weight * effect * (1 - effect**2.0) / (4 * strength),
            funnel.saturation * (1 / blur - 1),
        )
    if side == _SUSCEPTIBILITY:
        # Who is exposed is noise in the log odds, so w and its scale grow with w_e.
        noise = 1 + funnel.exposure_blur * w_e**2.0
        growth = math.sqrt(noise / (1 + funnel.exposure_blur * funnel.w_e**2.0))
        slope = funnel.exposure_blur * w_e / noise
        return ratio * growth if coordinate >= 0 else 1.0, 1 / growth, slope, -slope, 0.0
    return ratio, 1.0, 0.0, 0.0, 0.0
