"""Whether the last periods of a line list look unreported.

The onsets of the last periods are set against those that the fit expects with its trend held level: once as they
are, and once thinned by the share that would have been reported so soon.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, logsumexp, softmax

from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.evidence import choose_prior
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.timed import Timed

# The gamma distributions that are tried, of the periods from the start of an onset's to its report.
_MEANS, _SHAPES = np.tile([1, 1.5, 2, 3, 4], 2)[:, None], np.repeat([1, 4], 5)[:, None]
_WINDOW, _RECENT = 16, 8  # the periods that are read, and the last of them, in which the trend is held
_EVIDENCE = 1.0  # the log Bayes factor for a delay. Most open line lists have one, so little is asked.
_OVER = (
    1 / 3
)  # of the window's mean; the tail of an outbreak is too roughly fitted to judge, and matters little
_COMPLETE = 0.85  # a period with this share of its reports is taken as it is


class LateReports(NamedTuple):
    reported: np.ndarray  # the share of the cases in each incomplete period, in order of time
    end: int  # the last of those periods
    observed: float  # their onsets
    expected: float


def late_reports(likelihood: Timed, vector: np.ndarray) -> LateReports | None:
    """It costs one prediction. Every outcome of the design is known."""
    design = likelihood.design.per_contact
    rows, periods = design.rows, design.periods
    if not rows.outcome.any():
        return None
    end, window = rows.period.max(), min(_WINDOW, np.ptp(rows.period) + 1)
    recent = min(_RECENT, window // 2)
    level = replace(periods, trend=periods.trend[np.minimum(np.arange(len(periods.trend)), end - recent)])
    risks = Timed(replace(design, periods=level)).risks(vector)
    observed, expected = (np.bincount(end - rows.period, each)[:window] for each in (rows.outcome, risks))

    shares = np.vstack([np.ones(window), gammainc(_SHAPES, _SHAPES * np.arange(1, window + 1) / _MEANS)])
    means = shares * np.maximum(expected, 1e-200)
    fits = np.log(means / means.sum(axis=1, keepdims=True)) @ observed
    reported = (softmax(fits[1:]) @ shares[1:])[:recent]
    late = np.count_nonzero(reported < _COMPLETE)
    is_over = expected[:3].mean() < _OVER * expected.mean()
    if not late or is_over or logsumexp(fits[1:], b=1 / len(_MEANS)) - fits[0] < _EVIDENCE:
        return None
    pace = observed[late:].sum() / expected[late:].sum()
    return LateReports(reported[:late][::-1], end, observed[:late].sum(), pace * expected[:late].sum())


def weights_before(late: LateReports, likelihood: Timed, prior: Prior, vector: np.ndarray) -> np.ndarray:
    """The mode for the complete periods alone. The trend has no data after them, and so stays about level."""
    design, last = likelihood.design, late.end - len(late.reported)
    periods = replace(design.periods, last=np.minimum(design.periods.last, last))
    outcome = np.where(periods.at_risk > 0, design.outcome * (design.periods.last <= last), np.nan)
    before = likelihood_of(replace(design, periods=periods, outcome=outcome).for_training())
    if prior.chosen:  # the dip made the trend's scale too large
        prior, vector = choose_prior(before.sample, prior, prior.chosen, None)
    return climb(before, prior, vector).vector
