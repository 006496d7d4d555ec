"""The large groups and places of a design with onsets, in which everyone feels one total."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.crowds import count_met, overlapping_pairs, pairs_behind
from pals_pyro._data.contacts.links import Links
from pals_pyro._design.network import Network
from pals_pyro._design.periods import BY_CONTACT, BY_PERSON, RiskPeriods


@dataclass(frozen=True, eq=False)
class Crowds:
    """Each of G crowds is like a person who is always at risk, and whose C contacts are its members.

    A member feels the crowd's sum over those contacts, less their own term.
    """

    network: Network  # (G, M)
    periods: RiskPeriods
    member: np.ndarray  # (C,), the position among the design's people, or −1 for someone who is only a source
    named: int = (
        budgets.NAMED_SOURCES
    )  # how many of a crowd's likeliest members are named as a case's sources

    @classmethod
    def parted(
        cls, network: Network, periods: RiskPeriods, n: int
    ) -> tuple[Network, RiskPeriods, Crowds | None]:
        """From arrays in which any crowds follow the n people, each of whom is the spreader row of their number."""
        if len(network.degree) == n:
            return network, periods, None
        own, crowds = (
            (network.take(each), periods.take(each, network.contacts_of(each)))
            for each in np.split(np.arange(len(network.degree)), [n])
        )
        return *own, cls(*crowds, crowds[0].row)

    def after(self, network: Network, periods: RiskPeriods) -> tuple[Network, RiskPeriods]:
        """The inverse of `parted`."""
        both: dict[str, Any] = {
            k: np.concatenate([getattr(periods, k), getattr(self.periods, k)])
            for k in (*BY_PERSON, *BY_CONTACT)
        }
        return Network(sparse.vstack([network.matrix, self.network.matrix], "csr")), replace(periods, **both)

    def take(self, people: np.ndarray, n: int) -> Crowds:
        """For the people at these positions among n. The others are still sources."""
        position = np.full(n + 1, -1)
        position[people] = np.arange(len(people))
        return replace(self, member=position[self.member])

    def written_out(self, network: Network, periods: RiskPeriods) -> tuple[Network, RiskPeriods]:
        """The people's own contacts, and one for each two members who overlap."""
        own, row, n = self.periods, self.network.row, len(network.degree)
        one, other = overlapping_pairs(self.network.person, own.start, own.end)
        kept = (self.member[one] >= 0) & (row[one] != row[other])
        one, other = one[kept], other[kept]
        made = replace(
            own.take(slice(0), other),
            start=np.maximum(own.start[one], own.start[other]),
            end=np.minimum(own.end[one], own.end[other]),
        )
        person, source = np.append(network.person, self.member[one]), np.append(network.row, row[other])
        order = np.lexsort([source, person])
        both: dict[str, Any] = {
            k: np.concatenate([getattr(periods, k), getattr(made, k)])[order] for k in BY_CONTACT
        }
        return Network.of(person[order], source[order], (n, network.matrix.shape[1])), replace(
            periods, **both
        )

    def count_met(self, network: Network, people: np.ndarray) -> np.ndarray:
        """For each person, how many different ones in the mask `people` met them, here or in their own `network`."""
        return count_met(network.merge(np.arange(len(people)), len(people)).matrix, self._links, 1.0 * people)

    def count_others(self, n: int) -> np.ndarray:
        """For each of the n people, the other members whom they overlap."""
        others = pairs_behind(self._links, np.ones(self.network.matrix.shape[1], bool))
        return np.bincount(self.member + 1, others, n + 1)[1:].astype(int)

    @property
    def _links(self) -> Links:
        links = Links.undated(self.network.row, self.network.matrix.shape[1] + self.network.person)
        return replace(links, start=self.periods.start, end=self.periods.end)
