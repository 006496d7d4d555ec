"""From a table of contacts to `Links`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.checks.codes import warn_of_codes
from pals_pyro._data.contacts.links import Links, add_up, row_codes
from pals_pyro._data.contacts.melted import melted_zeros
from pals_pyro._data.table_options import TableOptions
from pals_pyro._data.times.reader import TimeReader
from pals_pyro._errors import count
from pals_pyro._io import cells
from pals_pyro._io.table import Table


def _times(table: Table, column: str, used: np.ndarray) -> np.ndarray:
    """The length of each contact. Rows that are not `used` may be blank."""
    if not len(table):
        return np.zeros(0)
    times = table.lengths(column)
    fix = "Give each contact's length, from 0 up, or fit without contact times."
    table.refuse(used & ~(times >= 0), column, "is blank or negative", fix)
    warn_of_codes(table, column, np.where(used & (times > 0), times, np.nan))
    return times


def contact_spans(
    table: Table, options: TableOptions, reader: TimeReader, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When each contact starts and ends. A blank is open, and with no column of ends a row ends as it starts.

    With one end unknown, a contact is sure only at the other. With no time that is sure, its start is NaN.
    """
    starts, ends = reader.spans(table, options.contact_start, options.contact_end, used)
    if options.contact_end is None:
        ends = starts
    unknown, sure = starts.unknown | ends.unknown, np.fmin(starts.values, ends.values)
    for rows, what in (
        (
            used & unknown & ~np.isnan(sure),
            "with an unknown start or end, counted only at the time that is known",
        ),
        (used & unknown & np.isnan(sure), "at an unknown time, dropped"),
    ):
        fix = "Fill in the times, or blank those that are open."
        table.warn(rows, f"{count(rows.sum(), 'contact')} {what}. That hides who was exposed. {fix}")
    start = np.where(unknown, sure, np.where(np.isnan(starts.values), -np.inf, starts.values))
    return start, np.where(unknown, sure, np.where(np.isnan(ends.values), np.inf, ends.values))


def without_zero_times(table: Table, column: str, rows: Links, notes: list[str]) -> Links:
    """The `rows` of `table`, with a source of −1 where the time is 0. The other times need not be readable."""
    codes, text = table.known(column)
    zero = cells.matches(text, r"(0 days )?0[0.,:]*( ?[a-z]+)?")[codes]
    _note_zeros(zero.sum(), notes)
    return replace(rows, source=np.where(zero, -1, rows.source))


def _note_zeros(number: int, notes: list[str]) -> None:
    if number:
        notes.append(f"Dropped {count(number, 'contact row')} whose time is 0.")


def merge_contacts(
    table: Table, ends: list[str], rows: Links, host: np.ndarray, options: TableOptions, notes: list[str]
) -> Links:
    """The usable `rows` of `table`, with repeats merged, and in both directions unless they are directed.

    A row's source or target is −1 if it is to be dropped. `ends` are their columns, and `host` holds the
    person of each spreader row.
    """
    known = (rows.source >= 0) & (rows.target >= 0)
    keep = known & (host[rows.source] != rows.target)
    if own := known.sum() - keep.sum():
        notes.append(f"Dropped {count(own, 'contact row')} of a person with themselves.")
    if options.contact_time is not None:
        rows = replace(rows, time=_times(table, options.contact_time, keep))
        _note_zeros((keep & (rows.time == 0)).sum(), notes)
        keep &= rows.time != 0
    else:
        used = [*ends, *map(table.find, options.contact_columns)]
        keep &= ~melted_zeros(table, np.where(known, host[rows.source], -1), rows.target, used, notes)
    rows = rows.take(keep)
    keys, mirrored = _keys(rows, len(host))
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
