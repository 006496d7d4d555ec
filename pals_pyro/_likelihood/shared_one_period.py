"""The layout with one period, and one spreader state per person."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._design.network import Network
from pals_pyro._design.swabs import Tests
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.kernels.factors import OutcomeFactors
from pals_pyro._likelihood.kernels.small_groups import Groups, Summed, small_groups
from pals_pyro._likelihood.kernels.steps import outcome_likelihoods
from pals_pyro._likelihood.one_period import OnePeriod
from pals_pyro._likelihood.shared import REFUSALS, OutcomeTable, Shared


class _Parts(NamedTuple):
    """The people, in sets that each have their own network."""

    propagated: list[tuple[np.ndarray, Network]]
    summed: list[tuple[Groups, Network]]
    # An unknown outcome ties no states together, but that person's risk depends on them jointly. So they join a
    # group where it stays small, and otherwise take their contacts as independent.
    unknown: tuple[np.ndarray, Network]
    joined: list[tuple[Groups, Network]]


class _Pooled(NamedTuple):
    """The posterior at one vector of weights."""

    spreader: np.ndarray  # per host: P(z = 1 | every outcome)
    exposed: np.ndarray  # (N,)
    log_held_out: np.ndarray  # (N,), log P(a known outcome | all the others)
    blame: np.ndarray
    log_evidence: float
    gradient: np.ndarray
    converged: bool


class SharedOnePeriod(Shared, OnePeriod):
    refusals: ClassVar = REFUSALS

    def evidence(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        pooled = self._solve(vector)
        return pooled.log_evidence, pooled.gradient

    def infer(self, vector: np.ndarray) -> LatentStates:
        """`blame` is for each contact of `design.merged`: the mean fall in the person's risk if it did not spread.

        For a case, each state's fall counts as a share of the risk in that state.
        """
        spreader, exposed, _, blame, value, _, converged = self._solve(vector, blaming=True)
        return LatentStates.of(self.design, spreader, exposed, value, converged=converged, blame=blame)

    @cached_property
    def per_contact(self) -> OnePeriod:
        return OnePeriod(self.design.per_contact)

    @property
    def sample(self) -> Self:
        return self._thinned or self

    def compiled(self) -> None:
        return None

    def log_likelihoods(self, vector: np.ndarray) -> np.ndarray:
        """Each is given the other outcomes."""
        return self._solve(vector).log_held_out

    def simulate(self, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The states are drawn first, so that the cases cluster."""
        p = expit(self.host_logit(vector))
        z = rng.random(len(p)) < p
        settled = replace(self.design.per_contact, tests=Tests(np.column_stack([~z, z]), p))
        return OnePeriod(settled).simulate(vector, rng)

    def outcome_table(self, vector: np.ndarray) -> OutcomeTable:
        design, network = self.design.merged, self.design.merged.network
        weights = design.packing.split(vector)
        l0, l1 = outcome_likelihoods(design, weights)

        def exposure(dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return design.rule.given(dose, network.total_dose[rows, None], weights.rule)

        return OutcomeTable(network.weighted(network.doses), exposure, l0[:, None], l1[:, None])

    @cached_property
    def _thinned(self) -> Self | None:
        """No weights can make up for those left out, so their outcomes just count as unknown."""
        cases, people = self.counts
        if not (people > budgets.THINNED_PEOPLE and min(cases, people - cases) > budgets.THINNED_OUTCOMES):
            return None
        chosen = np.flatnonzero(np.random.default_rng(0).random(self.design.n_people) < 0.25)
        return type(self)(self.design.take(chosen).for_training())

    @cached_property
    def _parts(self) -> _Parts:
        merged, known = self.design.merged, self.design.known
        network, is_free = merged.network, np.isnan(merged.tests.settled)
        groups, rest = list(small_groups(network, is_free, known)), known.copy()
        for each in groups:
            rest[each.people] = False
        joined = [] if known.all() else list(small_groups(network, is_free, np.ones_like(known), ~known))
        people, unknown = np.flatnonzero(rest), np.flatnonzero(~known)
        cuts = np.flatnonzero(np.diff(network.degree[people].cumsum() // budgets.PART_EDGES)) + 1
        return _Parts(
            [(some, network.take(some)) for some in np.split(people, cuts)],
            [(each, network.take(each.people)) for each in groups],
            (unknown, network.take(unknown)),
            [(each, network.take(each.people)) for each in joined],
        )

    def _solve(self, vector: np.ndarray, blaming: bool = False) -> _Pooled:
        design, at, (propagated, summed, unknown, joined) = self.design, self.design.packing.at, self._parts
        factors, prior = OutcomeFactors.at(design.merged, vector), self.host_logit(vector)
        parts, network = [factors.take(*each) for each in propagated], factors.network
        beliefs = self._propagate(prior, parts)
        spreader, cavities = beliefs.spreader, beliefs.cavities(parts)
        value, gradient = beliefs.correction(parts, cavities), np.zeros(len(vector))
        exposed, held_out = np.zeros((2, design.n_people))
        blame = np.zeros(len(network.row) if blaming else 0)

        def read_independent(people: np.ndarray, part: OutcomeFactors, cavity: np.ndarray) -> np.ndarray:
            exposure = part.rule.exposure(cavity, part.network, part.parameters)
            z = part.likelihood(exposure.r)
            exposed[people], held_out[people] = exposure.r * part.l1 / z, np.log(z)
            if blaming:
                blame[network.contacts_of(people)] = part.blame(cavity, exposure)
            return (part.l1 - part.l0) / z @ exposure.by_parameter

        def read_summed(groups: Groups, own: Network) -> Summed:
            sums = Summed(factors.take(groups.people, own), groups, prior)
            spreader[groups.hosts] = sums.spreader
            exposed[groups.people], held_out[groups.people] = sums.exposed, sums.log_held_out
            if blaming:
                blame[network.contacts_of(groups.people)] = sums.blame()
            return sums

        for (people, _), part, cavity in zip(propagated, parts, cavities, strict=True):
            gradient[at.rule] += read_independent(people, part, cavity)
            value += held_out[people].sum()
        for each in summed:
            sums = read_summed(*each)
            value += sums.log_evidence
            gradient[at.rule] += sums.by_rule()
        if len(unknown[0]):
            read_independent(unknown[0], factors.take(*unknown), spreader[unknown[1].row])
            for each in joined:
                read_summed(*each)

        by_exposure = design.sign * exposed * (1 - factors.l1)
        by_logit = by_exposure + design.sign * (1 - exposed) * (1 - factors.l0)
        gradient[at.w_e], gradient[at.w0] = by_exposure.sum(), by_logit.sum()
        gradient[at.w] = design.features.transposed_dot(by_logit)
        value += self._add_hosts(vector, spreader, gradient)
        if blaming:  # a share is a chance: it is 0 where exposure protects
            np.clip(blame, 0, 1, out=blame, where=factors.is_case[network.person])
        return _Pooled(spreader, exposed, held_out, blame, float(value), gradient, beliefs.converged)
