"""A table of contacts in any of its usual shapes, as one pair to a row."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._data.matching import columns_of_ids
from pals_pyro._data.matrices import unstack_matrix
from pals_pyro._data.names import name_words
from pals_pyro._data.roster import Roster
from pals_pyro._data.table_options import TableOptions, columns_named
from pals_pyro._errors import PalsError, count, examples, warn
from pals_pyro._io.cells import column_key
from pals_pyro._io.table import Table

_ROLES = ("source", "target")


class Pairs(NamedTuple):
    table: Table
    source: str
    target: str
    ends: list[str]  # the columns of the original that they came from


def as_pairs(table: Table, rows: Roster, persons: Roster, options: TableOptions, notes: list[str]) -> Pairs:
    """`rows` holds the ids that a source can have, and `persons` those of a target."""
    table = _with_people_for_nodes(table, persons, options.id)
    sources, targets = (columns_named(table, role, getattr(options, role)) for role in _ROLES)
    if not all(map(table.has, [*sources, *targets])):
        names = [*_ROLES, options.contact_time or ""]
        if (unstacked := unstack_matrix(table, rows, persons, names, notes)) is not None:
            return Pairs(unstacked, *_ROLES, [])
        sources, targets = _guess_ends(table, persons, sources, targets, options, notes)
    if not table.has_header:
        notes.append(
            f"{table.name} has no header, so its columns are called 'column 1', 'column 2' and so on."
        )
    sources, targets = ([table.find(name) for name in each] for each in (sources, targets))
    if len(sources) > 1 and len(targets) > 1:
        raise PalsError("Only one of source and target can name several columns. Give the other just one.")
    if table.has_header and len(sources) == len(targets) == 1 and _stem(sources[0]) != _stem(targets[0]):
        sources, targets = _series(table, sources[0], rows), _series(table, targets[0], persons)
    ends = [*sources, *targets]
    _warn_of_other_ids(table, rows, persons, ends, options)
    named, roster = (sources, rows) if len(sources) > 1 else (targets, persons)
    return Pairs(_one_name_a_row(table, named, roster, notes), sources[0], targets[0], ends)


def _with_people_for_nodes(table: Table, persons: Roster, id: str) -> Table:
    """A graph's edges join nodes, such as igraph's n0 and n1, and the people's ids can be an attribute of those."""
    if (nodes := table.nodes) is None or not len(nodes):
        return table
    choices = [name for name in (id, "id", "node id", "name", "label") if nodes.has(name)]
    best = max(choices, key=lambda name: persons.share(nodes, name))
    if nodes.find(best) == "id":
        return table
    ids, person = Roster(nodes, "id"), nodes.text(best)
    found = {role: ids.locate(table, role) for role in _ROLES}
    ends = {role: np.where(at < 0, table.text(role), person[at]) for role, at in found.items()}
    return replace(table, frame=table.frame.assign(**ends))


def _guess_ends(
    table: Table,
    persons: Roster,
    sources: list[str],
    targets: list[str],
    options: TableOptions,
    notes: list[str],
) -> tuple[list[str], list[str]]:
    """The columns of sources and of targets, where the table lacks some of those that were named."""
    columns, held = table.unique_columns, columns_of_ids(table, persons)
    held = [name for name in held if column_key(name) not in _other_roles(options)]
    if [*sources, *targets] == list(_ROLES) and len(columns) > 1:
        if ends := _after_a_time(table, persons, held):
            notes.append(
                f"{table.name} looks like a sensor log, with the time first, "
                f"so it was read as with --source {ends[0]!r} --target {ends[1]!r}."
            )
            return ends[:1], ends[1:]
        if not table.has_header:
            return columns[:1], [columns[1], *_further_names(table, persons, options)]
        series = [name for name in held if len(_series(table, name, persons)) > 1]
        ego = [name for name in held if name not in series][:1]
        if ego and series and set(series) <= set(_series(table, series[0], persons)):
            return ego, series[:1]
    if not table.has_header:
        return tuple(  # type: ignore[return-value]
            names if all(map(table.has, names)) else [f"column {k}"]
            for k, names in enumerate([sources, targets], 1)
        )
    for role, names in zip(_ROLES, (sources, targets), strict=True):
        hint = f"Name the column with --{role} (in Python, {role}=)."
        if len(held) > 1:
            hint += f" The ids look to be in these: --source {held[0]!r} --target {','.join(held[1:])!r}."
        for name in names:
            table.find(name, hint)
    return sources, targets


def _after_a_time(table: Table, persons: Roster, held: list[str]) -> list[str]:
    """The two columns of ids that follow a time, as in the `t i j` of a sensor log."""
    first, *rest = table.unique_columns
    ends = [name for name in rest if name in held][:2]
    if len(ends) < 2 or (table.has_header and not re.fullmatch(r"t|.*(time|date).*", name_words(first))):
        return []
    found, theirs = persons.share(table, first), min(persons.share(table, name) for name in ends)
    times = table.plain_numbers(first)
    in_order = times is not None and (np.diff(times) >= 0).all()
    is_time = (
        table.has_header or (found == 0 and len(table) > 2) or (in_order and 1 - found > 2 * (1 - theirs))
    )
    return ends * bool(is_time)


def _could_be_a_log(table: Table) -> bool:
    """Whether the first of three columns rises, and the third is as like the second as two ends are."""
    times, one, other = (table.plain_numbers(f"column {k}") for k in (1, 2, 3))
    if times is None or one is None or other is None or len(table) < 20:
        return False
    is_odd_end = (times == one).any() or 3 * len(set(times)) < len(set(other))
    return bool((np.diff(times) >= 0).all() and is_odd_end and (one != other).all())


def _further_names(table: Table, persons: Roster, options: TableOptions) -> list[str]:
    """In a list with no header, the columns after the second, if each row names several contacts of one person.

    Numbers there could as well be weights, which no row would lack.
    """
    further = [name for name in table.columns[2:] if column_key(name) not in _other_roles(options)]
    if not further or persons.share(table, further[0]) <= 0.5:
        return []
    filled = np.column_stack([table.filled(name) for name in further])
    is_ragged = not filled[:, -1].all() and (filled[:, :-1] >= filled[:, 1:]).all()
    if table.plain_numbers(further[0]) is None:
        return further if is_ragged else [name for name in further if persons.share(table, name) > 0.5]
    return further if is_ragged and pd.Series(table.text("column 1")).is_unique else []


def _stem(name: str) -> str:
    return re.sub(r"\s+", " ", re.sub(r"\d+", " ", name_words(name))).strip()


def _series(table: Table, column: str, roster: Roster) -> list[str]:
    """`column` and those numbered like it, such as friend1 and friend2, that hold ids too."""
    alike = [name for name in table.unique_columns if name != column and _stem(name) == _stem(column)]
    if _stem(column) in ("", "column") or not any(roster.share(table, name) > 0.5 for name in alike):
        return [column]
    return [column, *alike]


def _other_roles(options: TableOptions) -> set[str]:
    return set(map(column_key, options.contact_columns))


def _warn_of_other_ids(
    table: Table, rows: Roster, persons: Roster, ends: list[str], options: TableOptions
) -> None:
    """Of a column that is not read, but looks as if it names more contacts."""
    if table.frame.shape[1] <= len(ends) or table.nodes is not None:
        return
    others = [
        name
        for name in columns_of_ids(table, persons)
        if name not in ends and column_key(name) not in _other_roles(options) | {column_key(options.id)}
    ]
    if not others or rows.share(table, ends[0]) <= 0.5:
        return
    if ends == ["column 1", "column 2"] and others[0] == "column 3" and _could_be_a_log(table):
        warn(
            f"{table.name} was read as source, target and a number. If its first column is a time, as in a sensor "
            "log, add --source 'column 2' --target 'column 3' (in Python, source= and target=)."
        )
    # Numbers can be ids by chance. A list of nominations has one row for each person, and no header to say more.
    could_nominate = (
        not table.has_header and ends[0] == "column 1" and pd.Series(table.text(ends[0])).is_unique
    )
    if others := [
        name
        for name in others
        if table.plain_numbers(name) is None or (could_nominate and persons.share(table, name) > 0.9)
    ]:
        warn(
            f"{table.name}: the ids in {examples(others)} were not read. If they are contacts too, "
            f"add --target {','.join([*ends[1:], *others])!r} (in Python, target=)."
        )


def _one_name_a_row(table: Table, columns: list[str], roster: Roster, notes: list[str]) -> Table:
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
