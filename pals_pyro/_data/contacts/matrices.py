"""Contacts that come as a matrix, with ids along its sides."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.melted import zeros_in
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._errors import PalsError, flag, warn
from pals_pyro._io import cells
from pals_pyro._io.table import Table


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
    return replace(table, frame=frame, rows=body.rows[row], has_header=True).take(
        np.argsort(row, kind="stable")
    )


def _labelled(table: Table, rows: Roster, persons: Roster) -> tuple[Table, np.ndarray, np.ndarray] | None:
    """The cells of a matrix, and the labels down its side and across its top."""

    def share(labels: list[str]) -> float:
        return max((roster.positions(labels) >= 0).mean() for roster in (rows, persons))

    if not 2 <= len(table) <= 1000 * table.frame.shape[1] or table.frame.shape[1] < 2:
        return None
    header = table.columns if table.has_header else [cells.as_text(cell) for cell in table.frame.iloc[0]]
    header = max(header, [re.sub(r"^X(?=\d)", "", label) for label in header], key=share)  # R's prefix
    body = table.take(slice(int(not table.has_header), None))  # the labels may have passed for a row of data
    body.frame.columns = [f"column {k + 1}" for k in range(len(header))]
    side, index = list(body.text("column 1")), [cells.as_text(label) for label in body.rows]
    is_square = len(side) > 2 and sorted(side) == sorted(header[1:])  # whether or not the labels are ids
    if not (is_square or share(header[1:]) > 0.5) or len(set(header)) < len(header):
        return None
    if isinstance(body.rows, pd.Index) and index != list(map(str, range(len(body)))) and share(index) > 0.5:
        down, across = index, header
    elif is_square or (share(header[:1]) == 0 and not header[0].isdigit() and share(side) > 0.5):
        body, down, across = replace(body, frame=body.frame.iloc[:, 1:]), side, header[1:]
    elif len(body) == len(header) and len(set(map(str, np.diag(body.frame)))) == 1:
        down, across = header, header
    else:
        return None
    if across[-1].strip().isdigit():
        # Then a list of contacts could pass for a matrix, but for its shape and its zeros.
        short, long = sorted([len(down), len(across)])
        has_zeros = any((zeros_in(body, each) | ~body.filled(each)).any() for each in body.columns[:3])
        is_matrix = short > 2 and 2 * short >= long and has_zeros
    else:
        is_matrix = persons.share(body, body.columns[0]) < 0.5
    return (body, np.array(down, object), np.array(across, object)) if is_matrix else None


def _all_numbers(table: Table) -> bool:
    return all(re.fullmatch(r"[\d.,\s]*", str(cell)) for cell in table.frame.head(100).to_numpy().ravel())


def _weights(table: Table, column: str, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a contact in this column, other than a person's `own`, and their values."""
    values = table.numbers(column, lenient=True)
    if (unread := np.isnan(values) & ~own).any():
        codes, text = table.values(column)
        states = np.where(cells.matches(text, "(?i)x"), 1.0, table.vocabulary(column).states(text, sure=True))
        values = np.where(unread, np.where(cells.is_blank(text), 0.0, states)[codes], values)
    fix = f"Give 0 or a blank for no contact, or name your code for that with {flag('missing')}."
    table.refuse(~own & ~(values >= 0), column, "of the matrix is not a number from 0 up", fix)
    rows = np.flatnonzero(~own & (values > 0))
    return rows, values[rows]
