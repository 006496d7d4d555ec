"""With onsets, each period's outcome as a factor on the states of the contacts who are not yet cases.

An edge is a spell: the periods in which a pair's dose stays the same. They share one message, which is that of
their mean slope, so a sweep never builds the table of contacts × periods. An onset's period has edges of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spell_blocks import blocks_of
from pals_pyro._likelihood.kernels.blocks import Block, Rates
from pals_pyro._likelihood.kernels.propagation import Beliefs, Tolerance, edge_terms, message_of, propagate

_BY_PERSON = Tolerance(1e-8)


class PersonEvidence(NamedTuple):
    log_likelihood: np.ndarray  # of all of each person's rows
    log_gain: np.ndarray  # for each pair: how far that would rise if the host did not spread
    cavity: np.ndarray  # (L,)


@dataclass(frozen=True, eq=False)
class PeriodFactors:
    """The R rows of a block whose hidden spreaders are all at 0, and their L edges."""

    block: Block
    host: np.ndarray  # (L,)
    count: np.ndarray  # (L,), of rows
    dose: np.ndarray  # (L,)
    l0: np.ndarray  # (R,)
    gain: np.ndarray  # (R,), L1 − L0

    @classmethod
    def of(cls, block: Block) -> PeriodFactors:
        hidden, hosts, (l0, l1) = block.spells.hidden, block.rates.design.hosts, block.likelihoods
        host = hosts.of_row[block.source[hidden.contact]]
        dose = block.dose[len(block.dose) - len(hidden.row) :]
        return cls(block, host, hidden.stop - hidden.row, dose, l0, l1 - l0)

    @property
    def person(self) -> np.ndarray:
        """Within the block, shape (L,)."""
        return self.block.spells.person[self.block.spells.hidden.row]

    def slope(self, cavity: np.ndarray) -> np.ndarray:
        z, by_p, by_total = self._steps(cavity)
        return by_p * self.block.spells.hidden.over_rows(self.gain * by_total / z) / self.count

    def log_likelihoods(self, cavity: np.ndarray) -> np.ndarray:
        """Σ log Z over each person's rows."""
        return self.block.spells.by_person(np.log(self._steps(cavity)[0]))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The first edge of each person and host, and the pair of each edge."""
        key = self.person * (self.host.max(initial=0) + 1) + self.host
        return np.unique(key, return_index=True, return_inverse=True)[1:]

    def by_person(self, logit: np.ndarray) -> PersonEvidence:
        """Each person by themselves, when the states of their `pairs` are independent with these log odds."""
        (first, pair), size, person = self.pairs, len(self.block.people), self.person
        own = replace(self, host=pair)
        beliefs = propagate(logit, [own], _BY_PERSON)
        (cavity,) = beliefs.cavities([own])
        total = self.log_likelihoods(cavity) + np.bincount(person[first], beliefs.host_terms(), size)
        total -= np.bincount(person, edge_terms(own, cavity, beliefs.messages[0]), size)
        return PersonEvidence(np.minimum(total, 0), -beliefs.host_terms(), cavity)

    def ever_exposed(self, beliefs: Beliefs, message: np.ndarray) -> np.ndarray:
        """1 less the share of each person's likelihood in which they were never exposed."""
        first, pair = self.pairs
        own = np.bincount(pair, self.count * message, len(first))
        without = (beliefs.prior + beliefs.incoming)[self.host[first]] - own
        never = replace(self, gain=-self.l0)  # L1 = 0
        return -np.expm1(never.by_person(without).log_likelihood - self.by_person(without).log_likelihood)

    def _steps(self, cavity: np.ndarray) -> tuple[np.ndarray, ...]:
        rates, spells = self.block.rates, self.block.spells
        term, by_p, _ = rates.rule.term(cavity, self.dose, rates.weights.rule)
        r, by_total = rates.rule.from_sum(
            self.block.total + np.maximum(spells.hidden.sum(term), 0), spells.n_contacts
        )
        return np.maximum(self.l0 + r * self.gain, 1e-300), by_p, by_total


class Part:
    """The people at some positions of a design, with their spells linked; with `whole`, in a single block."""

    def __init__(self, design: TimedDesign, people: np.ndarray | None = None, *, whole: bool = False) -> None:
        self._people = np.arange(design.n_people) if people is None else people
        self._design = own = (
            design if np.array_equal(self._people, np.arange(design.n_people)) else design.take(self._people)
        )
        self._contacts = design.network.contacts_of(self._people)
        host, counted = design.hosts.of_row[own.network.row], additive(design.rule).counts_contacts
        blocks = (
            blocks_of(own.network, own.periods, None, counted, budgets.MOST_SPELLS + 1)
            if whole
            else own.spells
        )
        self._spells = [each.linked(host[each.contacts], own.outcome) for each in blocks]

    def factors(self, vector: np.ndarray) -> list[PeriodFactors]:
        rates = Rates(self._design, vector)
        rates.chance[:, 0] = 0.0
        blocks = [Block(rates, spells) for spells in self._spells]
        for block in blocks:
            block.people, block.contacts = self._people[block.people], self._contacts[block.contacts]
        return [PeriodFactors.of(block) for block in blocks]


def risks_in_turn(parts: list[PeriodFactors], belief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each row, P(y = 1) and the chance of what happened. Each period's outcomes in turn update the log odds."""
    blocks = [each.block for each in parts]
    rule, parameters = blocks[0].rates.rule, blocks[0].rates.weights.rule
    by_row = [(e.block.spells.period, e.block.total, *e.block.risks, e.l0, e.gain) for e in parts]
    period, total, unexposed, exposed, l0, gain = map(np.concatenate, zip(*by_row, strict=True))
    n_contacts = np.concatenate([each.spells.n_contacts for each in blocks]) if rule.counts_contacts else None
    offsets = np.cumsum([0, *(len(each.total) for each in blocks[:-1])])
    row = np.concatenate([each.spells.hidden.row + k for each, k in zip(blocks, offsets, strict=True)])
    host, count, dose = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("host", "count", "dose")
    )

    risk, chance = np.empty(len(period)), np.empty(len(period))
    first, order = period[row], np.argsort(period, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(period[order])) + 1) if len(order) else ():
        since = period[rows[0]] - first
        now = np.flatnonzero((since >= 0) & (since < count))
        p, place = expit(belief[host[now]]), np.searchsorted(rows, row[now] + since[now])
        term, by_p, _ = rule.term(p, dose[now], parameters)
        counts = None if n_contacts is None else n_contacts[rows]
        r, by_total = rule.from_sum(total[rows] + np.bincount(place, term, len(rows)), counts)
        risk[rows] = unexposed[rows] + r * (exposed[rows] - unexposed[rows])
        chance[rows] = np.maximum(l0[rows] + r * gain[rows], 1e-300)
        slope = gain[rows] * by_total / chance[rows]
        np.add.at(belief, host[now], message_of(p, by_p * slope[place]))
    return risk, chance
