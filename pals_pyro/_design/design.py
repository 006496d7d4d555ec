"""A data set in the form that the engines read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pals_pyro._data.encoding import Matrix
from pals_pyro._data.ranges import expand
from pals_pyro._design.layout import StandardWeights, WeightLayout
from pals_pyro._design.network import Network
from pals_pyro._design.periods import Periods
from pals_pyro._design.rules import Rule
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spells import Spells, blocks_of

_STRATUM_PERIODS, _STRATUM_PEOPLE = 60_000, 30  # the least in each of the three parts of a sample


class Rows(NamedTuple):
    person: np.ndarray
    period: np.ndarray
    outcome: np.ndarray  # NaN where it is not modelled

    @classmethod
    def of(cls, first: np.ndarray, last: np.ndarray, outcome: np.ndarray) -> Rows:
        """From each person's first and last period at risk, and their outcome in the last."""
        person, period = expand(first, last + 1)
        return cls(person, period, outcome[person] * (period == last[person]))


@dataclass(frozen=True, eq=False)
class Design:
    """Standardised features, contacts and observations for N people and M spreader rows."""

    own: Matrix  # (N, D), people as someone at risk
    theirs: Matrix  # (M, K), spreader rows
    network: Network
    outcome: np.ndarray  # (N,), NaN where it is unknown or not modelled
    observed: np.ndarray  # (M,), NaN where untested
    test_weight: np.ndarray  # (M,), how many times a row's test counts in the objective
    rule: Rule
    periods: Periods | None = None  # with onsets. The outcome is then that of a person's last period.

    @property
    def n_people(self) -> int:
        return len(self.outcome)

    @cached_property
    def layout(self) -> WeightLayout:
        sizes = [self.theirs.shape[1], self.own.shape[1], len(self.rule.parameters)]
        if (periods := self.periods) is not None:
            sizes += [1 + periods.profile.n_parameters, periods.features.shape[1], periods.trend.shape[1]]
        return WeightLayout(*sizes)

    @cached_property
    def spells(self) -> list[Spells]:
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
        """The design itself, or where there are very many periods at risk, a weighted sample of its people."""
        return self._sample or self

    @cached_property
    def _sample(self) -> Design | None:
        """Cases, their contacts and everyone else are sampled apart, so that a small outbreak is not lost."""
        periods, network = self.periods, self.network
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

    @cached_property
    def known(self) -> np.ndarray:
        """Who has a modelled outcome, as a mask of shape (N,)."""
        return ~np.isnan(self.outcome)

    @cached_property
    def sign(self) -> np.ndarray:
        """+1 for a case, −1 for a non-case, and 0 for unknown, shape (N,)."""
        return np.where(self.known, 2 * self.outcome - 1, 0.0)

    @cached_property
    def tested(self) -> np.ndarray:
        """The positions of the tested spreader rows."""
        return np.flatnonzero(~np.isnan(self.observed))

    @cached_property
    def untested_before(self) -> np.ndarray:
        """How many untested contacts come before each contact, and then how many there are. Shape (E + 1,)."""
        return np.concatenate([[0], np.cumsum(np.isnan(self.observed)[self.network.row])])

    def with_tests(self, untested_values: np.ndarray) -> np.ndarray:
        """A value for every contact: the next one given where it is untested, otherwise the test's result."""
        values = self.observed[self.network.row]
        values[np.isnan(values)] = untested_values
        return values

    def spreader_logit(self, weights: StandardWeights) -> np.ndarray:
        """u0 + u·x_j, shape (M,)."""
        return weights.u0 + self.theirs.dot(weights.u)

    def susceptibility_logit(self, weights: StandardWeights) -> np.ndarray:
        """w0 + w·x_i, shape (N,)."""
        return weights.w0 + self.own.dot(weights.w)

    def take(self, people: np.ndarray) -> Design:
        """The same spreader rows, with only the people at these positions."""
        return replace(
            self,
            own=self.own.take(people),
            network=self.network.take(people),
            outcome=self.outcome[people],
            periods=self.periods and self.periods.take(people, self.network.contacts_of(people)),
        )

    def for_training(self) -> Design:
        """Only the people and spreader rows that are in the likelihood: the others say nothing about the weights."""
        design = self if self.known.all() else self.take(np.flatnonzero(self.known))
        used = self.test_weight > 0
        used[design.network.row] = True
        if used.all():
            return design
        rows = np.flatnonzero(used)
        return replace(
            design,
            theirs=self.theirs.take(rows),
            network=design.network.keep_rows(used),
            observed=self.observed[rows],
            test_weight=self.test_weight[rows],
        )

    def without_outcomes(self) -> Design:
        return replace(self, outcome=np.full(self.n_people, np.nan))
