"""When people were followed, fell ill and met."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pals_pyro._data.contacts.links import Links
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._data.times.dated_tests import DatedTests

NEVER = 2**29  # the period of a time that never comes; a few of them add up within 32 bits


class Presence(NamedTuple):
    """When people were there to catch it and pass it on. Someone who was readmitted has several rows."""

    person: np.ndarray
    start: np.ndarray
    end: np.ndarray


@dataclass(frozen=True, eq=False)
class EventTimes:
    """Times for N people. Period k runs from just after `origin + (k − 1)·period` to `origin + k·period`."""

    axis: TimeAxis
    origin: float  # the earliest entry
    end: float  # the latest exit
    onset: np.ndarray  # (N,), +inf for none
    entry: np.ndarray  # (N,), −inf for `origin`
    exit: np.ndarray  # (N,), +inf for `end`
    links: Links
    one_off: bool = False  # whether a contact that ends as it starts is known to be over
    # With dated tests:
    tests: DatedTests | None = None
    presence: Presence | None = None
    places: tuple[str, ...] = ()  # the name of each crowd

    def period_of(self, times: Any) -> np.ndarray:
        periods = np.ceil((np.asarray(times) - self.origin) / self.axis.period - 1e-6)  # less its rounding
        return np.clip(periods, -NEVER, NEVER).astype(np.int32)

    @cached_property
    def first(self) -> np.ndarray:
        """Each person's first period at risk: the one after their entry."""
        return self.period_of(np.maximum(self.entry, self.origin)) + 1

    @cached_property
    def followed_until(self) -> np.ndarray:
        """The period of each person's exit."""
        return self.period_of(np.minimum(self.exit, self.end))

    @cached_property
    def last(self) -> np.ndarray:
        """Each person's last period at risk. It is before `first` if they have none."""
        return np.minimum(self.followed_until, self.period_of(self.onset))

    @property
    def periods_at_risk(self) -> np.ndarray:
        return np.maximum(self.last - self.first + 1, 0).astype(np.int64)

    @property
    def followed_periods(self) -> Presence:
        """With dated tests: `presence` as its first and last periods within the study."""
        assert self.presence is not None
        person, start, end = self.presence
        start, end = np.maximum(start, self.origin), np.minimum(end, self.end)
        return Presence(
            *(each[start <= end] for each in (person, self.period_of(start), self.period_of(end)))
        )

    def without_onsets(self, people: np.ndarray) -> EventTimes:
        return replace(self, onset=np.where(people, np.inf, self.onset))

    def until(self, time: float) -> EventTimes:
        """What was on record at `time`."""
        links = self.links.take(self.links.start <= time)
        tests = self.tests and self.tests.take(self.tests.time <= time)
        return replace(
            self.without_onsets(self.onset > time), end=min(time, self.end), links=links, tests=tests
        )

    def extended(self, periods: int) -> EventTimes:
        """The follow-up, stays and contacts that are open at the end go on for `periods` more."""

        def going_on(start: np.ndarray, end: np.ndarray) -> np.ndarray:
            return np.where(start > self.end, -np.inf, np.where(end >= self.end, np.inf, end))

        return replace(
            self,
            end=self.end + periods * self.axis.period,
            exit=going_on(self.entry, self.exit),
            presence=self.presence and self.presence._replace(end=going_on(*self.presence[1:])),
            links=self._going_on(self.links.take(self.links.start <= self.end), self.end),
        )

    def _going_on(self, links: Links, after: float) -> Links:
        goes_on = (links.end >= after) & ~(self.one_off & (links.start == links.end))
        return replace(links, end=np.where(goes_on, np.inf, links.end))

    def ahead(
        self, after: float, periods: int, well: np.ndarray, host: np.ndarray, back: int = 0
    ) -> EventTimes:
        """What was on record at `after`, with everyone in `well` who was then at risk followed for `periods` more.

        A follow-up or contact that was open at `after` goes on: its end was not yet known. Their follow-up begins
        `back` periods before it.
        """
        entered, links = self.entry <= after, self.links
        at_risk = well & entered & (self.onset > after) & (self.exit >= after)
        links = links.take((links.start <= after) & entered[host[links.source]] & links.reaching(at_risk))
        origin, end = after - back * self.axis.period, after + periods * self.axis.period
        return EventTimes(
            self.axis,
            origin,
            end,
            np.where(entered & (self.onset <= after), self.onset, np.inf),
            np.full(len(well), origin),
            np.where(at_risk, end, origin),
            self._going_on(links, after),
        )
