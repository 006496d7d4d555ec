"""What the exposure test reads from data with onsets: a row for each person and period."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pals_pyro._design.design import Design
from pals_pyro._design.prior import PROFILE_SHAPE
from pals_pyro._design.trend import Trend
from pals_pyro._engines.exact.logistic import regress

_MEANS = (2.5, 6.0, 15.0)  # periods: the profiles that are tried where none is given
_MOST_QUIET_ROWS = 100_000
# A change over time that the trend missed would pass for contagion, so this one is far more supple than a fit's.
_TREND_STEPS, _TREND_SCALE = 40, 2.0


class PeriodScores(NamedTuple):
    outcome: np.ndarray
    risk: np.ndarray  # without exposure
    own: np.ndarray  # a column of ones, the person's features and the trend
    precision: np.ndarray  # of the prior on those columns' weights
    raw: np.ndarray  # first the columns that rise with exposure, then the contacts' features
    rising: int


def period_scores(design: Design, own_scale: float, theirs: np.ndarray) -> PeriodScores:
    """`theirs` are the spreader rows' features. A trend is allowed for whether or not the fit has one.

    Of very many rows without an onset it keeps a sample. That changes only the intercept of a logistic regression.
    """
    periods, network = design.periods, design.network
    assert periods is not None
    profiles = [periods.profile.values(np.log([mean, PROFILE_SHAPE - 1]))[0] for mean in _MEANS]
    profiles = [np.append(0.0, g) for g in profiles[: len(_MEANS) if periods.profile.given is None else 1]]
    # An untested contact is far less likely to spread than one who tested positive.
    hidden = expit(logit(0.1) + design.tests.shift)[network.row]
    rng, share = np.random.default_rng(0), _MOST_QUIET_ROWS / periods.at_risk.sum()
    parts = []
    for spells in design.spells:
        outcome = np.zeros(len(spells.period))
        outcome[spells.onset_rows(design.outcome)] = 1
        dose = network.doses[spells.contacts][spells.contact] * spells.shares
        unseen = dose * hidden[spells.contacts][spells.contact] * (spells.lag == 0)
        sums = np.maximum(spells.sum(np.column_stack([*(dose * g[spells.lag] for g in profiles), unseen])), 0)
        features = spells.sum_of(unseen, theirs[network.row[spells.contacts]]) / (1 + sums[:, -1:])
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
    return PeriodScores(outcome, risk, own, precision, raw, len(profiles) + 1)
