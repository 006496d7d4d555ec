"""A table as the user typed it, and its columns read as ids, numbers, states or dates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from pals_pyro._errors import PalsError, examples, require_choice, suggest
from pals_pyro._io import cells
from pals_pyro._io.dates import ORDERS, UNIT, has_short_year, is_swappable, to_dates
from pals_pyro._io.numbers import MARKS, marks_shown, to_numbers


@dataclass(eq=False, repr=False)
class Table:
    """Rows from a file or data frame. Each reader of a column returns a NumPy array with one value per row.

    Attributes
    ----------
    name : str
        What messages call the table.
    frame : pandas.DataFrame
        The cells, under tidy column names, which may repeat.
    rows : numpy.ndarray or pandas.Index
        Each row's number as a spreadsheet shows it, or its label in a data frame.
    notes : list of str
        What was skipped while reading.
    separator : str or None
        Between the cells of a text file.
    decimal : {"point", "comma"} or None
        The decimal mark, if the user stated it.
    directed : bool
        Whether the file itself says that its contacts are directed.
    has_header : bool
    """

    name: str
    frame: pd.DataFrame
    rows: np.ndarray | pd.Index
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    decimal: str | None = None
    directed: bool = False
    has_header: bool = True

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def has(self, column: str) -> bool:
        """Whether a column has this name, whatever its letter case and spacing."""
        return cells.column_key(column) in self._names

    def find(self, column: str, hint: str = "") -> str:
        """The table's own spelling of a column name. `hint` ends the message if there is no such column."""
        alike = self._names.get(cells.column_key(column), [])
        found = [name for name in alike if name == column] or alike
        if not found:
            raise PalsError(
                f"{self.name} has no column {column!r}. {suggest(column, self.columns)} {hint}".strip()
            )
        if len(found) > 1:
            raise PalsError(f"{self.name} has {len(found)} columns named {column!r}. Rename all but one.")
        return found[0]

    def raw(self, column: str) -> pd.Series:
        """The cells as they came: text from a text file, and any type from a data frame."""
        return self.frame[self.find(column)]

    def distinct(self, column: str) -> tuple[np.ndarray, pa.Array]:
        """Each row's position among the column's different cells, and their tidy text. Blank is ""."""
        values = self.raw(column)
        try:
            codes, unique = pd.factorize(values)
        except (TypeError, pa.ArrowException):  # cells that hold lists
            codes, unique = pd.factorize(values.astype(object).map(str, na_action="ignore"))
        if isinstance(unique.dtype, pd.StringDtype) or types.is_integer_dtype(unique.dtype):
            text = pa.chunked_array(pa.array(unique.array)).cast(pa.large_string()).chunks
        else:
            text = [pa.array([cells.as_text(value) for value in unique], pa.large_string())]
        if (codes < 0).any() or not text:
            text.append(pa.array([""] if len(codes) else [], pa.large_string()))
        return np.where(codes < 0, len(unique), codes), cells.tidy(pa.concat_arrays(text))

    def text(self, column: str) -> np.ndarray:
        """The cells as `str`, trimmed. Blank is "", and NA stays "NA"."""
        codes, text = self.distinct(column)
        return text.to_numpy(zero_copy_only=False)[codes]

    def ids(self, column: str, allow_blank: bool = False) -> np.ndarray:
        """The cells as `str` keys: 7, 7.0 and "7" agree, "007" stays apart, and "NA" is an id."""
        codes, text = self.distinct_ids(column, allow_blank)
        return cells.to_keys(text).to_numpy(zero_copy_only=False)[codes]

    def distinct_ids(self, column: str, allow_blank: bool = False) -> tuple[np.ndarray, pa.Array]:
        """As `distinct`, for a column that must hold ids."""
        values = self.raw(column)
        if types.is_float_dtype(values):
            exact = 2.0 ** (np.finfo(getattr(values.dtype, "numpy_dtype", values.dtype)).nmant + 1)
            rounded = np.abs(values.to_numpy(dtype=float, na_value=np.nan)) >= exact
            self.refuse(rounded, column, "has ids too long for a float to hold", "Load the ids as text.")
        codes, text = self.distinct(column)
        if not allow_blank:
            fix = "Fill in the id, or delete the row."
            if not isinstance(self.rows, np.ndarray):
                fix += " If the id is NA, pass the file's path: pandas reads NA as blank."
            self.refuse(cells.matches(text, "")[codes], column, "is blank", fix)
        return codes, text

    def numbers(self, column: str, hint: str = "") -> np.ndarray:
        """Finite floats, with NaN for blank or NA. `hint` ends the message if a cell is something else."""
        values = self.raw(column)
        if types.is_any_real_numeric_dtype(values) or types.is_bool_dtype(values):
            numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            numbers = self._parse_numbers(column, hint)
        self.refuse(np.isinf(numbers), column, "is infinite", "Give a finite number, or leave it blank.")
        return numbers

    def states(self, column: str) -> np.ndarray:
        """0.0 or 1.0, with NaN for blank or NA."""
        codes, text = self.distinct(column)
        states = cells.to_states(text)
        self.refuse(
            (np.isnan(states) & ~cells.is_missing(text))[codes],
            column,
            "is neither yes nor no",
            "Use 0/1, yes/no, true/false or positive/negative, and blank or NA for unknown.",
        )
        return states[codes]

    def dates(self, column: str, order: str | None = None) -> np.ndarray:
        """Local times as datetime64[us], with NaT for blank or NA. `order` is "dmy" or "mdy"."""
        if order is not None:
            require_choice("date order", order, ORDERS)
        values = self.raw(column)
        if isinstance(values.dtype, pd.DatetimeTZDtype) or types.is_datetime64_dtype(values.dtype):
            return values.dt.tz_localize(None).to_numpy(dtype=UNIT, copy=True)
        codes, text = self.distinct(column)
        dates, other = to_dates(text, order or "dmy"), None
        if order is None and np.any(unread := is_swappable(text)):
            other = dates.copy()
            other[unread] = to_dates(text.filter(unread), "mdy")
            if np.isnat(other).sum() < np.isnat(dates).sum():
                dates, other = other, dates
        self.refuse(
            (np.isnat(dates) & ~cells.is_missing(text))[codes],
            column,
            f"is not a date in the order {order}" if order else "is not a date like the others",
            "Write dates as 2024-01-31 or 2024-01-31 14:30.",
        )
        if other is not None:
            settled = np.isnat(other).sum() > np.isnat(dates).sum()
            self.refuse(
                (has_short_year(text) | (unread & (dates != other) & ~settled))[codes],
                column,
                "has dates that could be read in more than one order",
                "Say which with --date-order dmy or --date-order mdy (in Python, date_order=).",
            )
        return dates[codes]

    def refuse(self, mask: Any, column: str, problem: str, fix: str) -> None:
        """Raise a `PalsError` that names the rows where `mask` is true, if there are any.

        The message reads "FILE, rows 3, 9: column 'age' PROBLEM: 'x', 'y'. FIX".
        """
        found = np.flatnonzero(np.asarray(mask))
        if len(found):
            values = self.raw(column).iloc[found[:1000]].dropna()
            shown = examples(text for text in dict.fromkeys(map(cells.as_text, values)) if text.strip())
            raise PalsError(
                f"{self.name}, {name_rows(self.rows[found])}: column {self.find(column)!r} "
                f"{problem.rstrip('.')}{': ' if shown else ''}{shown}. {fix}"
            )

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(cells.column_key(name), []).append(name)
        return names

    def _parse_numbers(self, column: str, hint: str) -> np.ndarray:
        codes, text = self.distinct(column)
        marked = cells.matches(cells.fold(text), ".*[.,].*").any()
        marks = [self.decimal] if self.decimal else MARKS if marked else MARKS[:1]
        readings = {mark: to_numbers(text, mark) for mark in marks}
        mark = min(readings, key=lambda mark: np.isnan(readings[mark]).sum())
        numbers = readings[mark]
        self.refuse(
            (np.isnan(numbers) & ~cells.is_missing(text))[codes],
            column,
            "is not a number" + (f" with a decimal {mark}" if marked else ""),
            f"Correct it, or leave it blank if it is unknown. {hint}".strip(),
        )
        if len(readings) == 2 and (np.isnan(readings["point"]) == np.isnan(readings["comma"])).all():
            unsure = np.abs(readings["point"] - readings["comma"]) > 0
            if settled := self._likely_mark(bool(cells.matches(text, ".*,.*").any())):
                return readings[settled][codes]
            self.refuse(
                unsure[codes],
                column,
                "could hold decimals or thousands",
                "Say which mark is decimal with --decimal point or --decimal comma (in Python, decimal=).",
            )
        return numbers[codes]

    def _likely_mark(self, has_commas: bool) -> str | None:
        """The decimal mark of a column of numbers like 1.234 or 1,234, if the other columns settle it."""
        if self.separator in (",", None) and not has_commas:
            return "point"
        if self.separator is None:
            return None
        sample = self.frame.head(1 + 100_000 // self.frame.shape[1]).to_numpy().ravel()
        shown = marks_shown(cells.tidy(pa.array(sample, pa.large_string())))
        if shown == {"point"} or (not shown and not has_commas and self.separator != ";"):
            return "point"
        return "comma" if shown == {"comma"} and has_commas and self.separator != "," else None


def name_rows(rows: Sequence[Any] | np.ndarray | pd.Index) -> str:
    """ "row 3", "rows 3, 9" or "rows 3, 9, 10, 11, 12 and 40 more"."""
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(row) for row in rows[:5])}{more}"
