"""Contacts that come as a matrix, whole or melted into a row for every pair."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.names import name_words
from pals_pyro._data.roster import Roster
from pals_pyro._errors import PalsError, count, flag, warn
from pals_pyro._io import cells
from pals_pyro._io.table import Table

_WEIGHT = re.compile(
    r"(.* )?(weights?|value|freq|frequency|counts?|n|ties?|links?|edges?|contacts?|met|duration|seconds|minutes|hours)"
    r"|(column |v)?[03]"
)


def unstack_matrix(
    table: Table, rows: Roster, persons: Roster, names: list[str], notes: list[str]
) -> Table | None:
    """If `table` is a matrix with ids along its sides, its cells that are not 0 under the three column `names`."""
    if (found := _labelled(table, rows, persons)) is None:
        n_rows, n_columns = len(table) + table.has_header, table.frame.shape[1]
        if n_rows == len(persons) and n_columns == len(rows) > 3 and _all_numbers(table):
            raise PalsError(
                f"{table.name} looks like a matrix of contacts, with no ids. Put them in its first row and first "
                "column, or list one contact per row, under the header source,target."
            )
        return None
    body, down, across = found
    values = [_weights(body, name, down == label) for name, label in zip(body.columns, across, strict=True)]
    row = np.concatenate([at for at, _ in values])
    ends = [down[row], np.repeat(across, [len(at) for at, _ in values])]
    if turned := rows is not persons and (rows.positions(list(across)) >= 0).mean() > 0.5:
        ends.reverse()  # the views are along the top
    notes.append(
        f"{table.name} looks like a matrix of contacts, and was read as one: each cell that is not 0 or blank is a "
        f"contact, from its {'column to its row' if turned else 'row to its column'}."
    )
    if len(row) >= len(down) * (len(across) - 1) > 6 and not names[2]:
        warn(
            f"{table.name} has no cell of 0, so everyone meets everyone. If these are distances, write 0 where people "
            f"did not meet. If they are lengths of contact, add {flag('contact_time')} with any name."
        )
    frame = pd.DataFrame(dict(zip(names, [*ends, np.concatenate([each for _, each in values])], strict=True)))
    return replace(table, frame=frame, rows=body.rows[row], has_header=True)


def _labelled(table: Table, rows: Roster, persons: Roster) -> tuple[Table, np.ndarray, np.ndarray] | None:
    """The cells of a matrix, and the labels down its side and across its top."""

    def share(labels: list[str]) -> float:
        return max((roster.positions(labels) >= 0).mean() for roster in (rows, persons))

    if len(table) < 2 or table.frame.shape[1] < 2:
        return None
    header = table.columns if table.has_header else [cells.as_text(cell) for cell in table.frame.iloc[0]]
    header = max(header, [re.sub(r"^X(?=\d)", "", label) for label in header], key=share)  # R's prefix
    if share(header[1:]) <= 0.5 or len(set(header)) < len(header) or len(table) > 1000 * len(header):
        return None
    table = table.take(slice(int(not table.has_header), None))  # the labels may have passed for a row of data
    table.frame.columns = [f"column {k + 1}" for k in range(len(header))]
    index = [cells.as_text(label) for label in table.rows] if isinstance(table.rows, pd.Index) else []
    if index and index != list(map(str, range(len(table)))) and share(index) > 0.5:
        body, down, across = table, index, header
    elif share(header[:1]) == 0 and not header[0].isdigit():
        body, down, across = (
            replace(table, frame=table.frame.iloc[:, 1:]),
            list(table.text("column 1")),
            header[1:],
        )
    elif len(table) == len(header) and len(set(map(str, np.diag(table.frame)))) == 1:
        body, down, across = table, header, header
    else:
        return None
    if across[-1].strip().isdigit():
        # Then a list of contacts could pass for a matrix, but for its shape and its zeros.
        short, long = sorted([len(down), len(across)])
        has_zeros = any((_zeros(body, each) | ~body.filled(each)).any() for each in body.columns[:3])
        is_matrix = short > 2 and 2 * short >= long and has_zeros
    else:
        is_matrix = persons.share(body, body.columns[0]) < 0.5
    return (
        (body, np.array(down, object), np.array(across, object)) if is_matrix and share(down) > 0.5 else None
    )


def _all_numbers(table: Table) -> bool:
    return bool(
        table.frame.head(100)
        .map(lambda cell: re.fullmatch(r"[\d.,\s]*", str(cell)) is not None)
        .all(axis=None)
    )


def _weights(table: Table, column: str, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a contact in this column, other than a person's `own`, and their values."""
    values = table.numbers(column, lenient=True)
    if (unread := np.isnan(values) & ~own).any():
        codes, text = table.values(column)
        states = np.where(cells.matches(text, "(?i)x"), 1.0, table.vocabulary(column).states(text, sure=True))
        values = np.where(unread, np.where(cells.matches(text, ""), 0.0, states)[codes], values)
    fix = f"Give 0 or a blank for no contact, or name your code for that with {flag('missing')}."
    table.refuse(~own & ~(values >= 0), column, "of the matrix is not a number from 0 up", fix)
    rows = np.flatnonzero(~own & (values > 0))
    return rows, values[rows]


def melted_zeros(
    table: Table, source: np.ndarray, target: np.ndarray, used: Collection[str], notes: list[str]
) -> np.ndarray:
    """The rows that say two people did not meet, in a table with a row for every pair.

    `source` and `target` are people, or −1. Only the columns that are not `used` can say so.
    """
    zeros = {
        name: zero
        for name in table.unique_columns
        if name not in used and (zero := _zeros(table, name)).any()
    }
    known = (source >= 0) & (target >= 0)
    if not zeros or not known.any():
        return np.zeros(len(table), bool)
    low, high = np.sort([source[known], target[known]], axis=0).astype(np.int64)
    n_people, n_pairs = (
        len(np.union1d(low, high)),
        len(np.unique((low * (high.max() + 1) + high)[low < high])),
    )
    every_pair = n_people > 2 and n_pairs >= 0.9 * n_people * (n_people - 1) / 2
    weights = [name for name in zeros if _WEIGHT.fullmatch(name_words(name))]
    has_diagonal = len(np.unique(low[low == high])) == n_people
    if every_pair and len(sure := weights or list(zeros) * has_diagonal) == 1:
        notes.append(
            f"{table.name} has a row for every pair, as a melted matrix does. "
            f"Dropped {count((zeros[sure[0]] & known & (source != target)).sum(), 'row')} whose {sure[0]!r} is 0."
        )
        return zeros[sure[0]]
    for name in zeros if every_pair and n_people > 5 else weights:
        if zeros[name].mean() > 0.5:
            warn(
                f"{table.name}: column {name!r} is 0 in {zeros[name].sum():,} of {len(table):,} rows, and every row "
                f"counts as a contact. If 0 means that they did not meet, delete those rows, or name the column with "
                f"{flag('contact_time')}."
            )
    return np.zeros(len(table), bool)


def _zeros(table: Table, column: str) -> np.ndarray:
    """Where a column of numbers, or of yes and no, says 0 or no. If it never does, where it is blank."""
    codes, text = table.known(column)
    states, blank = table.vocabulary(column).states(text), cells.matches(text, "")
    number = cells.matches(text, r"\d[\d.,]*(e[-+]?\d+)?")
    if blank.all() or (np.isnan(states) & ~number & ~blank).any():
        return np.zeros(len(table), bool)
    return (states == 0 if (states == 0).any() else blank)[codes]
