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
from pals_pyro._io.numbers import could_have_commas, marks_shown, to_numbers, to_plain_numbers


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
        The decimal mark of columns that leave it open, if the user stated it.
    floats : set of str
        Cells that a workbook stores as numbers, so that the point in 1.234 is certain.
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
    floats: set[str] = field(default_factory=set)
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

    def filled(self, column: str) -> np.ndarray:
        """Which cells are neither blank nor NA."""
        codes, text = self.distinct(column)
        return ~cells.is_missing(text)[codes]

    def ids(self, column: str, allow_blank: bool = False) -> np.ndarray:
        """The cells as `str` keys: 7, 7.0 and "7" agree, "007" stays apart, and "NA" is an id."""
        codes, text = self.distinct_ids(column, allow_blank)
        return cells.to_keys(text).to_numpy(zero_copy_only=False)[codes]

    def distinct_ids(self, column: str, allow_blank: bool = False) -> tuple[np.ndarray, pa.Array]:
        """As `distinct`, for a column that must hold ids."""
        values = self.raw(column)
        if types.is_float_dtype(values):
            exact = 2.0 ** (np.finfo(values.dtype.type).nmant + 1)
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
        numbers = self.plain_numbers(column)
        if numbers is None:
            numbers = self._parse_numbers(column, hint)
        self.refuse(np.isinf(numbers), column, "is infinite", "Give a finite number, or leave it blank.")
        return numbers

    def plain_numbers(self, column: str) -> np.ndarray | None:
        """The column as floats if that takes no interpretation, and otherwise None."""
        values = self.raw(column)
        if types.is_any_real_numeric_dtype(values) or values.dtype.kind == "b":
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if not isinstance(values.dtype, pd.StringDtype):
            return None
        text = pa.array(values.array)
        text = (text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text).fill_null("")
        numbers = to_plain_numbers(text)
        return None if numbers is None or could_have_commas(text, numbers) else numbers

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
        point = to_numbers(text, "point")
        comma = to_numbers(text, "comma") if could_have_commas(text, point) else point
        numbers = min(point, comma, key=lambda reading: np.isnan(reading).sum())
        if len(unread := np.flatnonzero(np.isnan(numbers))):
            wrong = np.isin(codes, unread[~cells.is_missing(text.take(unread))])
            problem = "is not a number"
            if not np.isnan(np.fmin(point, comma)[unread]).all():
                problem += " with the same decimal mark as the others"
            self.refuse(
                wrong, column, problem, f"Correct it, or leave it blank if it is unknown. {hint}".strip()
            )
        unsure = (point < comma) | (point > comma)
        if unsure.any() and (np.isnan(point) == np.isnan(comma)).all():
            mark = self._likely_mark(column, text.filter(unsure).to_pylist())
            self.refuse(
                unsure[codes] & (mark is None),
                column,
                "could hold decimals or thousands",
                "Say which mark is decimal with --decimal point or --decimal comma (in Python, decimal=).",
            )
            numbers = point if mark == "point" else comma
        return numbers[codes]

    def _likely_mark(self, column: str, unsure: list[str]) -> str | None:
        """The decimal mark of a column of numbers like 1.234 or 1,234, if anything else settles it."""
        stored = {str(cell) for cell in self.raw(column) if isinstance(cell, float)}
        if (stored | self.floats).issuperset(unsure):
            return "point"
        has_commas = "," in unsure[0]
        if self.decimal or (self.separator == "," and not has_commas):
            return self.decimal or "point"
        sample = self.frame.head(1 + 100_000 // self.frame.shape[1]).to_numpy(dtype=object).ravel()
        typed = [cell for cell in sample if isinstance(cell, str) and cell not in self.floats]
        shown = marks_shown(cells.tidy(pa.array(typed, pa.large_string())))
        if shown == {"point"} or (not shown and not has_commas and self.separator != ";"):
            return "point"
        return "comma" if shown == {"comma"} and has_commas and self.separator != "," else None


def name_rows(rows: Sequence[Any] | np.ndarray | pd.Index) -> str:
    """Such as "row 3" or "rows 3, 9, 10, 11, 12 and 40 more"."""
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(row) for row in rows[:5])}{more}"
