"""Contacts between people who have a value in common, or who stayed in one place at one time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.links import GROUP, Links
from pals_pyro._data.contacts.matching import match_rows
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.features.columns import warn_of_twins
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._data.times.clock import TimeReader
from pals_pyro._errors import PalsError, count
from pals_pyro._io import limits
from pals_pyro._io.table import Table

STAY_COLUMNS = ("place", "start", "end")


def sharing(people: Table, column: str, notes: list[str]) -> Links:
    """A contact for each two people with the same value in `column`."""
    group, names = _groups(people, column)
    members = np.flatnonzero(group >= 0)
    members = members[np.argsort(group[members], kind="stable")]
    stop = np.searchsorted(group[members], group[members], side="right")
    one, other = _pairs(stop, group[members], names, people, column)
    blank = f"; {len(people) - len(members):,} people have none" if len(members) < len(people) else ""
    notes.append(f"Made {count(len(one), 'pair')} of people with the same {people.find(column)!r}{blank}.")
    links = Links.undated(members[np.append(one, other)], members[np.append(other, one)])
    others = np.bincount(group[members])[group[links.source]] - 1
    return replace(links, features=pd.DataFrame({GROUP: np.log(others)}))


def overlapping(
    stays: Table, people: Roster, id: str, reader: TimeReader, drop_unknown: bool, notes: list[str]
) -> Links:
    """A contact for each two stays of different people that overlap in one place, dated by the overlap."""
    for column in (id, *STAY_COLUMNS):
        stays.find(column, f"A table of stays has the columns {id}, {', '.join(STAY_COLUMNS)}.")
    (person,) = match_rows(stays, [(id, people)], "stay", drop_unknown, notes)
    if (person < 0).all():
        stays.refuse(person < 0, id, "is blank", "Fill in the ids, or check that this is their column.")
    place, names = _groups(stays, "place")
    if lost := ((person >= 0) & (place < 0)).sum():
        notes.append(f"Dropped {count(lost, 'stay')} with no place.")
    used = (person >= 0) & (place >= 0)
    start, end = reader.spans(stays, "start", "end", used)
    stays.refuse(
        used & np.isinf(start), "start", "is blank", "Say when each stay began. Its end may be blank."
    )

    rows = np.flatnonzero(used)
    rows = rows[np.lexsort([start[rows], place[rows]])]
    person, place, start, end = person[rows], place[rows], start[rows], end[rows]
    # A stay overlaps the later ones in its place that start by its end.
    times = np.unique(np.append(start, end))
    begun, ended = (place * len(times) + np.searchsorted(times, each) for each in (start, end))
    one, other = _pairs(np.searchsorted(begun, ended, side="right"), place, names, stays, "place")
    differ = person[one] != person[other]
    one, other = one[differ], other[differ]
    notes.append(f"Made {count(len(one), 'contact')} from overlapping stays.")
    return Links(
        person[np.append(one, other)],
        person[np.append(other, one)],
        np.tile(start[other], 2),
        np.tile(np.minimum(end[one], end[other]), 2),
        None,
        pd.DataFrame(index=pd.RangeIndex(2 * len(one))),
    )


def _groups(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, or −1 where it is unknown, and the groups' names."""
    groups = table.groups(column)
    warn_of_twins(table, column, groups.categories)
    group, names = pd.factorize(groups)
    return group.astype(np.int64), np.asarray(names)


def _pairs(
    stop: np.ndarray, group: np.ndarray, names: np.ndarray, table: Table, column: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each row k with the later ones before `stop[k]`. They are counted before any is made."""
    first = np.arange(len(stop)) + 1
    by_group = np.bincount(group, stop - first)
    if (total := by_group.sum()) > limits.PAIRS:
        largest = by_group.argmax()
        raise PalsError(
            f"{table.name}: column {table.find(column)!r} would make {total:,.0f} pairs of contacts, above the "
            f"limit of {limits.PAIRS:,}. Its largest group, {str(names[largest])!r}, has "
            f"{(group == largest).sum():,} rows. Use smaller groups, and leave the cell blank where it is unknown."
        )
    return expand(first, stop)
