"""From a table of contacts to `Links`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._data.links import Links, add_up, row_codes
from pals_pyro._data.table_options import TableOptions
from pals_pyro._errors import PalsError, examples
from pals_pyro._io import cells
from pals_pyro._io.table import Table, name_rows

_DROP = "drop those contacts with --drop-unknown-contacts (in Python, drop_unknown_contacts=True)"


class Roster:
    """The ids in one column of a table, each of which must be there once."""

    def __init__(self, table: Table, column: str) -> None:
        codes, text = table.distinct_ids(column)
        self.table, self.column, self.text = table, column, text.take(codes)
        self.keys = cells.to_keys(self.text)
        if pc.count_distinct(self.text).as_py() < len(table):
            repeated = pd.Series(table.text(column)).duplicated(keep=False)
            table.refuse(repeated, column, "repeats ids", "Give each one row, or an id of its own.")

    def index(self, name: str) -> pd.Index:
        """The ids for results: the text of a file, or the values of a data frame."""
        typed = self.table.raw(self.column)
        if isinstance(self.table.rows, np.ndarray) and pd.api.types.is_string_dtype(typed):
            return pd.Index(self.text.to_numpy(zero_copy_only=False), name=name)
        values = typed.to_numpy() if isinstance(typed.dtype, pd.CategoricalDtype) else typed
        return pd.Index(values, name=name, tupleize_cols=False)

    def locate(self, table: Table, column: str) -> np.ndarray:
        """The position here of each id in another table, and -1 where it is blank or absent."""
        codes, text = table.distinct_ids(column, allow_blank=True)
        found = pc.index_in(text, self.text)
        if found.null_count:
            found = pc.coalesce(found, pc.index_in(cells.to_keys(text), self.keys))
        return found.fill_null(-1).to_numpy()[codes]

    def holds(self, cell: str) -> bool:
        """Whether `cell` is one of the ids."""
        key = cells.to_keys(cells.tidy(pa.array([cell], self.text.type)))[0]
        return pc.index(self.keys, key).as_py() >= 0

    def lookalike(self, absent: list[str]) -> str:
        """A hint, if an `absent` id differs from one here only in case, punctuation or leading zeros."""
        loose = {_loosely(text): text for text in self.text.to_pylist()}
        for text in absent[:1000]:
            if _loosely(text) and (near := loose.get(_loosely(text))):
                return f"Ids are compared as text, so {text!r} is not {near!r}. "
        return ""


def _loosely(text: str) -> str:
    return "".join(filter(str.isalnum, text)).casefold().lstrip("0")


def match_contacts(
    table: Table, ends: list[tuple[str, Roster]], drop_unknown: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each row's source and target, one of which is -1 in a row that is dropped."""
    source, target = (roster.locate(table, column) for column, roster in ends)
    lost = (source < 0) | (target < 0)
    if not lost.any():
        return source, target
    absent, where, hint = [], [], ""
    blank = np.zeros(len(table), dtype=bool)
    for (column, roster), found in zip(ends, (source, target), strict=True):
        text = table.text(column)
        blank |= text == ""
        if not drop_unknown:
            table.refuse(text == "", column, "is blank", f"Fill in the id, or {_DROP}.")
        if missing := [name for name in pd.unique(text[found < 0]) if name]:
            absent += missing
            where.append(f"column {column!r}: not in {roster.table.name}")
            hint = hint or roster.lookalike(missing)
    absent = list(dict.fromkeys(absent))
    if not drop_unknown or (absent and lost.all()):
        fix = "Check the id columns." if drop_unknown else f"Add or correct them, or {_DROP}."
        raise PalsError(
            f"{table.name}, {name_rows(table.rows[np.flatnonzero(lost)])}: {lost.sum():,} of {len(table):,} "
            f"contacts name {count(len(absent), 'unknown id')}: {examples(absent)} ({'; '.join(where)}). "
            f"{hint}{fix}"
        )
    if blank.any():
        notes.append(f"Dropped {count(blank.sum(), 'contact row')} with a blank id.")
    if (lost & ~blank).any():
        notes.append(
            f"Dropped {count((lost & ~blank).sum(), 'contact row')} naming unknown ids: {examples(absent)}. "
            f"{hint}".strip()
        )
    return source, target


def _times(table: Table, column: str, used: np.ndarray) -> np.ndarray:
    """The length of each contact. Rows that are not `used` may be blank."""
    if not len(table):
        return np.zeros(0)
    values = table.raw(column)
    times = values.dt.total_seconds().to_numpy() if values.dtype.kind == "m" else table.numbers(column)
    fix = "Give each contact's length, from 0 up, or fit without contact times."
    table.refuse(used & ~(times >= 0), column, "is blank or negative", fix)
    return times


def merge_contacts(
    table: Table, rows: Links, owner: np.ndarray, options: TableOptions, notes: list[str]
) -> Links:
    """The usable `rows` of `table`, with repeats merged, and in both directions unless they are directed.

    A row's source or target is −1 if it is to be dropped. `owner` holds the person of each spreader row.
    """
    known = (rows.source >= 0) & (rows.target >= 0)
    keep = known & (owner[rows.source] != rows.target)
    if own := known.sum() - keep.sum():
        notes.append(f"Dropped {count(own, 'contact row')} of a person with themselves.")
    if options.contact_time is not None:
        rows = replace(rows, time=_times(table, options.contact_time, keep))
    rows = rows.take(keep)
    keys, mirrored = _keys(rows, len(owner))
    keys, first, totals = add_up(keys, rows.time)
    if repeats := len(rows) - len(keys):
        added = "" if totals is None else ", adding up the times"
        notes.append(f"Merged {count(repeats, 'repeated contact row')}{added}.")
    if options.directed or not len(keys):
        return replace(rows.take(first), time=totals)

    both, origin, sums = add_up(
        np.append(keys, mirrored(keys)), None if totals is None else np.tile(totals, 2)
    )
    if twice := (2 * len(keys) - len(both)) // 2:
        rule = "" if totals is None else ", adding up the times"
        if totals is not None and len(both) == len(keys) and np.allclose(sums, 2 * totals, atol=0):
            sums, rule = sums / 2, "; the two halves mirror each other, so each time counts once"
        notes.append(f"Merged {count(twice, 'pair')} listed as both A-B and B-A{rule}.")
    rows, turned = rows.take(first[origin % len(keys)]), origin >= len(keys)
    source, target = np.where(turned, [rows.target, rows.source], [rows.source, rows.target])
    return replace(rows, source=source, target=target, time=sums)


def _keys(rows: Links, width: int) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """A number that equal rows share, and the function that gives it for their other direction."""
    source, target = rows.source.astype(np.int64), rows.target.astype(np.int64)
    if not rows.features.shape[1] and np.isinf(rows.start).all() and np.isinf(rows.end).all():
        return target * width + source, lambda keys: keys % width * width + keys // width
    ends = np.sort([source, target], axis=0)
    meeting = pd.DataFrame(np.column_stack([*ends, rows.start, rows.end]))
    if rows.features.shape[1]:  # pandas 2.2 warns of joining an empty table
        meeting = pd.concat([meeting, rows.features], axis=1)
    return 2 * row_codes(meeting) + (source > target), lambda keys: keys ^ 1


def count(number: int, thing: str) -> str:
    """Such as "1 pair" or "1,200 pairs"."""
    return f"{number:,} {thing}{'s' * (int(number) != 1)}"
