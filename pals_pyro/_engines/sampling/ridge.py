"""Coordinates along and across the ridge on which the two intercepts lie.

The data fix the share who fall ill far better than w0, u0 or w_e, so those three lie on a thin, curved sheet. Where
exposure is weak the share pins w0, and where it is strong it pins u0. So the sampler moves the share's log odds in
w0's place, and the position along the ridge in u0's, and the intercepts are solved for.

The share here is a rough formula. Its error costs speed, and changes no answer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pals_pyro._compiled import BLUR, inner, sigmoid
from pals_pyro._design.design import Design
from pals_pyro._likelihood.kernels.steps import prior_exposure

_STEP, _KNOTS = 0.25, 28  # of a finite difference, and of the tables
_SOLVED = 1e-10
_MOST_STEPS = 100


class Ridge(NamedTuple):
    """share = r σ(c (w0 + w_e)) + (1 − r) σ(c w0), where r = least + span · σ(a u0 + shift).

    The spread of the log odds that each side's features give flattens its σ, through a and c. Each of the rule's
    parameters adds to the shift, by a table.
    """

    w0: int  # positions in the vector; w_e's is 0, and u0's is 1
    rule: int
    blur: np.ndarray  # (size,): takes a squared weight to BLUR × the variance that it adds
    least: float
    span: float
    steepness: float  # a, with no spread
    shift: float
    first_knots: np.ndarray  # (the rule's parameters,)
    tables: np.ndarray  # (the rule's parameters, knots)
    lean: float  # how far u0 moves with w0 when the share changes; near 0 where tests pin it


def ridge_around(design: Design, mode: np.ndarray, in_tests: float) -> Ridge:
    """Match r and its slopes to the mean exposure at `mode`. `in_tests` is the tests' information about u0."""
    design, at = design.per_contact, design.packing.at

    def mean_exposure(position: int, step: float) -> float:
        moved = mode + step * (np.arange(len(mode)) == position)
        return float(prior_exposure(design, design.packing.split(moved)).mean())

    least, most = mean_exposure(at.u0, -1e3), mean_exposure(at.u0, 1e3)
    least, span = 0.98 * least, 0.98 * max(most - least, 0.0) + 0.02  # room for the rule's parameters

    def log_odds(position: int, step: float) -> float:
        return float(logit(np.clip((mean_exposure(position, step) - least) / span, 1e-9, 1 - 1e-9)))

    level, steps = log_odds(at.u0, 0.0), _STEP * (np.arange(_KNOTS) - (_KNOTS - 1) / 2)
    a = max(log_odds(at.u0, _STEP) - level, 1e-9) / _STEP
    tables = [log_odds(k, step) - level for k in range(at.rule.start, at.rule.stop) for step in steps]
    blur = np.zeros(len(mode))
    blur[at.u], blur[at.w] = BLUR * design.spreader_features.mean_squares, BLUR * design.features.mean_squares
    return Ridge(
        at.w0,
        at.rule.start,
        blur,
        least,
        span,
        a * math.sqrt(1 + blur[at.u] @ mode[at.u] ** 2),
        float(level - a * mode[at.u0]),
        mode[at.rule] + steps[0],
        np.reshape(tables, (-1, _KNOTS)),
        1 / (1 + in_tests),
    )


def straighten(ridge: Ridge, vector: np.ndarray) -> np.ndarray:
    """The inverse of `bend`."""
    (a, c, shift), point = _slopes(ridge, vector), vector.copy()
    w_e, u0, w0 = vector[0], vector[1], vector[ridge.w0]
    point[1] = u0 - ridge.lean * (w0 + w_e / 2)
    point[ridge.w0] = logit(_share(ridge, a * u0 + shift, c * w0, c * (w0 + w_e))[0])
    return point


@inner
def bend(ridge: Ridge, point: np.ndarray) -> float:
    """Put u0 and w0 in `point`, and return the log Jacobian. It is Newton's method, within bounds that close in."""
    w_e, along, log_odds = point[0], point[1], point[ridge.w0]
    a, c, shift = _slopes(ridge, point)
    low, high = log_odds / c - w_e, log_odds / c
    w0, last_miss = (low + high) / 2, math.inf
    for _ in range(_MOST_STEPS):
        point[1], point[ridge.w0] = along + ridge.lean * (w0 + w_e / 2), w0
        share, by_r, by_0, by_1 = _share(ridge, a * point[1] + shift, c * w0, c * (w0 + w_e))
        slope = (ridge.lean * a * by_r + c * (by_0 + by_1)) / (share * (1 - share))
        miss = math.log(share / (1 - share)) - log_odds
        if abs(miss) < _SOLVED:
            return -math.log(slope)
        low, high = (low, w0) if miss > 0 else (w0, high)
        w0 -= miss / slope
        if not (low <= w0 <= high and abs(miss) < last_miss / 2):
            w0 = (low + high) / 2
        last_miss = abs(miss)
    return -math.inf  # the share has rounded to 0 or 1


@inner
def pull_back(ridge: Ridge, vector: np.ndarray, gradient: np.ndarray) -> None:
    """Turn a gradient by `vector`, which `bend` made, into that by its point, and add the log Jacobian's."""
    w_e, u0, w0, lean = vector[0], vector[1], vector[ridge.w0], ridge.lean
    a, c, shift = _slopes(ridge, vector)
    p, risk0, risk1 = sigmoid(a * u0 + shift), sigmoid(c * w0), sigmoid(c * (w0 + w_e))
    share, by_r, by_0, by_1 = _share(ridge, a * u0 + shift, c * w0, c * (w0 + w_e))
    slope = lean * a * by_r + c * (by_0 + by_1)  # the share's, as w0 moves and u0 leans along
    # The derivatives of −log(slope) by the argument of each σ.
    by_p, d0, d1 = ridge.span * p * (1 - p), risk0 * (1 - risk0), risk1 * (1 - risk1)
    of_r = -(lean * a * by_r * (1 - 2 * p) + c * by_p * (d1 - d0)) / slope
    of_0 = -(c * by_0 * (1 - 2 * risk0) - lean * a * by_p * d0) / slope
    of_1 = -(c * by_1 * (1 - 2 * risk1) + lean * a * by_p * d1) / slope
    # Whatever else moves the share is undone by a move of w0, at this price.
    price = (gradient[ridge.w0] + lean * (gradient[1] + a * of_r) + c * (of_0 + of_1)) / slope
    of_r, of_0, of_1 = of_r - price * by_r, of_0 - price * by_0, of_1 - price * by_1

    gradient[1] += a * of_r
    gradient[0] += c * of_1 + lean * gradient[1] / 2
    gradient[ridge.w0] = price * share * (1 - share) + 1 - 2 * share
    by_a = (u0 * of_r - lean * by_r / slope) * a * (a / ridge.steepness) ** 2.0
    by_c = (w0 * of_0 + (w0 + w_e) * of_1 - (by_0 + by_1) / slope) * c * c * c
    for k in range(ridge.rule):
        gradient[k] -= ridge.blur[k] * vector[k] * (by_a if k < ridge.w0 else by_c)
    for k in range(len(ridge.tables)):
        gradient[ridge.rule + k] += _look_up(ridge, k, vector[ridge.rule + k])[1] * of_r


@inner
def _share(
    ridge: Ridge, exposure: float, unexposed: float, exposed: float
) -> tuple[float, float, float, float]:
    """The share, and its derivatives by the argument of each σ."""
    p, risk0, risk1 = sigmoid(exposure), sigmoid(unexposed), sigmoid(exposed)
    r = ridge.least + ridge.span * p
    return (
        risk0 + r * (risk1 - risk0),
        ridge.span * p * (1 - p) * (risk1 - risk0),
        (1 - r) * risk0 * (1 - risk0),
        r * risk1 * (1 - risk1),
    )


@inner
def _slopes(ridge: Ridge, point: np.ndarray) -> tuple[float, float, float]:
    """a, c and the shift."""
    of_u, of_w, shift = 1.0, 1.0, ridge.shift
    for k in range(ridge.w0):
        of_u += ridge.blur[k] * point[k] * point[k]
    for k in range(ridge.w0, ridge.rule):
        of_w += ridge.blur[k] * point[k] * point[k]
    for k in range(len(ridge.tables)):
        shift += _look_up(ridge, k, point[ridge.rule + k])[0]
    return ridge.steepness / math.sqrt(of_u), 1 / math.sqrt(of_w), shift


@inner
def _look_up(ridge: Ridge, k: int, parameter: float) -> tuple[float, float]:
    """What the rule's k-th parameter adds to the shift, and its slope. Past its ends a table goes straight on."""
    place = (parameter - ridge.first_knots[k]) / _STEP
    knot = _KNOTS - 2 if place > _KNOTS - 2 else int(place) if place > 0 else 0
    rise = ridge.tables[k, knot + 1] - ridge.tables[k, knot]
    return ridge.tables[k, knot] + rise * (place - knot), rise / _STEP
