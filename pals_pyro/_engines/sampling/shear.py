"""With onsets, a shear that makes a sampler's points follow the curved ridge of the posterior.

The data fix three things far better than the six weights that make them up: the risk with no case about, the risk
that a case adds, and often how the first is split between hidden spreaders and outside. A straight move along the
ridge changes them at second order, which on large data is many standard deviations. So each point is slid across the
ridge until rough formulas for them are back where they belong.

No slide depends on the coordinate that it moves, so the formulas' error costs speed, and changes no answer.
"""

import math
from typing import NamedTuple

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._compiled import compiled, dot, inner, sigmoid, softplus
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.rules import BetaRule

_STEP = 1e-7  # of a finite difference
_ROUNDS = 5  # of sliding; a fixed number keeps the shear smooth
_FURTHEST = 2.0  # slide, in standard deviations; where a σ has levelled off, none would be enough
_NODES = 5  # that stand for a distribution


class Typical(NamedTuple):
    a: float  # the pseudo-counts, or zeros under `any`
    b: float
    contacts: float  # in a period
    dose: float
    # Each (3, nodes): what the features add to the spreaders' log odds, to everyone's own, and to the log doses.
    nodes: np.ndarray  # in standard deviations
    chances: np.ndarray


class Shear(NamedTuple):
    """It reads nine terms: log(exp(w_e) − 1), u0, w0, c0, the log hazard, the leak, and the variance that the features
    give the spreaders' log odds, everyone's own, and the log doses. It slides the first six."""

    pick: np.ndarray  # (9, size): from the weights to the first six, and which of them each variance sums
    covariance: np.ndarray  # (size, size), of the columns that the weights multiply
    typical: Typical
    centre: np.ndarray  # (9,), the terms at the mode
    wanted: np.ndarray  # (3,), `logs` there
    slopes: np.ndarray  # (3, 9), of `logs`
    across: np.ndarray  # (6, 3): the cheapest move that raises one of those by 1, and keeps the others
    furthest: np.ndarray  # (3,)


def shear_around(design: TimedDesign, mode: np.ndarray, variance: np.ndarray) -> Shear:
    """`variance` is each weight's in the posterior."""
    packing, at, rule, periods = design.packing, design.packing.at, design.rule, design.periods
    chosen = [at.w_e, at.u0, at.w0, packing.case.start, *range(at.rule.start, at.rule.stop)][:6]
    pick = np.eye(9, len(chosen)) @ np.eye(len(mode))[chosen]
    pick[6, at.u] = pick[7, at.w] = pick[7, packing.trend] = pick[8, packing.contact] = 1
    covariance, trend = np.zeros((len(mode), len(mode))), periods.trend
    covariance[at.u, at.u] = np.diag(design.spreader_features.mean_squares)
    covariance[at.w, at.w] = np.diag(design.features.mean_squares)
    network, features = design.with_crowds, design.stacked[1].features
    covariance[packing.contact, packing.contact] = features.T @ features / max(len(features), 1)
    share = np.bincount(design.rows.period, minlength=len(trend)) / len(design.rows.period)
    covariance[packing.trend, packing.trend] = trend.T * share @ trend
    centre, weights, rows = terms(pick, covariance, mode), packing.split(mode), design.rows
    added = (
        design.spreader_features.dot(weights.u)[network.row],
        design.features.dot(weights.w)[rows.person] + (trend @ weights.trend)[rows.period],
        features @ weights.v,
    )
    nodes, chances = np.stack(
        [_quadrature(x / math.sqrt(v + 1e-12)) for x, v in zip(added, centre[6:], strict=True)], 1
    )
    a, b = (rule.a, rule.b) if isinstance(rule, BetaRule) else (0.0, 0.0)
    contacts, dose = (
        sum(each.sum(1.0 * (each.lag == 0)).sum() for each in design.spells) / len(rows.period),
        np.append(design.network.doses, 1.0).mean(),
    )
    typical = Typical(float(a), float(b), float(contacts), float(dose), nodes, chances)
    slopes = (
        np.column_stack([logs(typical, centre + step) - logs(typical, centre) for step in _STEP * np.eye(9)])
        / _STEP
    )
    # A weight moves as far as the data leave it free.
    cheapest = (pick[:6] @ variance)[:, None] * slopes.T[:6]
    inverse = np.linalg.pinv(slopes[:, :6] @ cheapest, 1e-9)
    return Shear(
        pick,
        covariance,
        typical,
        centre,
        logs(typical, centre),
        slopes,
        cheapest @ inverse,
        _FURTHEST / np.sqrt(inverse.diagonal() + 1e-9),
    )


def _quadrature(values: np.ndarray) -> np.ndarray:
    """The nodes and chances of Gauss's rule for the distribution of these values (Golub and Welsch, 1969)."""
    values = np.pad(values[:: 1 + len(values) // budgets.SCALE_PEOPLE], (0, _NODES))
    basis = np.linalg.qr(np.vander(values, _NODES, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T * values @ basis)
    return np.array([nodes, vectors[0] ** 2])


@inner
def bend(shear: Shear, vector: np.ndarray) -> float:
    """Slide `vector`, and return the log Jacobian, which is only that of the change from w_e and back."""
    before = terms(shear.pick, shear.covariance, vector)
    move = _move(shear, before)
    for k in range(1, shear.pick.shape[1]):
        for j in range(1, 6):
            vector[k] += shear.pick[j, k] * move[j]
    vector[0] = softplus(before[0] + move[0])
    return softplus(-before[0]) - softplus(-before[0] - move[0])


@inner
def pull_back(shear: Shear, point: np.ndarray, gradient: np.ndarray) -> None:
    """Turn a gradient by what `bend` made of `point` into that by `point`, and add the log Jacobian's."""
    before = terms(shear.pick, shear.covariance, point)
    move, by_after, by_before = _move(shear, before), np.empty(6), np.zeros(9)
    for j in range(6):
        by_after[j] = dot(shear.pick, j, gradient)
    by_after[0] = (gradient[0] - 1) * sigmoid(before[0] + move[0]) + 1
    for j in range(9):
        if j >= 6 and before[j] == 0:  # a side with no features
            continue
        before[j] += _STEP
        moved = _move(shear, before)
        before[j] -= _STEP
        for i in range(6):
            by_before[j] += by_after[i] * (moved[i] - move[i]) / _STEP
    gradient[0] = (by_before[0] + by_after[0] - 1) / sigmoid(before[0]) + 1
    for k in range(1, shear.pick.shape[1]):
        by_square = 2 * dot(shear.covariance, k, point)
        for j in range(1, 9):
            gradient[k] += by_before[j] * shear.pick[j, k] * (1 if j < 6 else by_square)


@compiled
def terms(pick: np.ndarray, covariance: np.ndarray, vector: np.ndarray) -> np.ndarray:
    result = np.zeros(9)
    for k in range(pick.shape[1]):
        spread = dot(covariance, k, vector)
        for j in range(1, 9):
            result[j] += pick[j, k] * vector[k] * (1 if j < 6 else spread)
    result[0] = vector[0] + math.log(-math.expm1(-vector[0]))
    return result


@inner
def _move(shear: Shear, before: np.ndarray) -> np.ndarray:
    """The split may be free to go far, so the two risks are put back afterwards, wherever it then is."""
    moved, first, factors = before.copy(), np.zeros(3), _factors(shear.typical, before)
    for k in range(3):  # a change in the features' spread is undone, to first order, with no limit
        for j in range(6, 9):
            first[k] -= shear.slopes[k, j] * (before[j] - shear.centre[j])
    for j in range(6):
        moved[j] += dot(shear.across, j, first)
    for count in (3, 2):
        slides = _slides(shear, factors, moved, count)
        for j in range(6):
            moved[j] += shear.across[j, 2] * slides[2] if count == 3 else dot(shear.across, j, slides)
    return moved - before


@inner
def _slides(shear: Shear, factors: np.ndarray, before: np.ndarray, count: int) -> np.ndarray:
    """Those that keep the first so many `logs` at the mode's, for the part of a move that is along the ridge."""
    straight, slides, moved = np.zeros(3), np.zeros(3), before.copy()
    for k in range(count):
        straight[k] = dot(shear.slopes, k, before) - dot(shear.slopes, k, shear.centre)
    for _ in range(_ROUNDS):
        for j in range(6):
            moved[j] = before[j] + dot(shear.across, j, slides) - dot(shear.across, j, straight)
        now = _logs(shear.typical, factors, moved)
        for k in range(count):
            slides[k] = min(max(slides[k] + shear.wanted[k] - now[k], -shear.furthest[k]), shear.furthest[k])
    return slides


@compiled
def logs(typical: Typical, terms: np.ndarray) -> np.ndarray:
    """Of a typical person's risk with no case about, of what a case adds at their peak, and of the split."""
    return np.array(_logs(typical, _factors(typical, terms), terms))


@inner
def _factors(typical: Typical, terms: np.ndarray) -> np.ndarray:
    """What the features multiply the odds and the doses by, at each node. No slide changes them."""
    factors = np.empty((3, _NODES))
    for side in range(3):
        for k in range(_NODES):
            factors[side, k] = math.exp(math.sqrt(abs(terms[6 + side])) * typical.nodes[side, k])
    return factors


@inner
def _logs(typical: Typical, factors: np.ndarray, terms: np.ndarray) -> tuple[float, float, float]:
    a, b, contacts, chances, leak = typical.a, typical.b, typical.contacts, typical.chances, terms[5]
    lift, hazard = 1 + math.exp(terms[0]), typical.dose * math.exp(terms[4])
    u0, w0, c0 = math.exp(-terms[1]), math.exp(-terms[2]), math.exp(-terms[3])  # as odds against
    unexposed = exposed = hidden = as_case = tau = passes = 0.0
    for k in range(_NODES):
        hidden += chances[0, k] / (1 + u0 / factors[0, k])
        as_case += chances[0, k] / (1 + c0 / factors[0, k])
        unexposed += chances[1, k] / (1 + w0 / factors[1, k])
        exposed += chances[1, k] / (1 + w0 / (factors[1, k] * lift))
        if k == 0 or factors[2, k] != factors[2, k - 1]:
            passes = -math.expm1(-hazard * factors[2, k])
        tau += chances[2, k] * passes
    if a > 0:
        from_outside, from_hidden, added = (
            a / (a + b + contacts),
            contacts * hidden / (a + b + contacts),
            as_case,
        )
    else:
        from_outside = sigmoid(leak)
        from_hidden = -(1 - from_outside) * math.expm1(contacts * math.log1p(-0.999 * tau * hidden))
        added = (1 - from_outside - from_hidden) * tau * as_case
    excess, tiny = max(exposed - unexposed, 0.0), 1e-300
    outside, unseen = unexposed + from_outside * excess + tiny, from_hidden * excess + tiny
    return math.log(outside + unseen), math.log(excess * added + tiny), math.log(unseen / outside)
