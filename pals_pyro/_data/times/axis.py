"""Times, which are either dates or plain numbers. Inside the package a date is its days since 1970."""

import datetime
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError

_SECOND = 1 / 86_400


def since_1970(dates: Any) -> Any:
    return (dates - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def read_day(value: Any) -> float:
    """A date or time in ISO form, as days since 1970. Anything else raises a `ValueError`."""
    moment = datetime.datetime.fromisoformat(str(value).strip())
    return float(since_1970(np.datetime64(moment.replace(tzinfo=None))))


def evening(days: np.ndarray) -> np.ndarray:
    """The times at which things end: a bare date lasts until its evening."""
    return np.where(days == np.floor(days), days + 1 - _SECOND, days)


def day_text(day: float) -> str:
    return str(np.datetime64(round(day * 86_400), "s")).removesuffix("T00:00:00").removesuffix("T23:59:59")


@dataclass(frozen=True)
class TimeAxis:
    """How a data set tells the time."""

    period: float  # in days, or in the unit of the numbers
    dated: bool

    def rounded(self, times: Any) -> Any:
        """Periods of whole days are calendar days, so the time of day is dropped."""
        return np.floor(times) if self.dated and self.period % 1 == 0 else times

    def read(self, value: Any, option: str) -> float:
        """One time that the user gave as `option`."""
        try:
            if self.dated:
                return float(self.rounded(read_day(value)))
            if isinstance(value, str | Real) and not isinstance(value, bool) and math.isfinite(float(value)):
                return float(value)
        except ValueError:
            pass
        expected = "a date such as 2024-01-31" if self.dated else "a number such as 30"
        raise PalsError(f"{option} must be {expected}, as the onsets are, not {value!r}.")

    def labels(self, times: Any) -> pd.Index:
        """Times as the user writes them."""
        times = np.asarray(times, dtype=float)
        if self.dated:
            return pd.DatetimeIndex(pd.to_datetime(np.round(times / _SECOND), unit="s"))
        return pd.Index(times if (times % 1).any() else times.astype(np.int64))

    def text(self, time: float) -> str:
        return day_text(time) if self.dated else f"{time:.12g}"

    def length(self, span: float) -> str:
        """A length of time, such as "7 days", or "7" in the unit of the numbers."""
        return f"{span:,.6g}" + (" day" + "s" * bool(span != 1)) * self.dated
