"""A table of contacts in any of its usual shapes, as one pair to a row."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.matching import columns_of_ids
from pals_pyro._data.contacts.matrices import unstack_matrix
from pals_pyro._data.contacts.nominations import further_names, one_name_a_row, series, widen
from pals_pyro._data.features.names import name_words
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._data.table_options import TableOptions, columns_named
from pals_pyro._errors import PalsError, examples, warn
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
    used = set(map(column_key, options.contact_columns))
    spare = [name for name in table.unique_columns if column_key(name) not in used]
    if not all(map(table.has, [*sources, *targets])):
        names = [*_ROLES, options.contact_time or ""]
        if (unstacked := unstack_matrix(table, rows, persons, names, notes)) is not None:
            return Pairs(unstacked, *_ROLES, [])
        sources, targets = _guess_ends(table, persons, sources, targets, spare, notes)
    if not table.has_header:
        notes.append(
            f"{table.name} has no header, so its columns are called 'column 1', 'column 2' and so on."
        )
    sources, targets = ([table.find(name) for name in each] for each in (sources, targets))
    if len(sources) > 1 and len(targets) > 1:
        raise PalsError("Only one of source and target can name several columns. Give the other just one.")
    if table.has_header and len(sources) == len(targets) == 1:
        sources, targets = widen(table, sources[0], targets[0], spare, rows, persons)
    ends = [*sources, *targets]
    _warn_of_other_ids(
        table, rows, persons, ends, [name for name in spare if name not in (*ends, options.id)]
    )
    named, roster = (sources, rows) if len(sources) > 1 else (targets, persons)
    return Pairs(one_name_a_row(table, named, roster, notes), sources[0], targets[0], ends)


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
    table: Table, persons: Roster, sources: list[str], targets: list[str], spare: list[str], notes: list[str]
) -> tuple[list[str], list[str]]:
    """The columns of sources and of targets, where the table lacks some of those that were named."""
    columns, held = table.unique_columns, [name for name in columns_of_ids(table, persons) if name in spare]
    if [*sources, *targets] == list(_ROLES) and len(columns) > 1:
        if ends := _after_a_time(table, persons, held):
            notes.append(
                f"{table.name} looks like a sensor log, with the time first, "
                f"so it was read as with --source {ends[0]!r} --target {ends[1]!r}."
            )
            return ends[:1], ends[1:]
        if not table.has_header:
            further = further_names(table, [name for name in columns[2:] if name in spare], persons)
            return columns[:1], [columns[1], *further]
        named = [name for name in held if len(series(table, name, persons)) > 1]
        ego = [name for name in held if name not in named][:1]
        if ego and named and set(named) <= set(series(table, named[0], persons)):
            return ego, named[:1]
    if not table.has_header:
        sources = sources if all(map(table.has, sources)) else ["column 1"]
        return sources, targets if all(map(table.has, targets)) else ["column 2"]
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
    found = persons.share(table, first)
    is_time = (
        table.has_header or (found < 0.2 and len(table) > 1) or (found <= 0.5 and _could_be_a_log(table))
    )
    return ends if is_time else []


def _could_be_a_log(table: Table) -> bool:
    """Whether the first of three columns of numbers rises, and the other two always differ, as two ends do."""
    times, one, other = (table.plain_numbers(name) for name in table.columns[:3])
    if times is None or one is None or other is None:
        return False
    return bool((np.diff(times) >= 0).all() and (one != other).all())


def _warn_of_other_ids(
    table: Table, rows: Roster, persons: Roster, ends: list[str], unread: list[str]
) -> None:
    """Of an `unread` column that looks as if it names more contacts."""
    if not unread or table.nodes is not None:
        return
    others = [name for name in columns_of_ids(table, persons) if name in unread]
    if not others or rows.share(table, ends[0]) <= 0.5:
        return
    if ends == ["column 1", "column 2"] and others[0] == "column 3" and _could_be_a_log(table):
        first, second, third = (pd.Series(table.text(name)) for name in table.columns[:3])
        # A time can equal an id, or be none, or take few values. A source seldom does.
        if (first == second).any() or rows.share(table, ends[0]) < 1 or 3 * first.nunique() < third.nunique():
            warn(
                f"{table.name} was read as source, target and a number. If its first column is a time, as in a "
                "sensor log, add --source 'column 2' --target 'column 3' (in Python, source= and target=)."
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
