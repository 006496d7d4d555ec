"""The layout with onsets, and one spreader state per person. Someone who spreads unseen does so until their onset."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.spells import require_room
from pals_pyro._likelihood import shared, timed
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.kernels.blocks import Block, Rates
from pals_pyro._likelihood.kernels.over_periods import read_states, weigh_outcomes
from pals_pyro._likelihood.kernels.period_factors import Part, PeriodFactors, risks_in_turn
from pals_pyro._likelihood.kernels.propagation import Beliefs, warn_unless
from pals_pyro._likelihood.kernels.small_groups import Groups, small_groups
from pals_pyro._likelihood.kernels.summed_block import SummedBlock
from pals_pyro._likelihood.shared import OutcomeTable, Shared
from pals_pyro._likelihood.timed import Past, Spared, Timed


class _Pooled(NamedTuple):
    """The posterior at one vector of weights."""

    beliefs: Beliefs
    factors: list[PeriodFactors]
    # First those of `factors`, with the hidden spreaders at their cavities; then the summed ones.
    blocks: list[Block]
    correction: float  # the log evidence of the outcomes, less the blocks' own values
    converged: bool


class SharedTimed(Shared, Timed):
    refusals: ClassVar = shared.REFUSALS | timed.REFUSALS

    def evidence(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        pooled = self._solve(vector)
        value, gradient = pooled.correction, np.zeros(len(vector))
        for rates, blocks in groupby(pooled.blocks, lambda block: block.rates):
            own_value, own_gradient, _ = weigh_outcomes(rates, blocks)
            value, gradient = value + own_value, gradient + own_gradient
        return value + self._add_hosts(vector, pooled.beliefs.spreader, gradient), gradient

    def infer(self, vector: np.ndarray) -> LatentStates:
        design, (beliefs, factors, blocks, correction, converged) = self.design, self._solve(vector)
        spreading, periods, pi, value, blame = read_states(design, blocks)
        periods[:, 0], spreader = design.hidden_periods, beliefs.spreader
        spreading[:, 0] = spreader[design.hosts.of_row[design.network.row]] * periods[:, 0]
        for each, message in zip(factors, beliefs.messages, strict=True):
            pi[each.block.people] = each.ever_exposed(beliefs, message)
        phi = design.mean_by_pair(spreading.sum(axis=1), periods.sum(axis=1))
        value += correction + self._add_hosts(vector, spreader, np.zeros(len(vector)))
        return LatentStates(
            phi, np.clip(pi, 0, 1), value, converged=converged, spreader=spreader, blame=blame
        )

    def risks(self, vector: np.ndarray) -> np.ndarray:
        return risks_in_turn(self._everyone.factors(vector), self.host_logit(vector))[0]

    def log_likelihoods(self, vector: np.ndarray) -> np.ndarray:
        """Each period's outcome is given the earlier ones."""
        _, chance = risks_in_turn(self._everyone.factors(vector), self.host_logit(vector))
        return np.bincount(self.design.rows.person, np.log(chance))

    @cached_property
    def per_contact(self) -> Timed:
        return Timed(self.design.per_contact)

    def blocks(self, vector: np.ndarray) -> list[Block]:
        pooled = self._solve(vector)
        warn_unless(pooled.converged)
        return pooled.blocks

    def spared(self, vector: np.ndarray, past: Past | None) -> Iterator[Spared]:
        prior = self.host_logit(vector) if past is None else logit(past())
        for each in self._all_well.factors(vector):
            log_chance, log_gain, cavity = each.by_person(prior[each.host[each.pairs[0]]])
            yield Spared(each.block.given(cavity), log_chance, each.host, log_gain)

    def scenarios(
        self, vectors: np.ndarray, pasts: list[Past], outbreaks: int, rng: np.random.Generator
    ) -> tuple[int, Iterator[Rates]]:
        (host, size), draws = self.design.hosts, int(np.clip(outbreaks // 10, *budgets.HIDDEN_DRAWS))
        # Over the draws, each person's uniform numbers are evenly spread, in an order of their own.
        first, stride = (
            rng.random(size),
            rng.choice(np.flatnonzero(np.gcd(np.arange(draws), draws) == 1), size),
        )

        def drawn(k: int) -> Rates:
            rates = Rates(self.design, vectors[k % len(vectors)])
            rates.chance[:, 0] = ((first + k * stride / draws) % 1 < pasts[k % len(vectors)]())[host]
            return rates

        return draws, map(drawn, range(draws))

    def sampled(self, least: int) -> None:
        """No weights can make up for the people left out, whose outcomes speak of the same states."""

    def outcome_table(self, vector: np.ndarray) -> OutcomeTable:
        design = self.design
        require_room(
            design.hidden_periods.sum(),
            "periods of contact for the Gibbs sampler",
            budgets.MOST_CONTACT_PERIODS,
        )
        rates, doses = Rates(design, vector), []
        rates.chance[:, 0] = 0.0
        for block in (blocks := list(rates)):
            spells = block.spells
            spell, row = expand(spells.row, np.where(spells.lag == 0, spells.stop, 0))
            host = design.hosts.of_row[block.source[spells.contact[spell]]]
            term = rates.rule.term(np.ones(len(block.dose)), block.dose, rates.weights.rule)[0]
            doses.append(sparse.csr_array((term[spell], (row, host)), (len(block.total), design.hosts.size)))
        by_row = zip(*((each.total, *each.likelihoods) for each in blocks), strict=True)
        from_cases, l0, l1 = (np.concatenate(each)[:, None] for each in by_row)
        counts = (
            np.concatenate([each.n_contacts for each in design.spells])
            if rates.rule.counts_contacts
            else None
        )

        def exposure(dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return rates.rule.from_sum(
                from_cases[rows] + dose, None if counts is None else counts[rows, None]
            )[0]

        return OutcomeTable(sparse.vstack(doses, "csr"), exposure, l0, l1)

    @cached_property
    def _everyone(self) -> Part:
        return Part(self.design)

    @cached_property
    def _all_well(self) -> Part:
        return Part(replace(self.design, outcome=np.zeros(self.design.n_people)))

    @cached_property
    def _parts(self) -> tuple[list[tuple[Groups, Part]], Part | None]:
        design, rest = self.design, np.ones(self.design.n_people, bool)
        summed = [(each, Part(design, each.people, whole=True)) for each in _affordable_groups(design)]
        for groups, _ in summed:
            rest[groups.people] = False
        return summed, Part(design, np.flatnonzero(rest)) if rest.any() else None

    def _solve(self, vector: np.ndarray) -> _Pooled:
        (small, rest), prior, summed = self._parts, self.host_logit(vector), list[Block]()
        for groups, part in small:
            summed.append(block := SummedBlock(part.factors(vector)[0], groups, prior))
            # Outside the group, only people whose outcome is unknown read this, and they send no message.
            prior[groups.hosts] = logit(block.spreader)
        factors = rest.factors(vector) if rest else []
        beliefs = self._propagate(prior, factors)
        cavities = beliefs.cavities(factors)
        blocks = [each.block.given(cavity) for each, cavity in zip(factors, cavities, strict=True)]
        return _Pooled(
            beliefs, factors, blocks + summed, beliefs.correction(factors, cavities), beliefs.converged
        )


def _affordable_groups(design: TimedDesign) -> list[Groups]:
    """Every small group, where that is cheap: even a tree of people has weak loops, through their periods.

    Otherwise the close-knit ones, such as households, from the smallest up. Those of one size are all summed, or none.
    """
    is_free, at_risk, (cells, a_row) = (
        np.isnan(design.merged.tests.settled),
        design.periods.at_risk,
        budgets.SUMMED_CELLS,
    )
    find = partial(small_groups, design.hidden_network, is_free, design.known, cost=5 * at_risk)
    every = list(find(least_loops=lambda n: 0))
    if sum(each.cells(at_risk) for each in every) < cells:
        return every
    room, chosen = max(cells, a_row * at_risk[design.known].sum()), []
    close_knit = find(least_loops=lambda n: np.maximum(n - 2, 1))
    for _, alike in groupby(close_knit, lambda each: each.hosts.shape[1]):
        batches = list(alike)
        if (room := room - sum(each.cells(at_risk) for each in batches)) < 0:
            break
        chosen += batches
    return chosen
