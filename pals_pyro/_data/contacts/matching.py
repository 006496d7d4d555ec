"""Find the people whom a table of contacts or stays names, and say what is wrong where most are not found."""

import numpy as np
import pandas as pd

from pals_pyro._data.inputs.roster import Roster
from pals_pyro._errors import PalsError, count, examples, flag, warn
from pals_pyro._io.outliers import is_placeholder
from pals_pyro._io.table import Table
from pals_pyro._io.text_table import name_rows

_SAMPLE = 1000  # rows, in which to look for what a column holds


def match_rows(
    table: Table, ends: list[tuple[str, Roster]], thing: str, drop_unknown: bool, notes: list[str]
) -> list[np.ndarray]:
    """For each column in `ends`, each row's position in its roster. One is -1 in a `thing` that is dropped."""
    found = [roster.locate(table, column) for column, roster in ends]
    lost = np.any([each < 0 for each in found], axis=0)
    if not lost.any():
        return found
    absent, where, hint, blanks = [], [], "", {}
    for (column, roster), each in zip(ends, found, strict=True):
        blanks[column] = (each < 0) & ~table.filled(column)
        if missing := list(pd.unique(table.text(column)[(each < 0) & ~blanks[column]])):
            absent += missing
            where.append(f"column {column!r}: not in {roster.table.name}")
            hint = hint or roster.lookalike(missing)
    absent, blank = list(dict.fromkeys(absent)), np.any(list(blanks.values()), axis=0)
    most, unknown = lost.mean() > 0.5, lost & ~blank
    drop = f"drop those {thing}s with {flag('drop_unknown_contacts')}"
    looks = _looks_like(table, ends, found, blanks, hint) if most else ""
    if len(absent) < 4 and (codes := list(filter(is_placeholder, absent))):
        hint += f"If {codes[0]!r} stands for nobody, name it with {flag('missing')}. "
    if not drop_unknown:
        for column, mask in blanks.items():
            table.refuse(mask, column, "is blank", looks or f"Fill in the id, or {drop}.")
    if absent and (not drop_unknown or lost.all()):
        rows = pd.Index(table.rows[np.flatnonzero(lost)]).unique()  # a row of a matrix holds many contacts
        raise PalsError(
            f"{table.name}, {name_rows(rows)}: {lost.sum():,} of {len(table):,} "
            f"{thing}s name {count(len(absent), 'unknown id')}: {examples(absent)} ({'; '.join(where)}). "
            f"{hint}{looks or f'Add or correct them, or {drop}.'}"
        )
    if blank.any():
        notes.append(f"Dropped {count(blank.sum(), f'{thing} row')} with a blank id.")
    if unknown.any():
        dropped = f"Dropped {count(unknown.sum(), f'{thing} row')} naming unknown ids: {examples(absent)}."
        notes.append(f"{dropped} {hint}".strip())
        if unknown.sum() > (~blank).sum() / 2:
            warn(
                f"{table.name}: only {(~lost).sum():,} of {len(table):,} rows are left. {dropped} {hint}{looks}"
            )
    return found


def columns_of_ids(table: Table, roster: Roster) -> list[str]:
    """The columns that mostly hold ids, and are not a few small numbers that happen to be ids."""
    head = table.take(np.arange(min(len(table), _SAMPLE)))
    held = {
        name: len(head.distinct(name)[1]) for name in head.unique_columns if roster.share(head, name) > 0.5
    }
    most = max(held.values(), default=0)
    return [name for name, n in held.items() if 3 * n >= most or head.plain_numbers(name) is None]


def _looks_like(
    table: Table,
    ends: list[tuple[str, Roster]],
    found: list[np.ndarray],
    blanks: dict[str, np.ndarray],
    hint: str,
) -> str:
    """What a table seems to be, most of whose rows name nobody."""
    column, roster = ends[np.argmin([(each >= 0).sum() for each in found])]
    people, others = roster.table, [name for name, _ in ends if name != column]
    if blanks[column].mean() > 0.5:
        return (
            "That is most rows, so it looks like a line list that says who infected whom. Contacts known only for "
            "cases give away the outcome: list everyone's contacts, and leave out the rows that name none."
        )
    if hint:
        return "Check the id columns, and write the ids alike in both tables."
    named = pd.unique(table.text(column)[~blanks[column]])
    for other in people.unique_columns:
        values = pd.Series(people.text(other))
        if (
            other != people.find(roster.column)
            and values.is_unique
            and pd.Index(named).isin(values).mean() > 0.5
        ):
            return (
                f"They look like the column {other!r} of {people.name}. Use --id {other!r} (in Python, id=)."
            )
    better = [name for name in columns_of_ids(table, roster) if name != column]
    if others and len(better) > 1:
        return f"The ids look to be in other columns: use --source {better[0]!r} --target {better[1]!r}."
    if set(named) <= set(map(str, range(len(people) + 1))):
        return f"They look like row numbers. Check the id columns, and write the ids that {people.name} has."
    if others and others[0] in better and roster.share(table, column) < 0.05:
        return (
            f"It looks like a list of people and the places or groups they were in. Put {column!r} in "
            f"{people.name} and name it with {flag('share')}, or give dated stays with {flag('stays')}."
        )
    return f"It looks like a table of other people than those in {people.name}. Check the id columns and the files."
