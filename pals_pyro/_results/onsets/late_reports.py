"""Whether the last periods of a line list look unreported.

The onsets of the last periods are set against those that the fit expects with its trend held level: as they are,
in a steady decline, and thinned by the share that would have been reported so soon.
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
_DECLINES = np.array([[0.03], [0.06], [0.1]])  # real ones that are tried, in the log risk per period
_WINDOW, _SHORTEST = (
    16,
    8,
)  # the most periods that are read, and the fewest. The trend is held in the later half.
_OVER_STEADY, _OVER_DECLINE = (
    1.0,
    0.5,
)  # log Bayes factors. Most open line lists have a delay, so little is asked.
_FEWEST_MISSING = 4  # cases
_ENDING = (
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
    if not rows.outcome.any() or (window := min(_WINDOW, np.ptp(rows.period) + 1)) < _SHORTEST:
        return None
    end, recent, ago = rows.period.max(), window // 2, np.arange(window)
    level = replace(periods, trend=periods.trend[np.minimum(np.arange(len(periods.trend)), end - recent)])
    risks = Timed(replace(design, periods=level)).risks(vector)
    observed, expected = (np.bincount(end - rows.period, each)[:window] for each in (rows.outcome, risks))

    def fits(factors: np.ndarray) -> np.ndarray:
        """For each row of factors by period, the log likelihood of how the window's onsets are shared among them."""
        means = factors * np.maximum(expected, 1e-200)
        return np.log(means / means.sum(axis=1, keepdims=True)) @ observed

    shares = gammainc(_SHAPES, _SHAPES * (ago + 1) / _MEANS)
    delay, steady, decline = (
        logsumexp(fits(each), b=1 / len(each))
        for each in (shares, np.ones((1, window)), np.exp(_DECLINES * ago))
    )
    reported = (softmax(fits(shares)) @ shares)[:recent]
    late = np.count_nonzero(reported < _COMPLETE)
    seen, due = observed[:late].sum(), expected[:late].sum() * observed[late:].sum() / expected[late:].sum()
    is_clear = (
        delay - steady > _OVER_STEADY and delay - decline > _OVER_DECLINE and due - seen >= _FEWEST_MISSING
    )
    if not is_clear or expected[:3].mean() < _ENDING * expected.mean():
        return None
    return LateReports(reported[:late][::-1], end, seen, due)


def weights_before(late: LateReports, likelihood: Timed, prior: Prior, vector: np.ndarray) -> np.ndarray:
    """The mode for the complete periods alone. The trend has no data after them, and so stays about level."""
    design, last = likelihood.design, late.end - len(late.reported)
    periods = replace(design.periods, last=np.minimum(design.periods.last, last))
    outcome = np.where(periods.at_risk > 0, design.outcome * (design.periods.last <= last), np.nan)
    before = likelihood_of(replace(design, periods=periods, outcome=outcome).for_training())
    if prior.chosen:  # the dip made the trend's scale too large
        prior, vector = choose_prior(before.sample, prior, prior.chosen, None)
    return climb(before, prior, vector).vector
