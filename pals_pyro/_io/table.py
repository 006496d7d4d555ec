"""A table whose columns are read as ids, names, numbers, lengths of time, states or dates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from pals_pyro._errors import examples
from pals_pyro._io import cells
from pals_pyro._io.date_column import read_dates
from pals_pyro._io.dates import to_seconds
from pals_pyro._io.number_column import read_numbers
from pals_pyro._io.text_table import TextTable


@dataclass(eq=False, repr=False)
class Table(TextTable):
    """Each reader of a column returns a NumPy array with one value per row.

    Attributes
    ----------
    directed : bool
        Whether the file itself says that its contacts are directed.
    has_header : bool
    nodes : Table or None
        Those of the graph whose edges these are.
    """

    directed: bool = False
    has_header: bool = True
    nodes: Table | None = None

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
            self.refuse(cells.is_blank(text)[codes], column, "is blank", fix)
        return codes, text

    def names(self, column: str, *, as_category: bool = False) -> pd.Categorical:
        """The cells as the names of groups or categories, which are missing where they are unknown."""
        codes, text = self.values(column, as_category=as_category)
        keys = pd.Series(cells.to_keys(text).to_numpy(zero_copy_only=False), dtype=object)
        return pd.Categorical(keys.mask(keys == "")).take(codes)

    def numbers(self, column: str, hint: str = "", *, lenient: bool = False) -> np.ndarray:
        """Finite floats, with NaN for unknown.

        `hint` ends the message if a cell is something else. With `lenient`, such a cell is NaN too.
        """
        numbers = self.plain_numbers(column)
        if numbers is None:
            numbers = read_numbers(self, column, hint, lenient)
        self.refuse(np.isinf(numbers), column, "is infinite", "Give a finite number, or leave it blank.")
        return numbers

    def lengths(self, column: str) -> np.ndarray:
        """Lengths of time: numbers as they are, or the seconds in cells such as 1:30:00."""
        if (values := self.raw(column)).dtype.kind == "m":
            return values.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
        if self.plain_numbers(column) is not None:
            return self.numbers(column)
        codes, text = self.values(column)
        seconds = np.where(cells.matches(text, "0"), 0, to_seconds(text))
        unread = np.isnan(seconds) & ~cells.is_blank(text)
        if unread.any() and not np.nansum(seconds):  # a bare 0 says nothing of the others
            return self.numbers(column)
        fix = "Write them all as hours:minutes:seconds, or all as numbers in one unit."
        self.refuse(unread[codes], column, "is not a length of time like the others", fix)
        return seconds[codes]

    def states(self, column: str) -> np.ndarray:
        """0.0 or 1.0, with NaN for unknown."""
        (codes, text), vocabulary = self.values(column), self.vocabulary(column)
        states = vocabulary.states(text, sure=True)
        self.refuse(
            (np.isnan(states) & ~cells.is_blank(text))[codes],
            column,
            "is neither yes nor no",
            "Use 0/1, yes/no, true/false or positive/negative, and blank for unknown; or name your own codes "
            "with --yes, --no and --missing (in Python, yes=, no= and missing=).",
        )
        self.refuse(
            vocabulary.clashes(text, states)[codes],
            column,
            "has different numbers that would mean the same",
            "Name them all if they do. If your codes are for another column, say which, as in --no COLUMN=2.",
        )
        if vocabulary.labels and (states == 1).any():
            yes = examples(text.filter(states == 1).to_pylist())
            self.notes.append(f"{self.name}: in column {self.find(column)!r}, {yes} counts as yes.")
        return states[codes]

    def dates(self, column: str, order: str | None = None) -> np.ndarray:
        """Local times as datetime64[us], with NaT for unknown. `order` is "dmy" or "mdy"."""
        return read_dates(self, column, order)
