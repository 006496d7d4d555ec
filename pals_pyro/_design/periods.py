"""What time adds to a design: who is at risk when, and when each contact counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pals_pyro._data.contacts.links import Links, row_codes
from pals_pyro._data.times.events import NEVER, EventTimes
from pals_pyro._design.profile import Profile

BY_PERSON = ("first", "last", "exit", "weight")
BY_CONTACT = ("start", "end", "onset", "features", "kind")


@dataclass(frozen=True, eq=False)
class RiskPeriods:
    """For N people and the E contacts of their network, in which a pair may appear several times."""

    first: np.ndarray  # (N,), the first period at risk
    last: np.ndarray  # (N,), the last one: that of the onset, or else `exit`
    exit: np.ndarray  # (N,)
    weight: np.ndarray  # (N,), how many people each one stands for: 1, except in a sample
    start: np.ndarray  # (E,)
    end: np.ndarray  # (E,)
    onset: np.ndarray  # (E,), the source's, or NEVER
    features: np.ndarray  # (E, V), standardised
    kind: np.ndarray  # (E,), a position in `kinds`, or −1
    kinds: list[str]
    origin: float  # the time at which period 0 ends
    trend: np.ndarray  # (periods + 1, B), the trend's columns
    profile: Profile
    incubation: tuple[int, int]

    @property
    def at_risk(self) -> np.ndarray:
        """Each person's number of periods at risk."""
        return np.maximum(self.last - self.first + 1, 0).astype(np.int64)

    def take(self, people: np.ndarray | slice, contacts: np.ndarray | slice) -> RiskPeriods:
        chosen = {name: getattr(self, name)[people] for name in BY_PERSON}
        return replace(self, **chosen, **{name: getattr(self, name)[contacts] for name in BY_CONTACT})

    def window(self, person: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and last period at risk in which each contact can bring on an onset."""
        low, high = self.incubation
        return np.maximum(self.start + low, self.first[person]), np.minimum(
            self.end + high, self.last[person]
        )

    def share(self, contact: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The share of the incubation periods that lead from a time of this contact to an onset in `period`."""
        low, high = self.incubation
        covered = np.minimum(self.end[contact], period - low) - np.maximum(self.start[contact], period - high)
        return np.maximum(covered + 1, 0) / (high - low + 1)


def in_periods(events: EventTimes, timed: bool) -> Links:
    """The contacts in order of target and source, with periods for their start and end.

    Unless they are `timed`, and so add up, the rows of a pair that are alike and overlap or touch become one.
    """
    links = events.links
    start, end = events.period_of(links.start), events.period_of(links.end)
    pair = links.target.astype(np.int64) * (links.source.max(initial=0) + 1) + links.source
    if ((start == -NEVER) & (end == NEVER)).all():
        return replace(links, start=start, end=end).take(np.argsort(pair, kind="stable"))
    alike = row_codes(links.features)
    order = np.lexsort([start, alike, pair])
    links = replace(links, start=start, end=end).take(order)
    if timed:
        return links
    changes = (np.diff(pair[order], prepend=-1) != 0) | (np.diff(alike[order], prepend=-1) != 0)
    apart = changes.cumsum() * 4 * NEVER  # so that one running maximum serves every pair
    reached = np.maximum.accumulate(links.end + apart)
    firsts = np.flatnonzero(np.append(True, (links.start + apart)[1:] > reached[:-1] + 1))
    return replace(links.take(firsts), end=np.maximum.reduceat(links.end, firsts))
