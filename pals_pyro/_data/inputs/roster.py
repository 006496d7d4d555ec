"""The ids of a table, and how the ids in other tables find them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io import cells
from pals_pyro._io.table import Table


class Roster:
    """The ids in one column of a table, each of which must be there once."""

    def __init__(self, table: Table, column: str) -> None:
        codes, text = table.distinct_ids(column)
        self.table, self.column, self.text = table, column, text.take(codes)
        self.keys = cells.to_keys(self.text)
        if pc.count_distinct(self.text).as_py() < len(table):
            repeated = pd.Series(table.text(column)).duplicated(keep=False)
            table.refuse(repeated, column, "repeats ids", "Give each one row, or an id of its own.")
        # NA, Nan and Nat can be people. The other spellings of a blank can't.
        blank = (cells.is_missing(text) | cells.is_error(text)) & ~cells.matches(text, "(?i)na[nt]?")
        fix = "Every contact that names it goes to this person. Give them a real id."
        table.doubt(blank[codes], column, "has an id that looks like a blank", fix)

    def __len__(self) -> int:
        return len(self.text)

    def index(self, name: str) -> pd.Index:
        """The ids for results: the text of a file, or the values of a data frame."""
        typed = self.table.raw(self.column)
        if isinstance(self.table.rows, np.ndarray):
            if pd.api.types.is_string_dtype(typed):
                return pd.Index(self.text.to_numpy(zero_copy_only=False), name=name)
            if typed.dtype.kind == "f" and not (typed % 1).any():  # SPSS has no integers
                typed = typed.astype(np.int64)
        values = typed.to_numpy() if isinstance(typed.dtype, pd.CategoricalDtype) else typed
        return pd.Index(values, name=name, tupleize_cols=False)

    def locate(self, table: Table, column: str) -> np.ndarray:
        """The position here of each id in another table, and -1 where it is blank or absent."""
        codes, text = table.distinct_ids(column, allow_blank=True)
        return self.positions(text)[codes]

    def positions(self, text: pa.Array | list[str]) -> np.ndarray:
        """The position here of each of these ids, or -1."""
        if isinstance(text, list):
            text = cells.tidy(pa.array(text, self.text.type))
        found = pc.index_in(text, self.text)
        if found.null_count:
            found = pc.coalesce(found, pc.index_in(cells.to_keys(text), self.keys))
        return found.fill_null(-1).to_numpy()

    def share(self, table: Table, column: str) -> float:
        """Of the filled cells in a column of another table, the share that are ids here."""
        codes, text = table.distinct(column)
        found = self.positions(text) >= 0
        filled = found | ~table.vocabulary(column).unknown(text)
        return float(found[codes].sum() / max(filled[codes].sum(), 1))

    def lookalike(self, absent: list[str]) -> str:
        """A hint, if an `absent` id differs from one here only in case, punctuation or leading zeros."""
        loose = {_loosely(text): text for text in self.text.to_pylist()}
        for text in absent[:1000]:
            if _loosely(text) and (near := loose.get(_loosely(text))):
                return f"Ids are compared as text, so {text!r} is not {near!r}. "
        return ""


def _loosely(text: str) -> str:
    return "".join(filter(str.isalnum, text)).casefold().lstrip("0")
