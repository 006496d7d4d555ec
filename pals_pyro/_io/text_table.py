"""A table as the user typed it, and messages that point at its rows and cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from pals_pyro._errors import PalsError, examples, suggest, warn
from pals_pyro._io import cells
from pals_pyro._io.numbers import could_have_commas, to_plain_numbers
from pals_pyro._io.vocabulary import Vocabulary
from pals_pyro._io.words import Words


@dataclass(eq=False, repr=False)
class TextTable:
    """Rows from a file or data frame, and the text of their cells. The readers of numbers and dates need no more.

    Attributes
    ----------
    name : str
        What messages call the table.
    frame : pandas.DataFrame
        The cells, under tidy column names, which may repeat.
    rows : numpy.ndarray or pandas.Index
        Each row's number as a spreadsheet shows it, or its label in a data frame.
    notes : list of str
        What was skipped or repaired while reading.
    separator : str or None
        Between the cells of a text file.
    decimal : {"point", "comma"} or None
        The decimal mark of columns that leave it open, if the user stated it.
    floats : set of str
        Cells that a workbook stores as numbers, so that the point in 1.234 is certain.
    words : Words
        The user's codes for unknown, yes and no.
    labels : dict
        From Stata or SPSS, the label of each code of a column. Its cells are either all labels or all codes.
    """

    name: str
    frame: pd.DataFrame
    rows: np.ndarray | pd.Index
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    decimal: str | None = None
    floats: set[str] = field(default_factory=set)
    words: Words = field(default_factory=Words)
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    _doubts: dict[str, str] = field(default_factory=dict)  # each warning, and its column

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @cached_property
    def unique_columns(self) -> list[str]:
        """Those whose name is not repeated."""
        return list(self.frame.columns.drop_duplicates(keep=False))

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), rows=self.rows[rows])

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
        except (TypeError, OverflowError, pa.ArrowException):  # cells that hold lists, or huge integers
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

    def vocabulary(self, column: str) -> Vocabulary:
        return Vocabulary(self.words.meanings(column), self.labels.get(self.find(column), {}))

    def known(self, column: str, *, as_category: bool = False) -> tuple[np.ndarray, pa.Array]:
        """As `distinct`, with "" for each cell that is unknown; see `Vocabulary.unknown`."""
        codes, text = self.distinct(column)
        return codes, _blanked(text, self.vocabulary(column).unknown(text, as_category))

    def values(self, column: str, *, as_category: bool = False) -> tuple[np.ndarray, pa.Array]:
        """As `known`, for a column that is put to use: a broken formula in it earns a warning."""
        (codes, text), vocabulary = self.distinct(column), self.vocabulary(column)
        broken = cells.is_error(text) & (vocabulary.named(text) == "")
        self.doubt(
            broken[codes], column, "has spreadsheet errors", "They count as unknown. Mend the formulas."
        )
        return codes, _blanked(text, vocabulary.unknown(text, as_category))

    def filled(self, column: str) -> np.ndarray:
        """Which cells are known."""
        codes, text = self.known(column)
        return ~cells.is_blank(text)[codes]

    def plain_numbers(self, column: str) -> np.ndarray | None:
        """The column as floats if that takes no interpretation, and otherwise None."""
        if column not in self._plain:
            self._plain[column] = self._plain_numbers(column)
        return None if (numbers := self._plain[column]) is None else numbers.copy()

    def _plain_numbers(self, column: str) -> np.ndarray | None:
        values = self.raw(column)
        if types.is_any_real_numeric_dtype(values) or values.dtype.kind == "b":
            numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        elif isinstance(values.dtype, pd.StringDtype):
            text = pa.array(values.array)
            text = (text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text).fill_null("")
            numbers = to_plain_numbers(text)
            if numbers is None or could_have_commas(text, numbers):
                return None
        else:
            return None
        if self.vocabulary(column).meanings:
            numbers[~self.filled(column)] = np.nan
        return numbers

    def refuse(self, mask: Any, column: str, problem: str, fix: str) -> None:
        """Raise a `PalsError` that names the rows where `mask` is true, if there are any."""
        if message := self._describe(mask, column, problem, fix):
            raise PalsError(message)

    def doubt(self, mask: Any, column: str, problem: str, fix: str) -> None:
        """As `refuse`, but only warn, and only once."""
        self._warn_once(self._describe(mask, column, problem, fix), column)

    def is_doubted(self, column: str) -> bool:
        """Whether the column's cells have had a warning."""
        return cells.column_key(column) in self._doubts.values()

    def warn(self, mask: Any, what: str) -> None:
        """Warn of what became of the rows where `mask` is true, if there are any."""
        self._warn_once(self._about(mask, what))

    def note(self, mask: Any, what: str) -> None:
        """As `warn`, but only add it to `notes`."""
        self.notes += filter(None, [self._about(mask, f"{what}.")])

    def quote(self, mask: Any, column: str, frame: str = " ({})") -> str:
        """The first few different cells where `mask` is true, quoted and put in `frame`; or "" if they are blank."""
        values = self.raw(column).iloc[np.flatnonzero(np.asarray(mask))[:1000]].dropna()
        shown = examples(text for text in dict.fromkeys(map(cells.as_text, values)) if text.strip())
        return shown and frame.format(shown)

    def _warn_once(self, message: str, column: str = "") -> None:
        if message and message not in self._doubts:
            self._doubts[message] = cells.column_key(column)
            warn(message)

    def _describe(self, mask: Any, column: str, problem: str, fix: str) -> str:
        """The message "FILE, rows 3, 9: column 'age' PROBLEM: 'x', 'y'. FIX", or "" if `mask` marks no row."""
        if not np.any(np.asarray(mask)):
            return ""
        shown = self.quote(mask, column, ": {}")
        stop = "" if shown.endswith("...") else "."
        return self._about(mask, f"column {self.find(column)!r} {problem.rstrip('.')}{shown}{stop} {fix}")

    def _about(self, mask: Any, what: str) -> str:
        found = np.flatnonzero(np.asarray(mask))
        return f"{self.name}, {name_rows(self.rows[found])}: {what}".strip() if len(found) else ""

    @cached_property
    def _plain(self) -> dict[str, np.ndarray | None]:
        return {}

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(cells.column_key(name), []).append(name)
        return names


def _blanked(text: pa.Array, unknown: np.ndarray) -> pa.Array:
    return pc.if_else(unknown, pa.scalar("", text.type), text) if unknown.any() else text


def name_rows(rows: Sequence[Any] | np.ndarray | pd.Index) -> str:
    """Such as "row 3" or "rows 3, 9, 10, 11, 12 and 40 more"."""
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(row) for row in rows[:5])}{more}"
