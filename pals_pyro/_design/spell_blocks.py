"""Everyone's spells, in blocks of people, with those of any crowds joined on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.times.events import NEVER
from pals_pyro._design.crowds import Crowds
from pals_pyro._design.network import Network
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._design.spells import ContactSpells, Meetings, Runs, require_room


def blocks_of(
    network: Network, periods: RiskPeriods, crowds: Crowds | None, counted: bool, size: int | None = None
) -> list[ContactSpells]:
    """Blocks of about this many rows and spells. The `crowds` come last in the network."""
    first, last = periods.window(network.person)
    as_case = np.minimum(last, periods.onset + periods.profile.longest) - np.maximum(first - 1, periods.onset)
    ramps = np.ptp(periods.incubation) * (1 * (periods.start > -NEVER) + (periods.end < NEVER))
    spells = np.clip(last - first + 1, 0, 1 + ramps + np.maximum(as_case, 0))
    cells = periods.at_risk + network.sum_by_person(spells)
    require_room(cells.sum(), "periods at risk and periods of contact")
    n = len(cells) - (len(crowds.network.degree) if crowds else 0)
    # Every block works out the crowds' spells for itself, so it must not be smaller than they are.
    block = cells[:n].cumsum() // max(size or budgets.BLOCK_SIZE, 2 * cells[n:].sum())
    cuts = np.unique([0, *(np.flatnonzero(np.diff(block)) + 1), n])

    def blocks(periods: RiskPeriods) -> list[ContactSpells]:
        own = [ContactSpells.of(periods, network, slice(*ends)) for ends in pairwise(cuts)]
        if crowds is None:
            return own
        shared = ContactSpells.of(periods, network, slice(n, len(cells)))
        return [CrowdedSpells.joined(each, shared, crowds, periods) for each in own]

    if not counted:
        return blocks(periods)
    never = blocks(replace(periods, onset=np.broadcast_to(NEVER, periods.onset.shape)))
    return [
        replace(each, n_contacts=every.sum(every.shares))
        for each, every in zip(blocks(periods), never, strict=True)
    ]


class _Stays(NamedTuple):
    """When the block's people are at risk in a crowd."""

    contact: np.ndarray
    crowd: np.ndarray
    row: np.ndarray  # the first of the crowd's rows
    stop: np.ndarray
    to_own: np.ndarray  # from those to the person's own


@dataclass(frozen=True, eq=False, kw_only=True)
class CrowdedSpells(ContactSpells):
    """The crowds' rows follow the R of the people, and their contacts and spells follow the people's own."""

    n_paired: int
    crowd: np.ndarray  # of each of the other spells
    member_row: np.ndarray  # by contact: a member's spreader row, and 0 for the others
    stays: _Stays
    hears: sparse.csr_array  # (R, all rows): a person's own row, and that of each crowd they are then in
    own: Runs  # a crowd's spell in the rows of the member themselves, who does not feel it

    @classmethod
    def joined(
        cls, people: ContactSpells, crowds: ContactSpells, members: Crowds, periods: RiskPeriods
    ) -> CrowdedSpells:
        size, n_paired, block = len(people.period), len(people.row), people.people
        member = np.where(members.member < block.stop, members.member - block.start, -1)
        first, last = periods.first[block], periods.last[block]
        # A member is in the crowd for the periods that their own spells would cover, if they never ended.
        here = np.flatnonzero(member >= 0)
        (low, high), links, crowd = periods.incubation, members.periods, members.network.person
        row_at, rows, n_own = (
            people.starts[:-1] - first,
            np.arange(size),
            people.contacts.stop - people.contacts.start,
        )
        begin = np.maximum(links.start[here] + low, first[member[here]])
        stop = np.minimum(links.end[here] + high, last[member[here]]) + 1
        at = size + crowds.starts[crowd[here]] - 1
        stays = _Stays(n_own + here, crowd[here], at + begin, at + stop, row_at[member[here]] - at)
        k, heard = expand(stays.row, stays.stop)
        places = np.append(rows, heard + stays.to_own[k]), np.append(rows, heard)
        spell = np.flatnonzero(member[crowds.contact] >= 0)
        person = member[crowds.contact[spell]]
        begin = np.maximum(crowds.period[crowds.row[spell]], first[person])
        stop = np.minimum(crowds.period[crowds.stop[spell] - 1], last[person]) + 1
        own = (n_paired + spell, row_at[person] + begin, row_at[person] + stop, -np.ones(len(spell)))
        return cls(
            block,
            np.r_[people.contacts, crowds.contacts],
            people.starts,
            people.person,
            people.period,
            np.append(people.contact, n_own + crowds.contact),
            np.append(people.lag, crowds.lag),
            None if people.share is None else np.append(people.share, crowds.shares),
            np.append(people.row, size + crowds.row),
            np.append(people.stop, size + crowds.stop),
            n_paired=n_paired,
            crowd=crowd[crowds.contact],
            member_row=np.append(np.zeros(n_own, int), members.network.row),
            stays=stays,
            hears=sparse.csr_array((np.ones(len(places[0])), places), (size, size + len(crowds.period))),
            own=Runs(*(each[begin < stop] for each in own)),
        )

    @property
    def paired(self) -> slice:
        return slice(self.n_paired)

    @property
    def runs(self) -> Runs:
        return Runs(*map(np.append, super().runs, self.own))

    @property
    def n_rows(self) -> int:
        return self.hears.shape[1]

    def sum(self, by_spell: np.ndarray) -> np.ndarray:
        return self.hears @ super().sum(by_spell)

    def sum_of(self, by_spell: np.ndarray, features: np.ndarray) -> np.ndarray:
        return self.hears @ super().sum_of(by_spell, features)

    def over_rows(self, by_row: np.ndarray) -> np.ndarray:
        return -(np.append(0.0, (by_row @ self.hears).cumsum()) @ self._edges)

    @cached_property
    def meetings(self) -> Meetings:
        """Those in crowds are a sample. Each case is paired with the members who fall in the same random lot."""
        stays, ill = self.stays, self.n_paired + np.flatnonzero(self.lag[self.n_paired :])
        _, first, periods = np.unique(self.contact[ill], return_index=True, return_counts=True)
        spell, (tried, kept) = ill[first], budgets.CROWD_MEETINGS
        crowd, source = self.crowd[spell - self.n_paired], self.member_row[self.contact[spell]]
        # By person and not by stay, so that a pair who meet twice are in the sample both times or neither.
        tickets = np.random.default_rng(0).integers(2**31, size=(2, self.member_row.max() + 1))

        def sample(lots: int) -> Meetings:
            key = stays.crowd * lots + tickets[0, self.member_row[stays.contact]] % lots
            order, wanted = np.argsort(key), crowd * lots + tickets[1, source] % lots
            case, stay = expand(*(np.searchsorted(key[order], wanted, side) for side in ("left", "right")))
            stay, began = order[stay], self.row[spell[case]]
            row = np.maximum(began, stays.row[stay])
            meets = row < np.minimum(began + periods[case], stays.stop[stay])
            meets &= self.contact[spell[case]] != stays.contact[stay]
            lag, weight = self.lag[spell[case]] + row - began, np.full(len(row), float(lots))
            found = self.contact[spell[case]], stays.contact[stay], row + stays.to_own[stay], lag, weight
            return Meetings(*(each[meets] for each in found))

        lots = 1 + np.bincount(stays.crowd, minlength=self.crowd.max(initial=0) + 1)[crowd].sum() // tried
        ours = sample(max(lots, 1 + int(sample(lots).weight.sum()) // kept))
        return Meetings(*map(np.append, super().meetings, ours))

    def in_crowds(self, rows: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The crowds' rows that these `rows` hear, by their position `case`; and each `spell` that covers one."""
        case, row = self.hears[rows].nonzero()
        heard = pd.DataFrame({"case": case, "row": row})[row >= len(self.period)]
        wanted = np.unique(heard["row"])
        spell, place = expand(
            *(np.searchsorted(wanted, ends[self.n_paired :]) for ends in (self.row, self.stop))
        )
        return heard, pd.DataFrame({"spell": self.n_paired + spell, "row": wanted[place]})
