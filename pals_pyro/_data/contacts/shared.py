"""Contacts between people who have a value in common, or who stayed in one place at one time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pals_pyro._data.checks.groups import check_groups
from pals_pyro._data.contacts.groups import Grouping
from pals_pyro._data.contacts.links import GROUP, Links
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.contacts.stays import Stays
from pals_pyro._errors import PalsError, count
from pals_pyro._io import limits


def sharing(groups: Grouping, notes: list[str]) -> Links:
    """A contact for each two people in one group."""
    check_groups(groups, groups.sizes)
    group, members = groups.codes, np.flatnonzero(groups.codes >= 0)
    members = members[np.argsort(group[members], kind="stable")]
    one, other = _pairs(np.searchsorted(group[members], group[members], side="right"), groups, members)
    blank = f"; {len(group) - len(members):,} people have none" if len(members) < len(group) else ""
    notes.append(f"Made {count(len(one), 'pair')} of people with the same {groups.name!r}{blank}.")
    links = Links.undated(members[np.append(one, other)], members[np.append(other, one)])
    return replace(links, features=pd.DataFrame({GROUP: np.log(groups.sizes[group[links.source]] - 1)}))


def overlapping(stays: Stays, notes: list[str]) -> Links:
    """A contact for each two stays of different people that overlap in one place, dated by the overlap."""
    rows, place = stays.placed, stays.places.codes
    if lost := (stays.person >= 0).sum() - len(rows):
        notes.append(f"Dropped {count(lost, 'stay')} with no place.")
    rows = rows[np.lexsort([stays.start[rows], place[rows]])]
    person, place, start, end = stays.person[rows], place[rows], stays.start[rows], stays.end[rows]
    # A stay overlaps the later ones in its place that start by its end.
    times = np.unique(np.append(start, end))
    begun, ended = (place * len(times) + np.searchsorted(times, each) for each in (start, end))
    one, other = _pairs(np.searchsorted(begun, ended, side="right"), stays.places, rows)
    differ = person[one] != person[other]
    one, other = one[differ], other[differ]
    notes.append(f"Made {count(len(one), 'contact')} from overlapping stays.")
    links = Links.undated(person[np.append(one, other)], person[np.append(other, one)])
    return replace(links, start=np.tile(start[other], 2), end=np.tile(np.minimum(end[one], end[other]), 2))


def _pairs(stop: np.ndarray, groups: Grouping, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each k of these `rows` with the later ones before `stop[k]`. They are counted before any is made."""
    first = np.arange(len(stop)) + 1
    by_group = np.bincount(groups.codes[rows], stop - first)
    if (total := by_group.sum()) > limits.PAIRS:
        largest = int(by_group.argmax())
        raise PalsError(
            f"{groups.table.name}: column {groups.name!r} would make {total:,.0f} pairs of contacts, above the "
            f"limit of {limits.PAIRS:,}. Its largest group, {groups.label(largest)!r}, has "
            f"{groups.sizes[largest]:,} rows. Use smaller groups, and leave the cell blank where it is unknown."
        )
    return expand(first, stop)
