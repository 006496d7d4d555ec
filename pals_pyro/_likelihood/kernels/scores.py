"""The columns that the test of exposure reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from pals_pyro import _budgets as budgets
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._design.prior import PROFILE_SHAPE
from pals_pyro._design.trend import Trend
from pals_pyro._likelihood.kernels.logistic import regress
from pals_pyro._likelihood.kernels.steps import spreader_prior

_MEANS = (2.5, 6.0, 15.0)  # periods: the profiles that are tried where none is given
# A change over time that the trend missed would pass for contagion, so this one is far more supple than a fit's.
_TREND_STEPS, _TREND_SCALE = 40, 2.0


class ScoreColumns(NamedTuple):
    outcome: np.ndarray
    risk: np.ndarray  # without exposure
    # For some rows: a column of ones and those that explain the risk; and the raw columns that exposure would add.
    columns: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    precision: np.ndarray  # of the prior on the first columns' weights
    rising: int  # so many raw columns rise with exposure, and the others are the contacts' features


def one_period_scores(design: Design, own_scale: float, null: np.ndarray) -> ScoreColumns:
    """The scores of w_e and u, at the weights `null`: the raw columns are r, and its gradient in u."""
    weights = design.packing.split(null)
    p = spreader_prior(design, design.spreader_logit(weights))[design.network.row]
    r, slope, _ = design.rule.exposure(p, design.network, weights.rule)
    by_logits = design.network.weighted(slope * p * (1 - p))
    own, spreaders = _narrowed(design.features), _narrowed(design.spreader_features)

    def columns(people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_logit = by_logits[people]
        by_u = Matrix(by_logit @ spreaders.values, 0 * spreaders.offset).dense - np.outer(
            by_logit.sum(axis=1), spreaders.offset
        )
        explaining = np.column_stack([np.ones(len(people)), own.take(people).dense])
        return explaining, np.column_stack([r[people], by_u])

    precision = np.append(0.0, np.full(own.shape[1], own_scale**-2))
    return ScoreColumns(design.outcome, expit(design.susceptibility_logit(weights)), columns, precision, 1)


def period_scores(design: TimedDesign, own_scale: float) -> ScoreColumns:
    """A row for each person and period. A trend is allowed for whether or not the fit has one.

    Of very many rows without an onset it keeps a sample. That changes only the intercept of a logistic regression.
    """
    periods, network, spreaders = (
        design.periods,
        design.with_crowds,
        _narrowed(design.spreader_features).dense,
    )
    profiles = [periods.profile.values(np.log([mean, PROFILE_SHAPE - 1]))[0] for mean in _MEANS]
    profiles = [np.append(0.0, g) for g in profiles[: len(_MEANS) if periods.profile.given is None else 1]]
    # An untested contact is far less likely to spread than one who tested positive.
    hidden = expit(logit(0.1) + design.tests.shift)[network.row]
    rng, share = np.random.default_rng(0), budgets.SCORE_QUIET_ROWS / periods.at_risk.sum()
    parts = []
    for spells in design.spells:
        outcome = np.zeros(len(spells.period))
        outcome[spells.onset_rows(design.outcome)] = 1
        dose = network.doses[spells.contacts][spells.contact] * spells.shares
        unseen = dose * hidden[spells.contacts][spells.contact] * (spells.lag == 0)
        sums = np.maximum(spells.sum(np.column_stack([*(dose * g[spells.lag] for g in profiles), unseen])), 0)
        features = spells.sum_of(unseen, spreaders[network.row[spells.contacts]]) / (1 + sums[:, -1:])
        kept = (outcome == 1) | (rng.random(len(outcome)) < share)
        columns = (
            outcome,
            spells.people.start + spells.person,
            spells.period,
            np.hstack([np.log1p(sums), features]),
        )
        parts.append([each[kept] for each in columns])
    outcome, person, period, raw = (np.concatenate(each) for each in zip(*parts, strict=True))

    onsets = periods.last[design.outcome == 1]
    trend = Trend.over(periods.first, periods.last, onsets, steps=_TREND_STEPS, periods_a_step=1)
    by_period = trend.columns(np.arange(period.max() + 1.0))
    own = np.column_stack([np.ones(len(person)), design.features.dense[person], by_period[period]])
    precision = np.repeat(
        [0.0, own_scale**-2, _TREND_SCALE**-2], [1, design.features.shape[1], by_period.shape[1]]
    )
    risk = expit(own @ regress(outcome, own, precision).weights)
    return ScoreColumns(outcome, risk, lambda rows: (own[rows], raw[rows]), precision, len(profiles) + 1)


def _narrowed(features: Matrix) -> Matrix:
    """`features`, or sums of them with random signs if they are too many. That costs the test only power."""
    if (count := features.shape[1]) <= budgets.SCORE_COLUMNS:
        return features
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    sums = sparse.csr_array((signs, (np.arange(count), np.arange(count) % budgets.SCORE_COLUMNS)))
    return Matrix(features.values @ sums, features.offset @ sums)
