"""Times, which are either dates or plain numbers. Inside the package a date is its days since 1970."""

import datetime
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.checks.strays import warn_of_codes
from pals_pyro._data.features.columns import time_kind
from pals_pyro._errors import PalsError
from pals_pyro._io.table import Table

_SECOND = 1 / 86_400


def since_1970(dates: Any) -> Any:
    return (dates - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def read_day(value: Any) -> float:
    """A date or time in ISO form, as days since 1970. Anything else raises a `ValueError`."""
    moment = datetime.datetime.fromisoformat(str(value).strip())
    return float(since_1970(np.datetime64(moment.replace(tzinfo=None))))


def day_text(day: float) -> str:
    return str(np.datetime64(round(day * 86_400), "s")).removesuffix("T00:00:00")


@dataclass(frozen=True)
class Clock:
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


class TimeReader:
    """Reads the time columns of all the tables, which must agree on whether they hold dates."""

    def __init__(self, date_order: str | None) -> None:
        self._order = date_order
        self._first = ""  # the column that settled it
        self.dated: bool | None = None

    def times(self, table: Table, column: str | None) -> np.ndarray:
        """One time per row, with NaN for blank."""
        if column is None or (kind := time_kind(table, column)) == "blank":
            return np.full(len(table), np.nan)
        if self.dated is None:
            self.dated, self._first = kind == "dates", f"{column!r} in {table.name}"
        if self.dated:
            return since_1970(table.dates(column, self._order))
        if kind == "dates":
            raise PalsError(
                f"{table.name}: column {column!r} holds dates, but {self._first} holds numbers. "
                "Use dates in both, or numbers in both."
            )
        times = table.numbers(column, "Times are numbers such as 12, or dates such as 2024-01-31.")
        warn_of_codes(table, column, times, from_zero=True)
        return times

    def spans(
        self, table: Table, start: str | None, end: str | None, used: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """When each row starts and ends. A blank is open, and with no `end` column a row ends as it starts."""
        starts, ends = self.times(table, start), self.times(table, end or start)
        if end is not None:
            if self.dated:  # a bare date lasts until its evening
                ends = np.where(ends % 1 == 0, ends + 1 - _SECOND, ends)
            problem = f"is before {start!r}, so the row ends before it starts"
            table.refuse(used & (ends < starts), end, problem, "Correct the dates, or swap the columns.")
        return np.where(np.isnan(starts), -np.inf, starts), np.where(np.isnan(ends), np.inf, ends)
