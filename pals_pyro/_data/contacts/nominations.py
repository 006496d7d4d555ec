"""Rows in which one person names several contacts, in a column each or all in one cell."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from pals_pyro._data.features.names import name_words
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._errors import count, examples
from pals_pyro._io.table import Table

_UNNAMED = ("column", "unnamed")  # what this package and pandas call a column with no name


def widen(
    table: Table, source: str, target: str, spare: list[str], rows: Roster, persons: Roster
) -> tuple[list[str], list[str]]:
    """The two columns, each with those that continue it. Only `spare` columns can."""
    if _stem(source) == _stem(target):  # then a third, as in V1, V2 and V3, could be anything
        return [source], [target]
    after = table.columns[table.columns.index(target) + 1 :]
    unnamed = [name for name in takewhile(lambda name: _stem(name) in _UNNAMED, after) if name in spare]
    return series(table, source, rows), [
        *series(table, target, persons),
        *further_names(table, unnamed, persons),
    ]


def further_names(table: Table, further: list[str], persons: Roster) -> list[str]:
    """Of these `further` columns with no name, those in which a row names more contacts of one person.

    Numbers there could as well be weights, which no row would lack.
    """
    if not further or persons.share(table, further[0]) <= 0.5:
        return []
    filled = np.column_stack([table.filled(name) for name in further])
    is_ragged = not filled[:, -1].all() and (filled[:, :-1] >= filled[:, 1:]).all()
    if table.plain_numbers(further[0]) is None:
        return further if is_ragged else [name for name in further if persons.share(table, name) > 0.5]
    return further if is_ragged and pd.Series(table.text(table.columns[0])).is_unique else []


def _stem(name: str) -> str:
    return re.sub(r"\s+", " ", re.sub(r"\d+", " ", name_words(name))).strip()


def series(table: Table, column: str, roster: Roster) -> list[str]:
    """`column` and those numbered like it, such as friend1 and friend2, that hold ids too."""
    alike = [name for name in table.unique_columns if name != column and _stem(name) == _stem(column)]
    if _stem(column) in ("", *_UNNAMED) or not any(roster.share(table, name) for name in alike):
        return [column]
    return [column, *alike]


def one_name_a_row(table: Table, columns: list[str], roster: Roster, notes: list[str]) -> Table:
    """A row for each id in these columns, under the first one's name. A cell can list several."""
    if len(columns) == 1 and (roster.locate(table, columns[0]) >= 0).all():
        return table
    named = []
    for column in columns:
        codes, text = table.distinct_ids(column, allow_blank=True)
        found, lists = roster.positions(text) >= 0, text.to_pylist()
        blank = ~found & table.vocabulary(column).unknown(text)
        lists = [
            [] if blank[k] else [cell] if found[k] else _split(cell, roster) for k, cell in enumerate(lists)
        ]
        named.append(pd.Series(lists, dtype=object).take(codes).reset_index(drop=True).explode().dropna())
    names = pd.concat(named).sort_index(kind="stable")
    if len(columns) == 1 and names.index.is_unique:
        return table
    notes.append(
        f"{table.name}: read {count(len(names), 'contact')} from the ids in {examples(columns, 10)}."
    )
    table = table.take(names.index.to_numpy())
    return replace(table, frame=table.frame.drop(columns=columns).assign(**{columns[0]: names.to_numpy()}))


def _split(cell: str, roster: Roster) -> list[str]:
    parts = [part for part in re.split(r"\s*[;,|]\s*" if re.search("[;,|]", cell) else r"\s+", cell) if part]
    return parts if len(parts) > 1 and (roster.positions(parts) >= 0).mean() > 0.5 else [cell]
