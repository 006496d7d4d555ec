"""With onsets, each period's outcome as a factor on the states of the contacts who are not yet cases.

A link is a spell: the periods in which a pair's dose stays the same. They share one message, which is that of
their mean slope, so a sweep never builds the table of contacts × periods. An onset's period has links of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pals_pyro._engines.exact.blocks import Block
from pals_pyro._engines.pooling.propagation import Tolerance, link_terms, propagate

_BY_PERSON = Tolerance(1e-8)


class PersonEvidence(NamedTuple):
    log_likelihood: np.ndarray  # of all of each person's rows
    log_gain: np.ndarray  # for each pair: how far that would rise if the host did not spread
    cavity: np.ndarray  # (L,)


@dataclass(frozen=True, eq=False)
class PeriodFactors:
    """The R rows of a block whose hidden spreaders are all at 0, and their L links."""

    block: Block
    host: np.ndarray  # (L,)
    count: np.ndarray  # (L,), of rows
    dose: np.ndarray  # (L,)
    l0: np.ndarray  # (R,)
    gain: np.ndarray  # (R,), L1 − L0

    @classmethod
    def of(cls, block: Block) -> PeriodFactors:
        hidden, hosts, (l0, l1) = block.spells.hidden, block.rates.design.hosts, block.likelihoods
        assert hosts is not None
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
        """The first link of each person and host, and the pair of each link."""
        key = self.person * (self.host.max(initial=0) + 1) + self.host
        return np.unique(key, return_index=True, return_inverse=True)[1:]

    def alone(self, logit: np.ndarray) -> PersonEvidence:
        """Each person by themselves, when the states of their `pairs` are independent with these log odds."""
        (first, pair), size, person = self.pairs, len(self.block.people), self.person
        own = replace(self, host=pair)
        beliefs = propagate(logit, [own], _BY_PERSON)
        (cavity,) = beliefs.cavities([own])
        total = self.log_likelihoods(cavity) + np.bincount(person[first], beliefs.host_terms(), size)
        total -= np.bincount(person, link_terms(own, cavity, beliefs.messages[0]), size)
        return PersonEvidence(np.minimum(total, 0), -beliefs.host_terms(), cavity)

    def _steps(self, cavity: np.ndarray) -> tuple[np.ndarray, ...]:
        rates, spells = self.block.rates, self.block.spells
        term, by_p, _ = rates.rule.term(cavity, self.dose, rates.weights.rule)
        r, by_total = rates.rule.from_sum(
            self.block.total + np.maximum(spells.hidden.sum(term), 0), spells.n_contacts
        )
        return np.maximum(self.l0 + r * self.gain, 1e-300), by_p, by_total
