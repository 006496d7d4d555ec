"""The posterior of shared states, and the log evidence, for data with onsets.

A person who spreads unseen does so in every period until their own onset.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import logit as log_odds

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spells import ContactSpells
from pals_pyro._engines.exact import by_period
from pals_pyro._engines.exact.blocks import Block, Rates
from pals_pyro._engines.pooling.links import PeriodFactors, PersonEvidence
from pals_pyro._engines.pooling.propagation import (
    TIGHT,
    Beliefs,
    Tolerance,
    add_hosts,
    host_logit,
    propagate,
    warn_unless,
)
from pals_pyro._engines.pooling.small_groups import Groups, small_groups
from pals_pyro._engines.pooling.summed_block import SummedBlock
from pals_pyro._engines.results import LatentStates

# Periods at risk × states, in all the groups that are summed: this many, or so many for each period at risk.
_SUMMED_CELLS = (2_000_000, 64)
_CELLS_A_ROW = 10  # that cost as much as a period at risk does under belief propagation


class Part:
    """The people at some positions of a design, with their spells linked; with `whole`, in a single block."""

    def __init__(self, design: Design, people: np.ndarray | None = None, *, whole: bool = False) -> None:
        self._people = np.arange(design.n_people) if people is None else people
        self._design = own = (
            design if np.array_equal(self._people, np.arange(design.n_people)) else design.take(self._people)
        )
        self._contacts = design.network.contacts_of(self._people)
        assert design.hosts is not None and own.periods is not None
        host, counted = design.hosts.of_row[own.network.row], additive(design.rule).counts_contacts
        blocks = (
            [ContactSpells.of(own.periods, own.network, slice(0, own.n_people), counted)]
            if whole
            else own.spells
        )
        self._spells = [each.linked(host[each.contacts], own.outcome) for each in blocks]

    def links(self, vector: np.ndarray) -> list[PeriodFactors]:
        rates = Rates(self._design, vector)
        rates.chance[:, 0] = 0.0
        blocks = [Block(rates, spells) for spells in self._spells]
        for block in blocks:
            block.people, block.contacts = self._people[block.people], self._contacts[block.contacts]
        return [PeriodFactors.of(block) for block in blocks]


class Solved(NamedTuple):
    """The posterior at one vector of weights."""

    beliefs: Beliefs
    links: list[PeriodFactors]
    rest: list[Block]  # with the hidden spreaders at their cavities
    summed: list[Block]
    correction: float  # the log evidence of the outcomes, less the blocks' own values

    @property
    def blocks(self) -> list[Block]:
        return [*self.rest, *self.summed]


class OverTime:
    def __init__(self, design: Design, tolerance: Tolerance = TIGHT) -> None:
        assert design.periods is not None
        self._design, self.tolerance, rest = design, tolerance, np.ones(design.n_people, bool)
        self._groups = [(each, Part(design, each.people, whole=True)) for each in _affordable_groups(design)]
        for groups, _ in self._groups:
            rest[groups.people] = False
        self._rest = Part(design, np.flatnonzero(rest)) if rest.any() else None
        self.messages: list[np.ndarray] | None = None
        cells = sum(groups.cells(design.periods.at_risk) for groups, _ in self._groups)
        self.work = len(design.network.row) + 2 * (design.periods.at_risk.sum() + cells // _CELLS_A_ROW)

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """For a design in which every outcome is known."""
        solved, design = self.at(vector), self._design
        value, gradient = solved.correction, np.zeros(len(vector))
        for rates, blocks in groupby(solved.blocks, lambda block: block.rates):
            own_value, own_gradient, _ = by_period.weigh_outcomes(rates, blocks)
            value, gradient = value + own_value, gradient + own_gradient
        value += add_hosts(design, host_logit(design, vector), solved.beliefs.spreader, gradient)
        return value, gradient

    def at(self, vector: np.ndarray) -> Solved:
        prior, summed = host_logit(self._design, vector) + self._design.merged.tests.shift, list[Block]()
        for groups, part in self._groups:
            summed.append(block := SummedBlock(part.links(vector)[0], groups, prior))
            # Outside the group, only people whose outcome is unknown read this, and they send no message.
            prior[groups.hosts] = log_odds(block.spreader)
        links = self._rest.links(vector) if self._rest else []
        beliefs = propagate(prior, links, self.tolerance, self.messages)
        self.messages = beliefs.messages if self.tolerance.warm else None
        cavities = beliefs.cavities(links)
        rest = [each.block.given(cavity) for each, cavity in zip(links, cavities, strict=True)]
        return Solved(beliefs, links, rest, summed, beliefs.correction(links, cavities))

    def settles(self, vector: np.ndarray) -> bool:
        return self.at(vector).beliefs.converged

    def infer(self, vector: np.ndarray) -> LatentStates:
        """As `by_period.infer`."""
        solved, design = self.at(vector), self._design
        assert design.hosts is not None
        phi = by_period.infer(design.per_contact, vector).phi
        pi = np.zeros(design.n_people)
        spreader = solved.beliefs.spreader
        phi[:, 0, 0] = spreader[design.hosts.of_row[design.network.row]] * phi[:, 0, 1]
        evidence = solved.correction + design.merged.tests.log_p(host_logit(design, vector))
        for block in solved.blocks:
            slopes = block.slopes()
            phi[block.contacts, 1] = by_period.periods_of_spreading(block, slopes)[:, 1]
            evidence += slopes.value
        for block in solved.summed:
            pi[block.people] = block.ever_exposed()
        for links, message in zip(solved.links, solved.beliefs.messages, strict=True):
            pi[links.block.people] = _ever_exposed(links, solved.beliefs, message)
        return LatentStates(
            phi, np.clip(pi, 0, 1), float(evidence), converged=solved.beliefs.converged, spreader=spreader
        )


def blocks_at(design: Design, tolerance: Tolerance) -> Callable[[np.ndarray], Iterable[Block]]:
    """From weights to the blocks. Shared states are at their posterior, and states of a contact at their prior."""
    if design.hosts is None:
        return partial(Rates, design)
    solver = OverTime(design, tolerance)

    def blocks(vector: np.ndarray) -> list[Block]:
        solved = solver.at(vector)
        warn_unless(solved.beliefs.converged)
        return solved.blocks

    return blocks


def staying_well(
    design: Design,
) -> Callable[[np.ndarray, np.ndarray], Iterator[tuple[PeriodFactors, PersonEvidence]]]:
    """From weights and each host's log odds, to each block's likelihood of no onset in any period at risk."""
    part = Part(replace(design, outcome=np.zeros(design.n_people)))
    return lambda vector, logit: (
        (each, each.alone(logit[each.host[each.pairs[0]]])) for each in part.links(vector)
    )


def hidden_network(design: Design) -> Network:
    """From each person to the hosts whom they met, while at risk, before those fell ill."""
    periods, network, hosts = design.periods, design.network, design.hosts
    assert periods is not None and hosts is not None
    first, last = periods.window(network.person)
    matrix = network.weighted(1.0 * (first <= np.minimum(last, periods.onset))).copy()
    matrix.eliminate_zeros()
    return Network(matrix).merge(*hosts)


def _affordable_groups(design: Design) -> list[Groups]:
    """Every small group, where that is cheap: even a tree of people has weak loops, through their periods.

    Otherwise the close-knit ones, such as households, from the smallest up. Those of one size are all summed, or none.
    """
    assert design.periods is not None
    is_free, at_risk = np.isnan(design.merged.tests.settled), design.periods.at_risk
    find = partial(small_groups, hidden_network(design), is_free, design.known, cost=5 * at_risk)
    if sum(each.cells(at_risk) for each in find(least_loops=lambda n: 0)) < _SUMMED_CELLS[0]:
        return list(find(least_loops=lambda n: 0))
    room, chosen = max(_SUMMED_CELLS[0], _SUMMED_CELLS[1] * at_risk[design.known].sum()), []
    close_knit = find(least_loops=lambda n: np.maximum(n - 2, 1))
    for _, alike in groupby(close_knit, lambda each: each.hosts.shape[1]):
        batches = list(alike)
        if (room := room - sum(each.cells(at_risk) for each in batches)) < 0:
            break
        chosen += batches
    return chosen


def _ever_exposed(links: PeriodFactors, beliefs: Beliefs, message: np.ndarray) -> np.ndarray:
    """1 less the share of a person's likelihood in which they were never exposed."""
    first, pair = links.pairs
    own = np.bincount(pair, links.count * message, len(first))
    without = (beliefs.prior + beliefs.incoming)[links.host[first]] - own
    never = replace(links, gain=-links.l0)  # L1 = 0
    return -np.expm1(never.alone(without).log_likelihood - links.alone(without).log_likelihood)
