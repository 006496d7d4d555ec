"""The onset, entry and exit columns of the people table, and what stands in for a time that is unknown."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.groups import Grouping, connected_groups
from pals_pyro._data.contacts.links import Links
from pals_pyro._data.contacts.stays import Stays
from pals_pyro._data.table_options import TableOptions
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._data.times.dated_tests import DatedTests
from pals_pyro._data.times.events import EventTimes, Presence
from pals_pyro._data.times.reader import TimeReader, Times
from pals_pyro._errors import count
from pals_pyro._io.dates import is_week
from pals_pyro._io.table import Table

_WEEK = 7.0
FIRST_ONSET = "first-onset"  # as the entry; it may be followed by a colon and the column of the groups


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Everyone's times as they were read, before they are put in periods."""

    people: Table
    options: TableOptions
    onset: Times
    entry: Times
    exit: Times

    @classmethod
    def read(cls, people: Table, options: TableOptions, reader: TimeReader) -> "FollowUp":
        onset = reader.times(people, options.onset)
        entry = reader.times(people, None if _by_first_onset(people, options) else options.entry)
        exit = reader.ends(people, options.exit)
        if options.period is None:
            in_weeks = options.onset is not None and reader.dated and _holds_weeks(people, options.onset)
            options = replace(options, period=_WEEK if in_weeks else 1.0)
        return cls(people, options, onset, entry, exit)

    @property
    def is_stated(self) -> bool:
        """Whether the user said when follow-up began and ended."""
        return self.options.entry is not None and self.options.exit is not None

    @property
    def unfollowed(self) -> np.ndarray:
        """Those of whom it is not known when they were at risk."""
        return self.entry.unknown | self.exit.unknown

    def enrolled(self, links: Links, host: np.ndarray) -> "FollowUp":
        """With each group's first onset as its members' entry, if that was asked for. `host` is by spreader row."""
        people, onset = self.people, self.onset.values
        if not _by_first_onset(people, self.options):
            return self
        if column := str(self.options.entry).partition(":")[2]:
            group = Grouping.read(people, column).codes
        else:
            group = connected_groups(links.target, host[links.source], len(people))
        first = np.where(group >= 0, pd.Series(onset).groupby(group).transform("min"), np.nan)
        groups = count(len(np.unique(group[~np.isnan(first)])), "group")
        people.notes.append(f"{people.name}: each of {groups} is followed from its first onset.")
        return replace(self, entry=self.entry._replace(values=first))

    def settled(self, stays: Stays | None, tests: DatedTests | None) -> "FollowUp":
        """With each unknown entry and exit taken from the person's stays or tests, and a warning of those left."""
        people, (entry, exit) = self.people, (self.entry, self.exit)
        for known, began, ended in (
            (stays, "stay began", "stay ended"),
            (tests, "test was taken", "test was taken"),
        ):
            if known is not None:
                first, last = known.extent(len(people))
                entry = _filled(
                    people, entry, np.minimum(first, np.fmin(exit.values, np.inf)), "entry", f"first {began}"
                )
                exit = _filled(
                    people, exit, np.maximum(last, np.fmax(entry.values, -np.inf)), "exit", f"last {ended}"
                )
        effect = "auxiliary: they can infect others, but the fit does not learn from their own outcome"
        for times, column in ((entry, self.options.entry), (exit, self.options.exit)):
            people.doubt(
                times.unknown,
                column or "",
                f"is unknown for {count(times.unknown.sum(), 'row')}",
                f"Their time at risk is not known, so they are {'left out' if tests else effect}. "
                "Fill in the times, or blank them to mean the whole study.",
            )
        if 0 < (blank := np.isnan(entry.values) & ~entry.unknown).sum() < len(people):
            people.note(blank, "no entry, so at risk from the start of the study")
        return replace(self, entry=entry, exit=exit)

    def events(self, links: Links, dated: bool) -> EventTimes:
        options = self.options
        assert options.period is not None
        axis = TimeAxis(options.period, dated)
        onset, entry, exit = (axis.rounded(each.values) for each in (self.onset, self.entry, self.exit))
        if options.exit is not None:
            fix = "Correct the dates, or swap the columns."
            self.people.refuse(exit < entry, options.exit, f"is before the entry in {options.entry!r}", fix)
        origin = _limit(entry[~self.entry.unknown], onset, exit, np.nanmin)
        end = _limit(exit[~self.exit.unknown], onset, entry, np.nanmax)
        # Someone who left at an unknown time is not there to be forecast.
        exit = np.where(self.exit.unknown, np.fmax(np.fmax(entry, onset), origin), exit)
        return EventTimes(
            axis,
            origin,
            end,
            np.where(np.isnan(onset), np.inf, onset),
            np.where(np.isnan(entry), -np.inf, entry),
            np.where(np.isnan(exit), np.inf, exit),
            replace(links, start=axis.rounded(links.start), end=axis.rounded(links.end)),
            one_off=options.contact_start is not None and options.contact_end is None,
        )

    def with_tests(
        self, events: EventTimes, tests: DatedTests, stays: Stays | None, only_stays: bool
    ) -> EventTimes:
        """Someone with stays is there during them, and anyone else from entry to exit.

        By default the study runs from the first test to the last time on record. `only_stays` if nothing else makes
        contacts: someone with neither a stay nor an entry was then never there.
        """
        axis, n = events.axis, len(self.people)
        tests, person = replace(tests, time=axis.rounded(tests.time)), np.arange(n)
        start, end = np.full(n, -np.inf), np.full(n, np.inf)
        if stays is not None:
            rows = stays.placed
            stayless = ~np.isin(person, stays.person[rows])
            absent = stayless & np.isinf(events.entry) & only_stays
            self.people.note(
                absent, f"{count(absent.sum(), 'row')} with no stay and no entry, so never at risk"
            )
            person, start, end = (
                np.append(own[stayless & ~absent], axis.rounded(theirs[rows]).astype(own.dtype))
                for own, theirs in ((person, stays.person), (start, stays.start), (end, stays.end))
            )
        start, end = np.maximum(start, events.entry[person]), np.minimum(end, events.exit[person])
        presence = Presence(*(each[~self.unfollowed[person]] for each in (person, start, end)))
        seen = np.append(tests.time, events.onset[np.isfinite(events.onset)])
        entry, exit = (axis.rounded(each.values[~each.unknown]) for each in (self.entry, self.exit))
        recorded = np.concatenate([seen, *presence[1:]])
        origin = _limit(entry, seen, np.empty(0), np.nanmin)
        last = _limit(exit, recorded[np.isfinite(recorded)], np.empty(0), np.nanmax)
        return replace(events, origin=origin, end=last, tests=tests, presence=presence)


def _by_first_onset(people: Table, options: TableOptions) -> bool:
    return (
        options.entry is not None
        and options.entry.partition(":")[0] == FIRST_ONSET
        and not people.has(options.entry)
    )


def _holds_weeks(people: Table, column: str) -> bool:
    return people.raw(column).dtype.kind != "M" and bool(
        is_week(people.distinct(column)[1], whole=True).any()
    )


def _filled(people: Table, times: Times, stand_in: np.ndarray, what: str, how: str) -> Times:
    found = times.unknown & ~np.isnan(stand_in)
    people.note(
        found, f"an unknown {what} in {count(found.sum(), 'row')}, so taken to be when the person's {how}"
    )
    return Times(np.where(found, stand_in, times.values), times.unknown & ~found)


def _limit(
    own: np.ndarray, onset: np.ndarray, other: np.ndarray, extreme: Callable[[np.ndarray], float]
) -> float:
    """When follow-up begins or ends: by its `own` column if that is full, and by the onsets if it is empty."""
    if len(own) and not np.isnan(own).any():
        return float(extreme(own))
    times = (
        onset if np.isnan(own).all() and not np.isnan(onset).all() else np.concatenate([own, onset, other])
    )
    return 0.0 if np.isnan(times).all() else float(extreme(times))
