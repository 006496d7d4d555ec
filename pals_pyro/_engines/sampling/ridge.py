"""Coordinates along and across the ridge on which the two intercepts lie.

The data fix the share who fall ill far better than w0, u0 or w_e, so those three lie on a thin, curved sheet. Where
exposure is weak the share pins w0, and where it is strong it pins u0. So the sampler moves the share's log odds in
w0's place, and the position along the ridge in u0's, and the intercepts are solved for.

The share here is a rough formula. Its error costs speed, and changes no answer.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.likelihood import prior_exposure
from pals_pyro._engines.sampling.bends import BLUR, Bent, sigmoid

_STEP, _KNOTS = 0.25, 29  # of a finite difference, and of the tables
_SOLVED = 1e-9
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Ridge:
    """share = r σ(c (w0 + w_e)) + (1 − r) σ(c w0), where r = least + span · σ(a u0 + shift).

    The spread of the log odds that each side's features give flattens its σ, through a and c. Each of the rule's
    parameters adds to the shift, by a table.
    """

    u0: int  # positions in the vector
    w0: int
    rule: list[
        tuple[int, float, list[float]]
    ]  # a parameter's position, its first knot, and the shift at each knot
    blur: np.ndarray  # (2, coordinates): takes squared weights to BLUR × each side's variance
    least: float
    span: float
    steepness: float  # a, with no spread
    shift: float
    lean: float  # how far u0 moves with w0 when the share changes; 0 where tests pin it

    @classmethod
    def around(cls, design: Design, mode: np.ndarray, size: int, in_tests: float) -> "Ridge":
        """Match r and its slopes to the mean exposure at `mode`. `in_tests` is the tests' information about u0."""
        design, at = design.per_contact, design.layout.at

        def mean_exposure(position: int, step: float) -> float:
            moved = mode + step * (np.arange(len(mode)) == position)
            return float(prior_exposure(design, design.layout.split(moved)).mean())

        least, most = mean_exposure(at.u0, -1e3), mean_exposure(at.u0, 1e3)
        least, span = 0.98 * least, max(0.98 * (most - least) + 0.02, 0.02)  # room for the rule's parameters

        def log_odds(position: int, step: float) -> float:
            return float(logit(np.clip((mean_exposure(position, step) - least) / span, 1e-9, 1 - 1e-9)))

        level = log_odds(at.u0, 0.0)
        a = max(log_odds(at.u0, _STEP) - level, 0.0) / _STEP
        steps = _STEP * (np.arange(_KNOTS) - _KNOTS // 2)
        rule = [
            (k, float(mode[k] + steps[0]), [log_odds(k, step) - level for step in steps])
            for k in range(at.rule.start, at.rule.stop)
        ]
        blur = np.zeros((2, size))
        blur[0, at.u], blur[1, at.w] = BLUR * design.theirs.mean_squares, BLUR * design.own.mean_squares
        steepness = a * math.sqrt(1 + blur[0, at.u] @ mode[at.u] ** 2)
        shift = float(level - a * mode[at.u0])
        return cls(at.u0, at.w0, rule, blur, least, span, steepness, shift, 1 / (1 + in_tests))

    def straighten(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of `bend`."""
        (a, c, shift, _), point = self._slopes(vector), vector.copy()
        w_e, u0, w0 = vector[0], vector[self.u0], vector[self.w0]
        r = self.least + self.span * sigmoid(a * u0 + shift)
        point[self.u0] = u0 - self.lean * (w0 + w_e / 2)
        point[self.w0] = logit(r * sigmoid(c * (w0 + w_e)) + (1 - r) * sigmoid(c * w0))
        return point

    def bend(self, point: np.ndarray) -> Bent:
        """Solve for u0 and w0 by Newton's method, within bounds that close in. It overwrites `point`."""
        w_e, along, log_odds = point.item(0), point.item(self.u0), point.item(self.w0)
        (a, c, shift, by_rule), lean, span = self._slopes(point), self.lean, self.span
        low, high = log_odds / c - w_e, log_odds / c
        w0 = high - w_e / 2
        for _ in range(_MOST_STEPS):
            u0 = along + lean * (w0 + w_e / 2)
            p, risk0, risk1 = sigmoid(a * u0 + shift), sigmoid(c * w0), sigmoid(c * (w0 + w_e))
            r, by_p = self.least + span * p, span * p * (1 - p)
            share, d0, d1 = risk0 + r * (risk1 - risk0), risk0 * (1 - risk0), risk1 * (1 - risk1)
            # The share's derivatives by the argument of each σ, and by w0 with u0 leaning along.
            by_r, by_0, by_1 = by_p * (risk1 - risk0), (1 - r) * d0, r * d1
            slope, variance = lean * a * by_r + c * (by_0 + by_1), share * (1 - share)
            if not (slope > 0 and variance > 0):
                raise FloatingPointError("The share who fall ill has rounded to 0 or 1.")
            if abs(miss := math.log(share / (1 - share)) - log_odds) < _SOLVED:
                break
            low, high = (low, w0) if miss > 0 else (w0, high)
            w0 -= miss * variance / slope
            if not low <= w0 <= high:
                w0 = (low + high) / 2
        point[self.u0], point[self.w0] = u0, w0

        def pullback(gradient: np.ndarray) -> np.ndarray:
            by_u0, by_w0 = gradient.item(self.u0), gradient.item(self.w0)
            # The derivatives of −log(slope) by the three arguments.
            of_r = -(lean * a * by_r * (1 - 2 * p) + c * by_p * (d1 - d0)) / slope
            of_0 = -(c * by_0 * (1 - 2 * risk0) - lean * a * by_p * d0) / slope
            of_1 = -(c * by_1 * (1 - 2 * risk1) + lean * a * by_p * d1) / slope
            # Whatever moves the share is undone by a move of w0, at this price.
            price = (by_w0 + lean * (by_u0 + a * of_r) + c * (of_0 + of_1)) / slope
            of_r, of_0, of_1 = of_r - price * by_r, of_0 - price * by_0, of_1 - price * by_1
            by_along = by_u0 + a * of_r
            by_log_a = a * (u0 * of_r - lean * by_r / slope)
            by_log_c = c * (w0 * of_0 + (w0 + w_e) * of_1 - (by_0 + by_1) / slope)
            gradient -= point * np.dot((by_log_a * self._flat(a), by_log_c * c * c), self.blur)
            gradient[0] += c * of_1 + lean * by_along / 2
            gradient[self.u0], gradient[self.w0] = by_along, price * variance + 1 - 2 * share
            for k, by_parameter in by_rule:
                gradient[k] += by_parameter * of_r
            return gradient

        return point, math.log(variance / slope), pullback

    def _flat(self, a: float) -> float:
        return (a / self.steepness) ** 2 if self.steepness else 0.0

    def _slopes(self, point: np.ndarray) -> tuple[float, float, float, list[tuple[int, float]]]:
        """a, c, the shift, and its derivative by the rule's parameter at each position."""
        (theirs, own), shift, by_rule = self.blur.dot(point * point).tolist(), self.shift, []
        for k, first, table in self.rule:
            place = (point.item(k) - first) / _STEP
            knot = min(max(int(place), 0), _KNOTS - 2)
            rise = table[knot + 1] - table[knot]
            shift += table[knot] + rise * (place - knot)
            by_rule.append((k, rise / _STEP))
        return self.steepness / math.sqrt(1 + theirs), 1 / math.sqrt(1 + own), shift, by_rule
