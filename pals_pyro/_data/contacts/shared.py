"""Contacts between people who have a value in common, or who stayed in one place at one time."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pals_pyro._data.checks.groups import check_groups
from pals_pyro._data.contacts.crowds import overlap_ends
from pals_pyro._data.contacts.groups import Grouping
from pals_pyro._data.contacts.links import GROUP, Links
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.contacts.stays import Stays
from pals_pyro._errors import PalsError, count
from pals_pyro._io import limits


@dataclass
class CrowdList:
    """The groups and places so far that are one total, and not their pairs. They are numbered after the people."""

    n_people: int
    above: float  # people, past which a group is a crowd
    names: list[str] = field(default_factory=list)


def sharing(groups: Grouping, notes: list[str], crowds: CrowdList | None) -> Links:
    """A contact for each two people in one group. Given `crowds`, large groups join that list instead."""
    check_groups(groups, groups.sizes)
    group, members = groups.codes, np.flatnonzero(groups.codes >= 0)
    members = members[np.argsort(group[members], kind="stable")]
    stop = np.searchsorted(group[members], group[members], side="right")
    blank = (
        f", leaving out {count(len(group) - len(members), 'person')} with none"
        if len(members) < len(group)
        else ""
    )
    pairs = (groups.sizes * (groups.sizes - 1) // 2).sum()
    one, other, joins, crowd = _pairs(stop, groups, members, groups.sizes, crowds)
    notes.append(f"Made {count(pairs, 'pair')} of people with the same {groups.name!r}{blank}.")
    links = Links.undated(members[np.r_[one, other, joins]], np.r_[members[other], members[one], crowd])
    return replace(links, features=pd.DataFrame({GROUP: np.log(groups.sizes[group[links.source]] - 1)}))


def overlapping(stays: Stays, notes: list[str], crowds: CrowdList | None) -> Links:
    """A contact for each two stays of different people that overlap in one place, dated by the overlap."""
    rows, place = stays.placed, stays.places.codes
    if lost := (stays.person >= 0).sum() - len(rows):
        notes.append(f"Dropped {count(lost, 'stay')} with no place.")
    rows = rows[np.lexsort([stays.start[rows], place[rows]])]
    person, start, end = stays.person[rows], stays.start[rows], stays.end[rows]
    stop = overlap_ends(place[rows], start, end)
    one, other, joins, crowd = _pairs(stop, stays.places, rows, stays.most_at_once(), crowds)
    differ = person[one] != person[other]
    one, other = one[differ], other[differ]
    notes.append(
        f"Made {count(len(one) + (stop[joins] - joins - 1).sum(), 'contact')} from overlapping stays."
    )
    links = Links.undated(person[np.r_[one, other, joins]], np.r_[person[other], person[one], crowd])
    begins, ends = start[other], np.minimum(end[one], end[other])
    return replace(links, start=np.r_[begins, begins, start[joins]], end=np.r_[ends, ends, end[joins]])


def _pairs(
    stop: np.ndarray, groups: Grouping, rows: np.ndarray, sizes: np.ndarray, crowds: CrowdList | None
) -> tuple[np.ndarray, ...]:
    """Each k of these `rows` with the later ones before `stop[k]`; then each k that is in a crowd, and that crowd.

    The pairs are counted before any is made.
    """
    first, group = np.arange(len(stop)) + 1, groups.codes[rows]
    crowds = crowds or CrowdList(0, np.inf)
    is_crowd, first_crowd = sizes > crowds.above, crowds.n_people + len(crowds.names)
    labels = list(groups.labels[is_crowd]) if is_crowd.any() else []
    crowds.names += [f"{groups.name} {label}" if label.isdigit() else label for label in labels]
    joins, stop = np.flatnonzero(is_crowd[group]), np.where(is_crowd[group], first, stop)
    by_group = np.bincount(group, stop - first)
    if (total := by_group.sum()) > limits.PAIRS:
        largest = int(by_group.argmax())
        raise PalsError(
            f"{groups.table.name}: column {groups.name!r} would make {total:,.0f} pairs of contacts, above the "
            f"limit of {limits.PAIRS:,}. Its largest group, {groups.label(largest)!r}, has "
            f"{groups.sizes[largest]:,} rows. Use smaller groups, and leave the cell blank where it is unknown."
        )
    return *expand(first, stop), joins, first_crowd + is_crowd.cumsum()[group[joins]] - 1
