"""A data set in the form that the engines read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._data.times.events import NEVER
from pals_pyro._design.crowds import Crowds
from pals_pyro._design.network import Network
from pals_pyro._design.packing import StandardWeights, WeightPacking
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._design.rules import Rule
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spell_blocks import blocks_of
from pals_pyro._design.spells import ContactSpells
from pals_pyro._design.swabs import Tests
from pals_pyro._errors import PalsError


class Rows(NamedTuple):
    person: np.ndarray
    period: np.ndarray
    outcome: np.ndarray  # NaN where it is not modelled

    @classmethod
    def of(cls, first: np.ndarray, last: np.ndarray, outcome: np.ndarray) -> Rows:
        """From each person's first and last period at risk, and their outcome in the last."""
        person, period = expand(first, last + 1)
        return cls(person, period, outcome[person] * (period == last[person]))


class Hosts(NamedTuple):
    """The people who may host the germ. Each spreader row is a view of one of them."""

    of_row: np.ndarray  # (M,)
    size: int

    @classmethod
    def of(cls, spreader_person: np.ndarray | None, n_people: int, n_rows: int) -> Hosts:
        """From the field of `ContactData`."""
        return cls(np.arange(n_rows), n_rows) if spreader_person is None else cls(spreader_person, n_people)

    @property
    def n_rows(self) -> np.ndarray:
        return np.bincount(self.of_row, minlength=self.size)

    def blank_without_rows(self, by_host: Any) -> np.ndarray:
        return np.where(self.n_rows > 0, by_host, np.nan)


@dataclass(frozen=True, eq=False)
class Design:
    """Standardised features, contacts and observations for N people and M spreader rows, in one period."""

    features: Matrix  # (N, D), people as someone at risk
    spreader_features: Matrix  # (M, K)
    network: Network
    outcome: np.ndarray  # (N,), NaN where it is unknown or not modelled
    tests: Tests
    rule: Rule
    hosts: Hosts
    shared: bool  # whether each host has one state. If not, each contact has one.

    @property
    def n_people(self) -> int:
        return len(self.outcome)

    @cached_property
    def packing(self) -> WeightPacking:
        return WeightPacking(
            self.spreader_features.shape[1], self.features.shape[1], len(self.rule.parameters)
        )

    @cached_property
    def rows(self) -> Rows:
        """The outcomes that the model predicts: one for each person and period at risk."""
        return Rows(np.arange(self.n_people), np.zeros(self.n_people, int), self.outcome)

    @cached_property
    def known(self) -> np.ndarray:
        """Who has a modelled outcome, as a mask of shape (N,)."""
        return ~np.isnan(self.outcome)

    @cached_property
    def sign(self) -> np.ndarray:
        """+1 for a case, −1 for a non-case, and 0 for unknown, shape (N,)."""
        return np.where(self.known, 2 * self.outcome - 1, 0.0)

    @cached_property
    def merged(self) -> Design:
        """One period, with a spreader row for each host. It has their rows' mean features and all their tests."""
        host, size = self.hosts
        features, network = self.spreader_features, self.pairs
        if not np.array_equal(host, np.arange(size)):
            mean = (1 / self.hosts.n_rows[host], (host, np.arange(len(host))))
            features = Matrix(sparse.csr_array(mean, (size, len(host))) @ features.values, features.offset)
            network = network.merge(host, size)
        hosts = Hosts(np.arange(size), size)
        return Design(self.features, features, network, self.outcome, self.host_tests, self.rule, hosts, True)

    @cached_property
    def host_tests(self) -> Tests:
        return self.tests.merge(*self.hosts)

    @property
    def written_out(self) -> Self:
        """The same, with every contact in `network`. Only a design with onsets can have any elsewhere."""
        return self

    @property
    def with_crowds(self) -> Network:
        """`network`, followed by a row for each crowd."""
        return self.network

    @property
    def n_contacts(self) -> np.ndarray:
        """Each person's, with each meeting and each kind counted apart. Shape (N,)."""
        return self.network.degree

    def count_met(self, people: np.ndarray) -> np.ndarray:
        """For each host, how many different people in this mask they could expose."""
        network = self.merged.network
        return np.bincount(network.row[people[network.person]], minlength=self.hosts.size)

    @cached_property
    def pairs(self) -> Network:
        """The network, with one contact for each person and spreader row, however often they met."""
        network = self.written_out.network
        size = network.matrix.shape[1]
        return network if network.matrix.has_canonical_format else network.merge(np.arange(size), size)

    @property
    def hidden_network(self) -> Network:
        """From each person to the hosts who could have exposed them unseen."""
        return self.merged.network

    @property
    def per_contact(self) -> Design:
        """The same, with a state for each contact. Each outcome alone keeps its distribution."""
        return self._apart if self.shared else self

    @cached_property
    def _apart(self) -> Design:
        return replace(self.merged, shared=False)

    @property
    def for_mean_field(self) -> Design:
        """What CAVI and the Pyro programs read, where `state_row` is one of its own rows."""
        if not self.shared:
            return self
        if not self.rule.uses_time and self.merged.network.dose is not None:
            raise PalsError(
                "Someone met two views of the same person, and with states='per_person' CAVI and the Pyro programs "
                "count each person once. Keep one of those contacts, or use method='exact' or 'nuts'."
            )
        return self.merged

    @cached_property
    def untested_before(self) -> np.ndarray:
        """How many contacts that no test settles come before each contact, and then in all. Shape (E + 1,)."""
        return np.concatenate([[0], np.cumsum(np.isnan(self.tests.settled)[self.network.row])])

    def with_tests(self, unsettled: np.ndarray) -> np.ndarray:
        """A value for every state: what a test settles it at, or else the next one given."""
        values = self.tests.settled[self.state_row]
        values[np.isnan(values)] = unsettled
        return values

    @property
    def state_row(self) -> np.ndarray:
        """The spreader row of each state: one for each contact, or in a `merged` design one for each row."""
        return self.hosts.of_row if self.shared else self.network.row

    def spreader_logit(self, weights: StandardWeights) -> np.ndarray:
        """u0 + u·x_j, shape (M,)."""
        return weights.u0 + self.spreader_features.dot(weights.u)

    def susceptibility_logit(self, weights: StandardWeights) -> np.ndarray:
        """w0 + w·x_i, shape (N,)."""
        return weights.w0 + self.features.dot(weights.w)

    def take(self, people: np.ndarray) -> Self:
        """The same spreader rows, with only the people at these positions."""
        features, network = self.features.take(people), self.network.take(people)
        return replace(self, features=features, network=network, outcome=self.outcome[people])

    def for_training(self) -> Self:
        """Only the people and spreader rows that are in the likelihood: the others say nothing about the weights."""
        design = self if self.known.all() else self.take(np.flatnonzero(self.known))
        used, (host, size) = self.tests.weight > 0, self.hosts
        used[design.with_crowds.row] = True
        kept = np.bincount(host, used, size) > 0
        if self.shared:  # all of a host's rows set their prior
            used = kept[host]
        if used.all() and kept.all():
            return design
        design = replace(design, hosts=Hosts((kept.cumsum() - 1)[host[used]], int(kept.sum())))
        return design if used.all() else design.keep_rows(used)

    def keep_rows(self, kept: np.ndarray) -> Self:
        rows = np.flatnonzero(kept)
        features, tests = self.spreader_features.take(rows), self.tests.take(rows)
        return replace(self, spreader_features=features, network=self.network.keep_rows(kept), tests=tests)

    @property
    def untested(self) -> Self:
        return replace(self, tests=Tests(0 * self.tests.counts, 0 * self.tests.weight))

    def without_outcomes(self) -> Self:
        return replace(self, outcome=np.full(self.n_people, np.nan))


@dataclass(frozen=True, eq=False)
class TimedDesign(Design):
    """A design with onsets. A person's outcome is that of their last period at risk."""

    periods: RiskPeriods
    crowds: Crowds | None = None

    @property
    def feels_one_total(self) -> bool:
        """Whether crowds can stay as they are. Lasting states, and stays that incubation blurs, differ by the pair."""
        if self.crowds is None:
            return True
        low, high = self.periods.incubation
        return not self.shared and (low == high or bool((self.crowds.periods.start == -NEVER).all()))

    @property
    def written_out(self) -> Self:
        return self if self.crowds is None else self._written_out

    @cached_property
    def _written_out(self) -> Self:
        assert self.crowds is not None
        network, periods = self.crowds.written_out(self.network, self.periods)
        return replace(self, network=network, periods=periods, crowds=None)

    @property
    def with_crowds(self) -> Network:
        return self.stacked[0]

    @cached_property
    def stacked(self) -> tuple[Network, RiskPeriods]:
        """`network` and `periods`, with the crowds after the people. `spells` index these."""
        own = self.network, self.periods
        return own if self.crowds is None else self.crowds.after(*own)

    @property
    def n_contacts(self) -> np.ndarray:
        return self.network.degree + (self.crowds.count_others(self.n_people) if self.crowds else 0)

    def count_met(self, people: np.ndarray) -> np.ndarray:
        if self.crowds is None:
            return super().count_met(people)
        return self.crowds.count_met(self.network, people).astype(int)

    @cached_property
    def packing(self) -> WeightPacking:
        periods, sizes = self.periods, (self.spreader_features.shape[1], self.features.shape[1])
        of_time = (1 + periods.profile.n_parameters, periods.features.shape[1], periods.trend.shape[1])
        return WeightPacking(*sizes, len(self.rule.parameters), *of_time)

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(self.periods.first, self.periods.last, self.outcome)

    @cached_property
    def spells(self) -> list[ContactSpells]:
        return blocks_of(*self.stacked, self.crowds, additive(self.rule).counts_contacts)

    @property
    def per_contact(self) -> TimedDesign:
        return replace(self, shared=False)

    @property
    def hidden_periods(self) -> np.ndarray:
        """For each contact, the periods at risk in which it counts and is not yet a case. Shape (E,)."""
        first, last = self.periods.window(self.network.person)
        return np.maximum(np.minimum(last, self.periods.onset) - first + 1, 0)

    @property
    def hidden_network(self) -> Network:
        matrix = self.network.weighted(1.0 * (self.hidden_periods > 0)).copy()
        matrix.eliminate_zeros()
        return Network(matrix).merge(*self.hosts)

    def mean_by_pair(self, totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """From values for each contact to the ratio of their sums for each of `pairs`; NaN where it is 0 / 0."""
        key = self.network.person * self.network.matrix.shape[1] + self.network.row
        pair = np.cumsum(np.diff(key, prepend=-1) > 0) - 1
        with np.errstate(invalid="ignore"):
            return np.bincount(pair, totals) / np.bincount(pair, counts)

    @cached_property
    def at_onsets(self) -> TimedDesign:
        """Only the cases, each in the period of their onset."""
        cases = self.take(np.flatnonzero(self.outcome == 1))
        return replace(cases, periods=replace(cases.periods, first=cases.periods.last))

    def take(self, people: np.ndarray) -> Self:
        periods = self.periods.take(people, self.network.contacts_of(people))
        crowds = self.crowds and self.crowds.take(people, self.n_people)
        return replace(super().take(people), periods=periods, crowds=crowds)

    def keep_rows(self, kept: np.ndarray) -> Self:
        crowds = self.crowds and replace(self.crowds, network=self.crowds.network.keep_rows(kept))
        return replace(super().keep_rows(kept), crowds=crowds)
