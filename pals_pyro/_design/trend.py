"""A smooth change over time in everyone's log odds of falling ill."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pals_pyro._data.times.events import EventTimes

_STEPS = 12
_PERIODS_A_STEP = 3  # on average, at the least


@dataclass(frozen=True, eq=False)
class Trend:
    """A natural cubic spline, which stays level before its first knot and after its last.

    Its B weights are the steps from one knot to the next, so their prior is a random walk. They are scaled so
    that a prior standard deviation of 1 makes the trend vary by about 1 over the training data.
    """

    knots: np.ndarray  # (B + 1,), times
    mean: np.ndarray  # (B,), of each step's column over the periods at risk
    scale: float

    @classmethod
    def learn(cls, events: EventTimes, people: np.ndarray, knots: np.ndarray | None = None) -> Trend:
        """From the periods in which the people in this mask are at risk. One knot makes no trend."""
        first, last = events.first[people], events.last[people]
        onsets = last[(events.period_of(events.onset[people]) == last) & (last >= first)]
        return cls.over(first, last, onsets, (events.origin, events.axis.period), knots=knots)

    @classmethod
    def over(
        cls,
        first: np.ndarray,
        last: np.ndarray,
        onsets: np.ndarray,
        grid: tuple[float, float] = (0.0, 1.0),
        *,
        steps: int = _STEPS,
        periods_a_step: int = _PERIODS_A_STEP,
        knots: np.ndarray | None = None,
    ) -> Trend:
        """From each person's first and last period, and the cases' periods. Period k ends at grid[0] + k·grid[1]."""
        first, last = (
            (first[last >= first], last[last >= first]) if (last >= first).any() else np.ones((2, 1), int)
        )
        low, size = first.min(), last.max() - first.min() + 1
        times = grid[0] + grid[1] * np.arange(low, low + size)
        at_risk = (np.bincount(first - low, minlength=size + 1) - np.bincount(last - low + 1)).cumsum()[:-1]
        if knots is None:
            # Half of the knots follow the cases, so that a sharp peak gets enough of them.
            cases = np.bincount(onsets - low, minlength=size)
            density = cases / max(cases.sum(), 1) + (at_risk > 0) / np.count_nonzero(at_risk)
            passed = np.append(0, (density[1:] + density[:-1]).cumsum())
            count = min(steps, -(-(size - 1) // periods_a_step))
            nearest = np.interp(np.linspace(0, passed[-1], count + 1), passed, np.arange(size))
            knots = times[np.unique(np.round(nearest + 1e-9).astype(int))]
        columns, share = cls(knots, np.zeros(len(knots) - 1), 1.0).columns(times), at_risk / at_risk.sum()
        mean = share @ columns
        return cls(knots, mean, float(np.sqrt(share @ ((columns - mean) ** 2).sum(axis=1))) or 1.0)

    def columns(self, times: np.ndarray) -> np.ndarray:
        """Shape (times, B)."""
        if len(self.knots) < 2:
            return np.empty((len(times), 0))
        knots, risen = self.knots - self.knots[0], np.tri(len(self.knots), len(self.knots) - 1, -1)
        values = CubicSpline(knots, risen, bc_type="natural")(np.clip(times - self.knots[0], 0, knots[-1]))
        return (values - self.mean) / self.scale
