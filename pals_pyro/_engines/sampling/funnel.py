"""Coordinates in which the feature weights have the same width, whatever w_e and the prior's scales.

Along each of its `directions`, a side's log likelihood is about g b x − g² h x² / 2, where the gain g is 1 at the
mode. Under a prior of scale s, x is then Gaussian with precision P = g² h + 1 / s² and mean g b / P. The sampler
moves x's distance from that mean, in standard deviations. That is the centred form of a hierarchical model where
the data are strong, and the non-centred form where they are weak.

The gains are rough. Their error costs speed, and changes no answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import SCALES
from pals_pyro._engines.exact.scales import SPREADS, directions, side_of, spread_posterior
from pals_pyro._engines.sampling.bends import BLUR, Bent, sigmoid, softplus

_LOG_2 = math.log(2)
_LEAST_EFFECT = 0.01  # keeps u's gain above 0 at w_e = 0
_EXPOSURE_VARIANCE = 0.15  # r (1 − r), for a typical r


@dataclass(frozen=True, eq=False)
class Funnel:
    """After the weights comes one coordinate for each chosen scale: the log of its ratio to the prior's."""

    axes: np.ndarray  # (coordinates, coordinates); the identity outside the sides
    precisions: np.ndarray  # takes `factors` in `bend` to P
    pulls: np.ndarray  # and to g b
    chosen: list[tuple[int, int]]  # the side and the coordinate of each chosen scale
    widths: list[float]  # and that coordinate's rough posterior standard deviation
    w_e: float  # at the mode
    in_tests: float  # the share of the information about u that does not depend on w_e
    spreader_blur: float  # BLUR × the spread², at the prior's scale
    exposure_blur: float  # BLUR × r (1 − r)

    @classmethod
    def around(
        cls, design: Design, prior: Prior, mode: np.ndarray, curvature: np.ndarray, in_tests: float
    ) -> "Funnel":
        size, sides = len(mode) + len(prior.chosen), [side_of(design, name) for name in SCALES]
        axes, (precisions, pulls) = np.eye(size), np.zeros((2, 8, size))
        widths, precisions[0] = {}, 1.0
        for k, (name, (at, spread)) in enumerate(zip(SCALES, sides, strict=True)):
            h, b, axes[at, at] = directions(curvature, prior, mode, at)
            precisions[0, at], precisions[1 + k, at] = 0.0, getattr(prior, name) ** -2
            if k < 2:
                precisions[4 + k, at], pulls[6 + k, at] = h, b
            else:  # the trend's gain is always 1
                precisions[0, at], pulls[0, at] = h, b
            if name in prior.chosen:
                chances, logs = spread_posterior(h, b, spread), np.log(SPREADS)
                widths[name] = 2 * _LOG_2 * math.sqrt(chances @ (logs - chances @ logs) ** 2 + 1e-4)
        one_period = design.periods is None  # with onsets, c0 and τ make up for a change in w_e
        return cls(
            axes,
            precisions,
            pulls,
            [(SCALES.index(name), len(mode) + k) for k, name in enumerate(prior.chosen)],
            [widths[name] for name in prior.chosen],
            float(mode[0]),
            in_tests if one_period else 1.0,
            BLUR * (prior.spreader_scale * sides[0].size) ** 2 * one_period,
            BLUR * _EXPOSURE_VARIANCE * one_period,
        )

    def straighten(self, mode: np.ndarray) -> np.ndarray:
        """The inverse of `bend`, at the mode alone."""
        return np.append(mode, np.zeros(len(self.chosen))) * ~self.precisions[1:4].any(axis=0)

    def bend(self, point: np.ndarray) -> Bent:
        w_e, log_jacobian = point.item(0), 0.0
        # Who is exposed is noise in the log odds, so w and its scale grow with w_e.
        noise = 1 + self.exposure_blur * w_e * w_e
        growth, by_growth = (
            math.sqrt(noise / (1 + self.exposure_blur * self.w_e**2)),
            self.exposure_blur * w_e / noise,
        )
        # A scale follows a softplus: its log would meet a wall on the right, where the prior falls off.
        ratios, scales = [1.0, 1.0, 1.0], []
        for side, k in self.chosen:
            slope, height = sigmoid(point.item(k)), softplus(point.item(k))
            ratios[side] = height / _LOG_2 * (growth if side == 1 else 1.0)
            log_jacobian += math.log(slope / height)
            scales.append((side, k, slope, slope / height))
        # u matters as far as exposure changes the risk, and less the nearer that it has pushed p to 0 or 1.
        effect, blur = math.tanh(w_e / 4), 1 + self.spreader_blur * ratios[0] ** 2
        by_effect = (1 - self.in_tests) / (math.tanh(self.w_e / 4) ** 2 + _LEAST_EFFECT)
        strength = self.in_tests + by_effect * (effect * effect + _LEAST_EFFECT)
        g_u, g_w = math.sqrt(strength * (1 + self.spreader_blur) / blur), 1 / growth
        factors = np.array(
            (1.0, ratios[0] ** -2, ratios[1] ** -2, ratios[2] ** -2, g_u * g_u, g_w * g_w, g_u, g_w)
        )
        variance = np.reciprocal(factors.dot(self.precisions))
        mean, sd = factors.dot(self.pulls) * variance, np.sqrt(variance)
        along_axes = mean + sd * point
        vector = self.axes.dot(along_axes)
        for side, k in self.chosen:
            vector[k] = math.log(ratios[side])

        def pullback(gradient: np.ndarray) -> np.ndarray:
            by_axes = gradient.dot(self.axes)
            by_pull = by_axes * variance
            by_factors = (
                self.pulls.dot(by_pull) - self.precisions.dot(by_pull * (mean + along_axes) + variance) / 2
            )
            by_logs = (by_factors * factors).tolist()
            by_g_u, by_g_w = 2 * by_logs[4] + by_logs[6], 2 * by_logs[5] + by_logs[7]
            by_point, by_log_growth = by_axes * sd, -by_g_w
            for side, k, slope, by_coordinate in scales:
                by_ratio = gradient.item(k) - 2 * by_logs[1 + side]
                if side == 0:
                    by_ratio -= by_g_u * (1 - 1 / blur)
                elif side == 1:
                    by_log_growth += by_ratio
                by_point[k] = (by_ratio - 1) * by_coordinate + 1 - slope
            by_point[0] += by_log_growth * by_growth + by_g_u * by_effect * effect * (1 - effect * effect) / (
                4 * strength
            )
            return by_point

        return vector, log_jacobian + float(np.log(sd).sum()), pullback
