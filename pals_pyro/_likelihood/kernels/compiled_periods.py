"""`Timed.evidence` compiled, for dense features and the rules `any` and `beta`.

Most spells repeat another's term: the same sort of source, met in the same way, at the same lag. Each distinct term is
worked out once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._compiled import compiled, dot, inner, sigmoid, softplus
from pals_pyro._data.contacts.links import row_codes
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.optimise import Objective
from pals_pyro._design.rules.any import AnyRule
from pals_pyro._design.rules.beta import BetaRule
from pals_pyro._design.spell_blocks import CrowdedSpells
from pals_pyro._design.spells import ContactSpells
from pals_pyro._likelihood.kernels.steps import with_tests

_LARGEST_LOGIT = 200.0
_ALMOST_ONE = 1 - 1e-15


class _Terms(NamedTuple):
    """The distinct terms of a block, from its distinct sources and doses."""

    source: np.ndarray
    dose: np.ndarray
    lag: np.ndarray
    x_j: np.ndarray  # by source
    shift: np.ndarray
    features: np.ndarray  # by dose
    length: np.ndarray
    given: np.ndarray  # the profile by lag, with 1 at lag 0; or zeros, if it is learnt


class _Rows(NamedTuple):
    """A block's people, and how their rows sum the terms; see `ContactSpells`."""

    term: np.ndarray  # by run
    row: np.ndarray
    stop: np.ndarray  # of the first runs only; each of the others adds its term to one row
    sign: np.ndarray
    n_rows: int  # with the crowds'
    listener: np.ndarray  # a person's row, and a crowd's that it hears
    heard: np.ndarray
    n_contacts: np.ndarray  # by row
    is_onset: np.ndarray
    weight: np.ndarray
    person: np.ndarray
    period: np.ndarray  # a column of `trend`
    starts: np.ndarray  # by person
    x_i: np.ndarray
    trend: np.ndarray  # (B, periods), for those in which anyone is at risk


def compiled_periods(design: TimedDesign) -> Objective | None:
    """None for sparse features, and for a rule that it does not know."""
    rule, features = design.rule, (design.features.values, design.spreader_features.values)
    if type(rule) not in (AnyRule, BetaRule) or not all(isinstance(each, np.ndarray) for each in features):
        return None
    blocks = [_flattened(design, spells) for spells in design.spells]
    a, b = (float(rule.a), float(rule.b)) if isinstance(rule, BetaRule) else (0.0, 0.0)

    def of_outcomes(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros(len(vector))
        for terms, rows in blocks:
            value += _block(vector, gradient, terms, rows, a, b)
        return value, gradient

    return with_tests(design, of_outcomes)


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row, and each row's position among those."""
    return np.unique(
        row_codes(pd.DataFrame(np.column_stack(columns))), return_index=True, return_inverse=True
    )[1:]


def _flattened(design: TimedDesign, spells: ContactSpells) -> tuple[_Terms, _Rows]:
    (network, periods), people, profile = design.stacked, spells.people, design.periods.profile
    source, features = network.row[spells.contacts], periods.features[spells.contacts]
    x_j, shift = design.spreader_features.dense[source], design.tests.shift[source]
    length, (sources, source_of) = spells.dose(network.doses[spells.contacts]), _distinct(x_j, shift)
    doses, dose_of = _distinct(_distinct(features, 0 * source)[1][spells.contact], length)
    first, term_of = _distinct(source_of[spells.contact], dose_of, spells.lag)
    given = (
        np.zeros(profile.longest + 1)
        if profile.given is None
        else np.append(1.0, profile.values(shift[:0])[0])
    )
    terms = (
        source_of[spells.contact[first]],
        dose_of[first],
        spells.lag[first],
        x_j[sources],
        shift[sources],
    )
    runs, (used, period) = spells.runs, np.unique(spells.period, return_inverse=True)
    is_plain = (runs.stop == runs.row + 1) & (runs.sign > 0)
    order = np.argsort(is_plain, kind="stable")
    listener = heard = np.empty(0, int)
    if isinstance(spells, CrowdedSpells):
        listener, heard = spells.hears.nonzero()
    rows = (
        *(
            term_of[runs.spell[order]],
            runs.row[order],
            runs.stop[~is_plain],
            runs.sign[~is_plain],
            spells.n_rows,
        ),
        *(listener[listener != heard], heard[listener != heard]),
        np.ones(len(period)) if spells.n_contacts is None else spells.n_contacts,
        np.bincount(spells.onset_rows(design.outcome), minlength=len(period)).astype(float),
        *(spells.for_rows(periods.weight[people]), spells.person, period, spells.starts),
        *(design.features.dense[people], periods.trend[used].T),
    )
    parts = (*terms, features[spells.contact[doses]], length[doses], given)
    return _Terms(*map(_plain, parts)), _Rows(*map(_plain, rows))


def _plain(value: Any) -> Any:
    """Of one type for all data, so that one compilation serves them. Unsigned positions can't wrap round."""
    if not isinstance(value, np.ndarray):
        return value
    return np.array(value, float if value.dtype.kind == "f" else np.uint32, order="C")


@compiled
def _block(vector: np.ndarray, gradient: np.ndarray, terms: _Terms, rows: _Rows, a: float, b: float) -> float:
    """Σ log Z, with its gradient added to `gradient`. The rule is `beta` with a and b, or at 0 `any`."""
    w0 = 2 + terms.x_j.shape[1]
    rule = w0 + 1 + rows.x_i.shape[1]
    c0, trend = rule + (2 if a == 0 else 0), len(vector) - rows.trend.shape[0]
    v = trend - terms.features.shape[1]

    # 1. The chance that each source spreads, unseen and as a case, and that each dose would transmit.
    chance, (g, slopes) = np.empty((len(terms.shift), 2)), _profile(terms.given, vector[c0 + 1 : v])
    for j in range(len(chance)):
        logit = dot(terms.x_j, j, vector[2:])
        chance[j, 0], chance[j, 1] = sigmoid(vector[1] + logit + terms.shift[j]), sigmoid(vector[c0] + logit)
    tau, tau_slope = (
        terms.length.copy(),
        np.zeros(len(terms.length)),
    )  # the slope of its log, by the log of the dose
    for k in range(len(tau) if a == 0 else 0):
        hazard = tau[k] * math.exp(min(dot(terms.features, k, vector[v:]), 100.0) + min(vector[rule], 100.0))
        tau[k] = -math.expm1(-hazard)
        tau_slope[k] = hazard * (1 - tau[k]) / tau[k] if hazard > 0 else 1.0

    # 2. The rule's sum in each row.
    term, by_log_p = np.empty(len(terms.lag)), np.empty(len(terms.lag))
    for k in range(len(term)):
        lag = terms.lag[k]
        term[k] = by_log_p[k] = chance[terms.source[k], min(lag, 1)] * g[lag] * tau[terms.dose[k]]
        if a == 0:
            passes = min(term[k], _ALMOST_ONE)
            term[k], by_log_p[k] = _hazard_of(passes), passes / (1 - passes)
    total = _summed(term, rows)

    # 3. and 4. Exposure and the outcomes. `total` becomes the derivative by it.
    outside = softplus(vector[rule + 1]) if a == 0 else a
    value, by_outside = _outcomes(vector, gradient, rows, total, outside, a + b, w0)

    by_term = _over_rows(total, rows, len(term))
    by_log_chance, by_log_tau = np.zeros((len(chance), 2)), np.zeros(len(tau))
    by_mean = by_shape = 0.0
    for k in range(len(term)):
        slope, lag = by_term[k] * by_log_p[k], terms.lag[k]
        by_log_chance[terms.source[k], min(lag, 1)] += slope
        by_log_tau[terms.dose[k]] += slope
        by_mean, by_shape = by_mean + slope * slopes[lag, 0], by_shape + slope * slopes[lag, 1]
    if v > c0 + 1:
        gradient[c0 + 1] += by_mean
        gradient[c0 + 2] += by_shape
    for j in range(len(chance)):
        hidden, as_case = by_log_chance[j, 0] * (1 - chance[j, 0]), by_log_chance[j, 1] * (1 - chance[j, 1])
        gradient[1] += hidden
        gradient[c0] += as_case
        for d in range(terms.x_j.shape[1]):
            gradient[2 + d] += (hidden + as_case) * terms.x_j[j, d]
    if a == 0:
        gradient[rule + 1] += by_outside * sigmoid(vector[rule + 1])
        for k in range(len(tau)):
            gradient[rule] += by_log_tau[k] * tau_slope[k]
            for d in range(terms.features.shape[1]):
                gradient[v + d] += by_log_tau[k] * tau_slope[k] * terms.features[k, d]
    return value


@inner
def _hazard_of(p: float) -> float:
    """−log(1 − p). Most terms are small, and there the series is exact to rounding, and far quicker."""
    return (
        p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5 + p / 6)))))
        if p < 2e-3
        else -math.log1p(-p)
    )


@inner
def _chance_of(hazard: float) -> float:
    """1 − exp(−hazard), to rounding: the series for a 1,024th of it, doubled ten times."""
    x = min(hazard, 40.0) / 1024
    chance = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x / 5040))))))
    for _ in range(10):
        chance *= 2 - chance
    return chance


@inner
def _profile(given: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Profile.values`, by lag from 0."""
    g, slopes = given.copy(), np.zeros((len(given), 2))
    if len(parameters):
        g[0], mean, k = 1.0, _bounded_exp(parameters[0], 30.0), _bounded_exp(parameters[1], 30.0)
        for lag in range(1, len(g)):
            x = lag * (k + 1) / (k * mean)
            log_g = k * (math.log(x) - x + 1)
            g[lag], slopes[lag, 0], slopes[lag, 1] = (
                math.exp(log_g),
                k * (x - 1),
                log_g + k * (x - 1) / (k + 1),
            )
    return g, slopes


@inner
def _bounded_exp(x: float, limit: float) -> float:
    return math.exp(min(max(x, -limit), limit))


@inner
def _summed(term: np.ndarray, rows: _Rows) -> np.ndarray:
    """`ContactSpells.sum`."""
    total, running = np.zeros(rows.n_rows + 1), 0.0
    for k in range(len(rows.stop)):
        value = term[rows.term[k]] * rows.sign[k]
        total[rows.row[k]] += value
        total[rows.stop[k]] -= value
    for row in range(len(total)):
        total[row] = running = running + total[row]
    for k in range(len(rows.stop), len(rows.term)):
        total[rows.row[k]] += term[rows.term[k]]
    for k in range(len(rows.heard)):
        total[rows.listener[k]] += total[rows.heard[k]]
    return total


@inner
def _over_rows(by_row: np.ndarray, rows: _Rows, n_terms: int) -> np.ndarray:
    """The transpose of `_summed`. It overwrites `by_row`."""
    by_term, running = np.zeros(n_terms), 0.0
    for row in range(rows.starts[-1], len(by_row)):
        by_row[row] = 0.0
    for k in range(len(rows.heard)):
        by_row[rows.heard[k]] += by_row[rows.listener[k]]
    for k in range(len(rows.stop), len(rows.term)):
        by_term[rows.term[k]] += by_row[rows.row[k]]
    for row in range(len(by_row)):
        by_row[row], running = running, running + by_row[row]
    for k in range(len(rows.stop)):
        by_term[rows.term[k]] += (by_row[rows.stop[k]] - by_row[rows.row[k]]) * rows.sign[k]
    return by_term


@inner
def _outcomes(
    vector: np.ndarray,
    gradient: np.ndarray,
    rows: _Rows,
    total: np.ndarray,
    outside: float,
    counts: float,
    w0: int,
) -> tuple[float, float]:
    """Σ log Z, and its derivative by `outside`. `counts` is a + b."""
    (n_steps, n_periods), lift = rows.trend.shape, _bounded_exp(vector[0], _LARGEST_LOGIT)
    trend, by_trend, at_trend = np.zeros(n_periods), np.zeros(n_periods), len(vector) - n_steps
    for d in range(n_steps):
        for t in range(n_periods):
            trend[t] += rows.trend[d, t] * vector[at_trend + d]
    for t in range(n_periods):
        trend[t] = _bounded_exp(trend[t], _LARGEST_LOGIT)
    own, odds, z = np.empty(len(rows.x_i)), np.empty(len(rows.person)), np.empty(len(rows.person))
    for i in range(len(own)):
        own[i] = _bounded_exp(vector[w0] + dot(rows.x_i, i, vector[w0 + 1 :]), _LARGEST_LOGIT)
    for row in range(len(z)):
        odds[row] = own[rows.person[row]] * trend[rows.period[row]]
    value = by_outside = by_exposure = 0.0
    for row in range(len(z)):  # with no call and no branch, so that the processor takes several rows at once
        whole, r_by_total = max(total[row], 0.0) + outside, 1 / (counts + rows.n_contacts[row])
        r = whole * r_by_total if counts > 0 else _chance_of(whole)
        l0, l1, y = 1 / (1 + odds[row]), 1 / (1 + odds[row] * lift), rows.is_onset[row]
        by_l0, by_l1 = l0 + (y - 1), l1 + (y - 1)  # of their logs, by the log odds
        l0, l1 = l0 * (y * odds[row] + (1 - y)), l1 * (y * odds[row] * lift + (1 - y))
        z[row] = r * l1 + (1 - r) * l0
        scale = rows.weight[row] / z[row]
        exposed, total[row] = (
            r * l1 * by_l1 * scale,
            (l1 - l0) * scale * (r_by_total if counts > 0 else 1 - r),
        )
        odds[row] = exposed + (1 - r) * l0 * by_l0 * scale  # from here, the derivative by the log odds
        by_exposure, by_outside = by_exposure + exposed, by_outside + total[row]
    product, running = 1.0, 0.0
    for row in range(len(z)):
        by_trend[rows.period[row]] += odds[row]
        product, running = product * z[row], running + odds[row]
        odds[row] = running
        if product < 1e-30 or row + 1 == len(z) or rows.weight[row + 1] != rows.weight[row]:
            value, product = value + rows.weight[row] * math.log(product), 1.0  # one log serves many rows
    before = 0.0
    for i in range(len(own)):
        by_own = odds[rows.starts[i + 1] - 1] - before if rows.starts[i + 1] > rows.starts[i] else 0.0
        gradient[w0], before = gradient[w0] + by_own, before + by_own
        for d in range(rows.x_i.shape[1]):
            gradient[w0 + 1 + d] += by_own * rows.x_i[i, d]
    gradient[0] += by_exposure
    for d in range(n_steps):
        gradient[at_trend + d] += dot(rows.trend, d, by_trend)
    return value, by_outside
