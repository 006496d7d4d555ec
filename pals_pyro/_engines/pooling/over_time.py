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
from pals_pyro._engines.exact import by_period
from pals_pyro._engines.exact.by_period import Block, Rates
from pals_pyro._engines.pooling.links import Alone, Links
from pals_pyro._engines.pooling.propagation import (
    TIGHT,
    Beliefs,
    Tolerance,
    add_owners,
    owner_logit,
    propagate,
    warn_unless,
)
from pals_pyro._engines.pooling.small_groups import Groups, small_groups
from pals_pyro._engines.results import LatentStates

_MOST_COPIED_ROWS = 500_000  # periods at risk × states, in all the groups that are summed


class Part:
    """Some people of a design, who may be repeated, with their spells linked."""

    def __init__(self, design: Design, people: np.ndarray | None = None) -> None:
        self.design = (
            design
            if people is None or np.array_equal(people, np.arange(design.n_people))
            else design.take(people)
        )
        self.people = np.arange(design.n_people) if people is None else people
        self._contacts = design.network.contacts_of(self.people)
        assert design.owners is not None
        owner = design.owners.of_row[self.design.network.row]
        self._spells = [each.linked(owner[each.contacts], self.design.outcome) for each in self.design.spells]

    def links(self, vector: np.ndarray) -> list[Links]:
        rates = Rates(self.design, vector)
        rates.chance[:, 0] = 0.0
        blocks = [Block(rates, spells) for spells in self._spells]
        for block in blocks:
            block.people, block.contacts = self.people[block.people], self._contacts[block.contacts]
        return [Links.of(block) for block in blocks]


class Solved(NamedTuple):
    """The posterior at one vector of weights. Each block has its hidden spreaders at their cavities or states."""

    spreader: np.ndarray  # per owner
    beliefs: Beliefs
    links: list[Links]
    rest: list[Block]
    copies: list[Block]
    correction: float  # the log evidence of the outcomes, less the blocks' weighted Σ log Z

    @property
    def blocks(self) -> list[Block]:
        return [*self.rest, *self.copies]


class OverTime:
    def __init__(self, design: Design, tolerance: Tolerance = TIGHT) -> None:
        self._design, self.tolerance = design, tolerance
        self._groups, rest = _affordable_groups(design), np.ones(design.n_people, bool)
        copied = [each.people.repeat(each.states.shape[1]) for each in self._groups]
        self._copies = Part(design, np.concatenate(copied)) if copied else None
        self._slot = np.full(design.merged.theirs.shape[0], -1)
        for each in self._groups:
            rest[each.people], self._slot[each.owners] = False, np.arange(each.owners.shape[1])
        self._rest = Part(design, np.flatnonzero(rest)) if rest.any() else None
        self.messages: list[np.ndarray] | None = None

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """For a design in which every outcome is known."""
        solved, design = self.at(vector), self._design
        value, gradient = solved.correction, np.zeros(len(vector))
        for blocks in filter(None, (solved.rest, solved.copies)):
            own_value, own_gradient, _ = by_period.weigh_outcomes(blocks[0].rates, blocks)
            value, gradient = value + own_value, gradient + own_gradient
        return value + add_owners(design, owner_logit(design, vector), solved.spreader, gradient), gradient

    def at(self, vector: np.ndarray) -> Solved:
        prior = owner_logit(self._design, vector) + self._design.merged.tests.shift
        copies, correction = self._sum_groups(vector, prior)
        links = self._rest.links(vector) if self._rest else []
        beliefs = propagate(prior, links, self.tolerance, self.messages)
        self.messages = beliefs.messages if self.tolerance.warm else None
        cavities = beliefs.cavities(links)
        rest = [each.block.given(cavity) for each, cavity in zip(links, cavities, strict=True)]
        return Solved(
            beliefs.spreader, beliefs, links, rest, copies, correction + beliefs.correction(links, cavities)
        )

    def settles(self, vector: np.ndarray) -> bool:
        return self.at(vector).beliefs.converged

    def infer(self, vector: np.ndarray) -> LatentStates:
        """As `by_period.infer`."""
        solved, design = self.at(vector), self._design
        assert design.owners is not None
        phi, pi = by_period.infer(design.per_contact, vector).phi, np.zeros(design.n_people)
        phi[:, :, 0] = 0.0
        evidence = solved.correction + design.merged.tests.log_p(owner_logit(design, vector))
        for block in solved.blocks:
            weight = block.person_weight.repeat(block.rates.design.network.degree[block.spells.people])
            np.add.at(phi[:, 1, 0], block.contacts, weight * by_period.periods_of_spreading(block)[:, 1, 0])
            evidence += (block.weight * (block.sign != 0)) @ np.log(block.outcomes()[0])
        phi[:, 0, 0] = solved.spreader[design.owners.of_row[design.network.row]] * phi[:, 0, 1]
        for block in solved.copies:
            np.add.at(pi, block.people, block.person_weight * by_period.ever_exposed(block))
        for links, message in zip(solved.links, solved.beliefs.messages, strict=True):
            pi[links.block.people] = _ever_exposed(links, solved.beliefs, message)
        return LatentStates(
            phi,
            np.clip(pi, 0, 1),
            float(evidence),
            converged=solved.beliefs.converged,
            spreader=solved.spreader,
        )

    def _sum_groups(self, vector: np.ndarray, prior: np.ndarray) -> tuple[list[Block], float]:
        """The copies, weighted by the posterior, and their correction. Their owners' `prior` becomes the posterior."""
        if self._copies is None:
            return [], 0.0
        state = np.concatenate([np.tile(np.arange(g.states.shape[1]), len(g.people)) for g in self._groups])
        blocks = []
        for links in self._copies.links(vector):
            slot, own = self._slot[links.owner], state[links.block.spells.people][links.person]
            blocks.append(
                links.block.given(1.0 * np.where(slot < 0, prior[links.owner] > 0, own >> slot.clip(0) & 1))
            )
        log_z = np.concatenate([block.spells.by_person(np.log(block.outcomes()[0])) for block in blocks])
        weight, correction, first = np.empty(len(log_z)), 0.0, 0
        for groups in self._groups:
            theirs = slice(first, first := first + len(groups.people) * groups.states.shape[1])
            posterior, log_evidence = groups.weigh(prior, log_z[theirs].reshape(len(groups.people), -1))
            weight[theirs], correction = posterior[groups.group].ravel(), correction + log_evidence
            prior[groups.owners] = log_odds(np.minimum(posterior @ groups.states.T, 1))
        for block in blocks:
            block.person_weight = weight[block.spells.people]
        return blocks, correction - weight @ log_z


def blocks_at(design: Design, tolerance: Tolerance) -> Callable[[np.ndarray], Iterable[Block]]:
    """From weights to the blocks. Shared states are at their posterior, and states of a contact at their prior."""
    if design.owners is None:
        return partial(Rates, design)
    solver = OverTime(design, tolerance)

    def blocks(vector: np.ndarray) -> list[Block]:
        solved = solver.at(vector)
        warn_unless(solved.beliefs.converged)
        return solved.blocks

    return blocks


def staying_well(design: Design) -> Callable[[np.ndarray, np.ndarray], Iterator[tuple[Links, Alone]]]:
    """From weights and each owner's log odds, to each block's likelihood of no onset in any period at risk."""
    part = Part(replace(design, outcome=np.zeros(design.n_people)))
    return lambda vector, logit: (
        (each, each.alone(logit[each.owner[each.pairs[0]]])) for each in part.links(vector)
    )


def hidden_network(design: Design) -> Network:
    """From each person to the owners whom they met, while at risk, before those fell ill."""
    periods, network, owners = design.periods, design.network, design.owners
    assert periods is not None and owners is not None
    first, last = periods.window(network.person)
    matrix = network.weighted(1.0 * (first <= np.minimum(last, periods.onset))).copy()
    matrix.eliminate_zeros()
    return Network(matrix).merge(*owners)


def _affordable_groups(design: Design) -> list[Groups]:
    """Even a tree of people has loops through their periods. Groups of one size are all summed, or none."""
    assert design.periods is not None
    is_free, chosen, rows = np.isnan(design.merged.tests.settled), [], 0
    groups = small_groups(hidden_network(design), is_free, design.known, with_trees=True)
    for n, alike in groupby(groups, lambda each: each.owners.shape[1]):
        batches = list(alike)
        rows += 2**n * sum(design.periods.at_risk[each.people].sum() for each in batches)
        if rows > _MOST_COPIED_ROWS:
            break
        chosen += batches
    return chosen


def _ever_exposed(links: Links, beliefs: Beliefs, message: np.ndarray) -> np.ndarray:
    """1 less the share of a person's likelihood in which they were never exposed."""
    first, pair = links.pairs
    without = (beliefs.prior + beliefs.heard)[links.owner[first]] - np.bincount(
        pair, links.count * message, len(first)
    )
    return -np.expm1(
        replace(links, gain=-links.l0).alone(without).log_likelihood - links.alone(without).log_likelihood
    )
