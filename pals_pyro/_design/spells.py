"""The table of contacts × periods, without building it.

A contact who is not a case adds the same to a person's exposure period after period. So the table is kept as
spells: runs of periods over which a contact's entry does not change. A sum over the contacts in every period is
then a running total of the spells that begin, less those that end.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand, sum_ranges
from pals_pyro._design.network import Network
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._errors import PalsError

_CHECK_DATES = (
    "Check the earliest and latest dates for slips, or give a longer --period (in Python, period=)."
)


class Runs(NamedTuple):
    """Each adds its spell's value, times `sign`, to the rows from `row` to just before `stop`."""

    spell: np.ndarray
    row: np.ndarray
    stop: np.ndarray
    sign: np.ndarray


class Meetings(NamedTuple):
    """The first period in which a person at risk feels a contact who is a case. Contacts are within the block."""

    contact: np.ndarray
    own: np.ndarray  # the same contact; or in a crowd, the person's own stay there
    row: np.ndarray
    lag: np.ndarray
    weight: np.ndarray  # how many such meetings it stands for


@dataclass(frozen=True, eq=False)
class ContactSpells:
    """A block of consecutive people: their R rows, one for each period at risk, and their contacts' S spells."""

    people: slice
    contacts: Any  # a slice, or positions
    starts: np.ndarray  # (people + 1,), each person's first row
    person: np.ndarray  # (R,), within the block
    period: np.ndarray  # (R,)
    contact: np.ndarray  # (S,), within the block
    lag: np.ndarray  # (S,), periods since the contact's onset, or 0 while they are not a case
    share: np.ndarray | None  # (S,), of a whole period's dose; None for 1
    row: np.ndarray  # (S,), the first
    stop: np.ndarray  # (S,), just after the last. A case's spell is one row.
    n_contacts: np.ndarray | None = None  # (R,), including cases who spread no more, where the rule needs it
    # Where each person has one state, a spell of hidden spreading holds all of a pair's contacts; see `linked`.
    mixture: sparse.csr_array | None = None  # (S, contacts), the share of each contact's dose

    @classmethod
    def of(cls, periods: RiskPeriods, network: Network, people: slice) -> ContactSpells:
        ends = network.matrix.indptr
        contacts = slice(ends[people.start], ends[people.stop])
        own, target = periods.take(people, contacts), network.person[contacts] - people.start
        person, period = expand(own.first, own.last + 1)
        starts = np.append(0, own.at_risk.cumsum())
        contact, first, last, lag = _spells(own, target)
        row = (starts[:-1] - own.first)[target[contact]] + first
        share = own.share(contact, first) if own.incubation[0] < own.incubation[1] else None
        return cls(people, contacts, starts, person, period, contact, lag, share, row, row + last - first + 1)

    @property
    def paired(self) -> slice:
        """The spells that belong to one person's contact, and not to a crowd."""
        return slice(None)

    @property
    def n_rows(self) -> int:
        return len(self.period)

    @property
    def runs(self) -> Runs:
        return Runs(np.arange(len(self.row)), self.row, self.stop, np.ones(len(self.row)))

    @property
    def shares(self) -> np.ndarray:
        return np.ones(len(self.row)) if self.share is None else self.share

    def dose(self, by_contact: np.ndarray) -> np.ndarray:
        """Each spell's dose in a period, from those of the block's contacts."""
        if self.mixture is not None:
            return self.mixture @ by_contact
        return by_contact.take(self.contact) * (1.0 if self.share is None else self.share)

    def by_log_dose(self, by_spell: np.ndarray, by_contact: np.ndarray) -> np.ndarray:
        """From derivatives by the log of each spell's `dose` to those by the log of each contact's."""
        if self.mixture is None:
            return np.bincount(self.contact, by_spell, len(by_contact))
        return by_contact * (by_spell / np.maximum(self.dose(by_contact), 1e-300) @ self.mixture)

    def linked(self, host: np.ndarray, outcome: np.ndarray) -> ContactSpells:
        """The spells of cases, and then those of hidden spreading, cut and joined so that no pair has two at once.

        An onset's row gets spells of its own. `host` is that of each of the block's contacts.
        """
        hidden, ill = np.flatnonzero(self.lag == 0), np.flatnonzero(self.lag)
        row, stop, contact = self.row[hidden], self.stop[hidden], self.contact[hidden]
        width = len(self.period) + len(self.starts)
        # A gap after each person's rows keeps their last edge apart from the next person's first.
        base = host[contact].astype(np.int64) * width + self.person[row]
        at_onset = np.isin(stop - 1, self.onset_rows(outcome))
        edges = np.unique(np.concatenate([base + row, base + stop, (base + stop - 1)[at_onset]]))
        spell, piece = expand(np.searchsorted(edges, base + row), np.searchsorted(edges, base + stop))
        pieces, first, link = np.unique(piece, return_index=True, return_inverse=True)
        offset, size = base[spell[first]], len(ill) + len(pieces)
        members = np.append(ill, hidden[spell])
        places = (np.append(np.arange(len(ill)), len(ill) + link), self.contact[members])
        return replace(
            self,
            contact=np.append(self.contact[ill], contact[spell[first]]),
            lag=np.append(self.lag[ill], np.zeros(len(pieces), self.lag.dtype)),
            share=np.append(self.shares[ill], self.shares[hidden[spell[first]]]),
            row=np.append(self.row[ill], edges[pieces] - offset),
            stop=np.append(self.stop[ill], edges[pieces + 1] - offset),
            mixture=sparse.csr_array((self.shares[members], places), (size, len(host))),
        )

    @cached_property
    def meetings(self) -> Meetings:
        ill = np.flatnonzero(self.lag[self.paired])
        contact, first = np.unique(self.contact[ill], return_index=True)
        return Meetings(contact, contact, self.row[ill[first]], self.lag[ill[first]], np.ones(len(first)))

    @cached_property
    def hidden(self) -> ContactSpells:
        """Only the spells of hidden spreading, to sum over."""
        chosen = self.lag == 0
        parts = {name: getattr(self, name)[chosen] for name in ("contact", "lag", "row", "stop")}
        return replace(self, **parts, share=None, mixture=None)

    @cached_property
    def slot(self) -> np.ndarray:
        """Two places for each contact: the first for their spells as a hidden spreader, the second as a case."""
        return 2 * self.contact + (self.lag > 0)

    @cached_property
    def _edges(self) -> sparse.csc_array:
        spell, row, stop, sign = self.runs
        places = np.array([np.append(row, stop), np.tile(spell, 2)], np.int32)
        return sparse.csc_array((np.append(sign, -sign), tuple(places)), (self.n_rows + 1, len(self.row)))

    def sum(self, by_spell: np.ndarray) -> np.ndarray:
        """For each row, the total over the spells that cover it: (S, ...) to (R, ...)."""
        return np.cumsum((self._edges @ by_spell)[:-1], axis=0)

    def sum_of(self, by_spell: np.ndarray, features: np.ndarray) -> np.ndarray:
        """`sum` of each spell's value times its contact's features: (S,) and (contacts, K) to (R, K)."""
        edges, times = self._edges, np.diff(self._edges.indptr)
        weighted = (edges.data * by_spell.repeat(times), (edges.indices, self.contact.repeat(times)))
        return np.cumsum(
            (sparse.coo_array(weighted, (edges.shape[0], len(features))) @ features)[:-1], axis=0
        )

    def over_rows(self, by_row: np.ndarray) -> np.ndarray:
        """For each spell, the total over its rows: the transpose of `sum`."""
        before = np.append(0.0, by_row.cumsum())
        return before.take(self.stop) - before.take(self.row)

    def by_person(self, by_row: np.ndarray) -> np.ndarray:
        return sum_ranges(by_row, self.starts)

    def onset_rows(self, outcome: np.ndarray) -> np.ndarray:
        """The row in which each of the block's cases falls ill, which is their last. `outcome` is everyone's."""
        return self.starts[1:][outcome[self.people] == 1] - 1

    def covering(self, onset_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `paired` spells that cover these rows, and the position of each one's row among them."""
        case_at = np.full(len(self.period) + 1, -1)
        # An onset ends a person's rows, and so any spell that covers it.
        case_at[onset_rows + 1] = np.arange(len(onset_rows))
        spell = np.flatnonzero(case_at[self.stop[self.paired]] >= 0)
        return spell, case_at[self.stop[spell]]

    def for_rows(self, by_person: np.ndarray) -> np.ndarray:
        return by_person.repeat(np.diff(self.starts), axis=0)


def require_room(count: float, what: str, most: int = budgets.MOST_SPELLS, fix: str = _CHECK_DATES) -> None:
    if count > most:
        raise PalsError(f"These data have {count:,.0f} {what}, above the limit of {most:,}. {fix}")


def _spells(periods: RiskPeriods, target: np.ndarray) -> list[np.ndarray]:
    """Each spell's contact, first and last period, and lag."""
    (first, last), (low, high) = periods.window(target), periods.incubation
    well = np.minimum(last, periods.onset)  # only an onset before t makes a case at t
    # Near each end of a dated contact, its share of the incubation periods changes from one period to the next.
    level, until = np.maximum(first, periods.start + high), np.minimum(well, periods.end + low)
    steady = level <= until
    level, until = np.where(steady, level, well + 1), np.where(steady, until, well)
    ill = np.maximum(first, periods.onset + 1), np.minimum(last, periods.onset + periods.profile.longest) + 1
    ranges = [expand(first, level), expand(until + 1, well + 1), expand(*ill)]
    contact, period = (np.concatenate(each) for each in zip(*ranges, strict=True))
    long = np.flatnonzero(steady)
    contact, begins = np.append(long, contact), np.append(level[long], period)
    return [contact, begins, np.append(until[long], period), np.maximum(begins - periods.onset[contact], 0)]
