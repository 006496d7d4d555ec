"""Columns of times, in which a blank says "did not happen" and a word for unknown says "happened, but when?"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pals_pyro._data.checks.codes import warn_of_codes
from pals_pyro._data.features.columns import time_kind
from pals_pyro._data.times.axis import evening, since_1970
from pals_pyro._errors import PalsError
from pals_pyro._io import cells
from pals_pyro._io.date_column import never_hint
from pals_pyro._io.table import Table

_WEEK_OR_MONTH = r"(?i)(19|20)\d\d[-/_]\d\d?|\d\d?[-/_](19|20)\d\d|w(k|eek)? ?\d\d?"


class Times(NamedTuple):
    values: np.ndarray  # NaN where the cell is blank or unknown
    unknown: np.ndarray  # where it happened at a time that is not known


class TimeReader:
    """Reads the time columns of all the tables, which must agree on whether they hold dates."""

    def __init__(self, date_order: str | None, dated: bool | None = None) -> None:
        self._order = date_order
        self._first = ""  # the column that settled it
        self.dated = dated

    def times(self, table: Table, column: str | None) -> Times:
        """One time per row. A code for no that is named for this column is a blank."""
        if column is None:
            return Times(np.full(len(table), np.nan), np.zeros(len(table), bool))
        never = table.words.no_as_missing(column)
        values = self._values(replace(table, words=table.words.then(never)) if never.rules else table, column)
        unknown = np.isnan(values)
        codes, text = table.take(np.flatnonzero(unknown)).distinct(column)
        unknown[unknown] = ~(cells.says_never(text) | (table.vocabulary(column).named(text) == "no"))[codes]
        return Times(values, unknown)

    def ends(self, table: Table, column: str | None) -> Times:
        """As `times`, for when something ended."""
        times = self.times(table, column)
        return times._replace(values=self.as_end(times.values))

    def as_end(self, times: np.ndarray) -> np.ndarray:
        return evening(times) if self.dated else times

    def spans(
        self, table: Table, start: str | None, end: str | None, used: np.ndarray
    ) -> tuple[Times, Times]:
        """When each row starts and ends. None of those `used` may end before it starts."""
        starts, ends = self.times(table, start), self.ends(table, end)
        if end is not None:
            problem = f"is before {start!r}, so the end comes before the start"
            fix = "Correct the dates, or swap the columns."
            table.refuse(used & (ends.values < starts.values), end, problem, fix)
        return starts, ends

    def _values(self, table: Table, column: str) -> np.ndarray:
        if (kind := time_kind(table, column)) == "blank":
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
        codes, text = table.values(column)
        table.refuse(
            cells.matches(text, _WEEK_OR_MONTH)[codes],
            column,
            "looks like a week or a month, but does not say which or of what year",
            "Write a week as 2024-W05. Write a month as its first day, and add --period 31 (in Python, period=).",
        )
        spelt = "Times are numbers such as 12, dates such as 2024-01-31, or weeks such as 2024-W05."
        times = table.numbers(column, f"{never_hint(column)} {spelt}")
        warn_of_codes(table, column, times, from_zero=True)
        return times
