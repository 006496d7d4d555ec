"""A data set in the form that the engines read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.network import Network
from pals_pyro._design.packing import StandardWeights, WeightPacking
from pals_pyro._design.periods import RiskPeriods
from pals_pyro._design.rules import Rule
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spells import ContactSpells, blocks_of
from pals_pyro._design.swabs import Tests
from pals_pyro._errors import PalsError

_STRATUM_PERIODS, _STRATUM_PEOPLE = 60_000, 30  # the least in each of the three parts of a sample
# Past so many people, and so many of the rarer outcome, shared states are first fitted to a share of them.
_THINNED_PEOPLE, _THINNED_OUTCOMES, _THINNED_SHARE = 40_000, 4_000, 0.25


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
    """The people whom the spreader rows describe."""

    of_row: np.ndarray  # (M,)
    size: int

    @property
    def n_rows(self) -> np.ndarray:
        return np.bincount(self.of_row, minlength=self.size)


@dataclass(frozen=True, eq=False)
class Design:
    """Standardised features, contacts and observations for N people and M spreader rows."""

    features: Matrix  # (N, D), people as someone at risk
    spreader_features: Matrix  # (M, K), spreader rows
    network: Network
    outcome: np.ndarray  # (N,), NaN where it is unknown or not modelled
    tests: Tests
    rule: Rule
    periods: RiskPeriods | None = None  # with onsets. The outcome is then that of a person's last period.
    hosts: Hosts | None = None  # where each person has one state

    @property
    def n_people(self) -> int:
        return len(self.outcome)

    @cached_property
    def packing(self) -> WeightPacking:
        sizes = [self.spreader_features.shape[1], self.features.shape[1], len(self.rule.parameters)]
        if (periods := self.periods) is not None:
            sizes += [1 + periods.profile.n_parameters, periods.features.shape[1], periods.trend.shape[1]]
        return WeightPacking(*sizes)

    @cached_property
    def spells(self) -> list[ContactSpells]:
        assert self.periods is not None
        return blocks_of(self.periods, self.network, additive(self.rule).counts_contacts)

    @cached_property
    def rows(self) -> Rows:
        """The outcomes that the model predicts: one a person, or with onsets one a person and period at risk."""
        if (periods := self.periods) is None:
            return Rows(np.arange(self.n_people), np.zeros(self.n_people, int), self.outcome)
        return Rows.of(periods.first, periods.last, self.outcome)

    @cached_property
    def at_onsets(self) -> Design:
        """Only the cases, each in the period of their onset."""
        cases = self.take(np.flatnonzero(self.outcome == 1))
        assert cases.periods is not None
        return replace(cases, periods=replace(cases.periods, first=cases.periods.last))

    @property
    def sample(self) -> Design:
        """The design itself, or where a fit to it is slow, a sample of its people. With onsets they are weighted."""
        return self._sample or self

    @cached_property
    def _sample(self) -> Design | None:
        """Cases, their contacts and everyone else are sampled apart, so that a small outbreak is not lost."""
        periods, network = self.periods, self.network
        if self.hosts is not None:
            return self._thinned() if periods is None else None
        if periods is None or periods.at_risk.sum() <= 5 * _STRATUM_PERIODS or periods.weight.max() > 1:
            return None
        near = network.sum_by_person(1.0 * (periods.onset < periods.last[network.person])) > 0
        stratum = np.where(self.outcome == 1, 2, near)
        people, at_risk = np.bincount(stratum)[stratum], np.bincount(stratum, periods.at_risk)[stratum]
        share = np.minimum(np.maximum(_STRATUM_PERIODS / np.maximum(at_risk, 1), _STRATUM_PEOPLE / people), 1)
        if share.mean() > 0.9:
            return None
        chosen = np.flatnonzero(np.random.default_rng(0).random(self.n_people) < share)
        weighted = replace(self, periods=replace(periods, weight=periods.weight / share))
        return weighted.take(chosen).for_training()

    def _thinned(self) -> Design | None:
        """With shared states no weights can make up for those left out, so their outcomes just count as unknown."""
        rarer = min(self.outcome.sum(), self.n_people - self.outcome.sum())
        if not (self.n_people > _THINNED_PEOPLE and rarer > _THINNED_OUTCOMES):
            return None
        return self.take(
            np.flatnonzero(np.random.default_rng(0).random(self.n_people) < _THINNED_SHARE)
        ).for_training()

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
        """For one state per person: a spreader row for each host, with their rows' mean features and all their tests.

        With onsets, read only its `spreader_features` and `tests`.
        """
        assert self.hosts is not None
        host, size = self.hosts
        if self.periods is None and np.array_equal(host, np.arange(size)):
            return replace(self, tests=self.tests.merge(host, size))
        mean = sparse.csr_array(
            (1 / self.hosts.n_rows[host], (host, np.arange(len(host)))), (size, len(host))
        )
        return replace(
            self,
            spreader_features=Matrix(mean @ self.spreader_features.values, self.spreader_features.offset),
            network=self.network if self.periods else self.network.merge(host, size),
            tests=self.tests.merge(host, size),
            hosts=Hosts(np.arange(size), size),
        )

    @cached_property
    def _per_contact(self) -> Design:
        return replace(self.merged if self.periods is None else self, hosts=None)

    @property
    def per_contact(self) -> Design:
        """The same, with a state for each contact. In one period, each outcome alone keeps its distribution."""
        return self if self.hosts is None else self._per_contact

    @property
    def for_mean_field(self) -> Design:
        """What CAVI and the Pyro programs read, where `state_row` is one of its own rows."""
        if self.hosts is None:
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
        return self.network.row if self.hosts is None else self.hosts.of_row

    def spreader_logit(self, weights: StandardWeights) -> np.ndarray:
        """u0 + u·x_j, shape (M,)."""
        return weights.u0 + self.spreader_features.dot(weights.u)

    def susceptibility_logit(self, weights: StandardWeights) -> np.ndarray:
        """w0 + w·x_i, shape (N,)."""
        return weights.w0 + self.features.dot(weights.w)

    def take(self, people: np.ndarray) -> Design:
        """The same spreader rows, with only the people at these positions."""
        return replace(
            self,
            features=self.features.take(people),
            network=self.network.take(people),
            outcome=self.outcome[people],
            periods=self.periods and self.periods.take(people, self.network.contacts_of(people)),
        )

    def for_training(self) -> Design:
        """Only the people and spreader rows that are in the likelihood: the others say nothing about the weights."""
        design = self if self.known.all() else self.take(np.flatnonzero(self.known))
        used, hosts = self.tests.weight > 0, self.hosts
        used[design.network.row] = True
        if hosts is not None:  # all of a person's rows set their prior
            kept = np.bincount(hosts.of_row, used, hosts.size) > 0
            used = kept[hosts.of_row]
            hosts = Hosts((kept.cumsum() - 1)[hosts.of_row[used]], int(kept.sum()))
            if hosts.size < len(kept) and used.all():
                return replace(design, hosts=hosts)
        if used.all():
            return design
        rows = np.flatnonzero(used)
        return replace(
            design,
            spreader_features=self.spreader_features.take(rows),
            network=design.network.keep_rows(used),
            tests=self.tests.take(rows),
            hosts=hosts,
        )

    def without_outcomes(self) -> Design:
        return replace(self, outcome=np.full(self.n_people, np.nan))
