"""The posterior of shared states, and the log evidence, for data without onsets."""

from typing import NamedTuple

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._engines.pooling.factors import OutcomeFactors
from pals_pyro._engines.pooling.propagation import TIGHT, Tolerance, add_hosts, host_logit, propagate
from pals_pyro._engines.pooling.small_groups import Groups, Summed, small_groups
from pals_pyro._engines.results import LatentStates

_PART_LINKS = 8_000  # updated at once; their arrays stay in cache
_CELLS_A_LINK = 10  # of people × states, that cost as much as a link's sweeps


class Pooled(NamedTuple):
    """The posterior at one vector of weights."""

    spreader: np.ndarray  # per host: P(z = 1 | every outcome)
    exposed: np.ndarray  # (N,)
    log_held_out: np.ndarray  # (N,), log P(a known outcome | all the others)
    # Per contact of the people asked about: the mean fall in their risk if that contact did not spread. For a
    # case, each state's fall counts as a share of the risk in that state.
    attributable: np.ndarray
    log_evidence: float
    gradient: np.ndarray
    converged: bool


class OnePeriod:
    """`asked`, shape (N,), marks the people for whose contacts `attributable` is wanted."""

    def __init__(self, design: Design, tolerance: Tolerance = TIGHT, asked: np.ndarray | None = None) -> None:
        self._design, self.tolerance = design, tolerance
        network, known, is_free = design.merged.network, design.known, np.isnan(design.merged.tests.settled)
        self._asked = np.zeros(design.n_people, bool) if asked is None else asked
        groups, rest = list(small_groups(network, is_free, known)), known.copy()
        for each in groups:
            rest[each.people] = False
        # An unknown outcome ties no states together, but that person's risk depends on them jointly. So they join
        # a group where it stays small, and otherwise take their contacts as independent.
        unknown = ~known if asked is None else asked & ~known
        joined = list(small_groups(network, is_free, known | unknown, unknown)) if unknown.any() else []
        self._groups, self._joined = ([(g, network.take(g.people)) for g in gs] for gs in (groups, joined))
        people = np.flatnonzero(rest)
        cuts = np.flatnonzero(np.diff(network.degree[people].cumsum() // _PART_LINKS)) + 1
        self._parts = [(some, network.take(some)) for some in np.split(people, cuts)]
        self._unknown = np.flatnonzero(~known), network.take(np.flatnonzero(~known))
        cells = sum(each.cells(np.ones(design.n_people)) for each in groups)
        self.work = len(network.row) + cells // _CELLS_A_LINK  # of one call, in links
        self.messages: list[np.ndarray] | None = None

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        pooled = self.at(vector)
        return pooled.log_evidence, pooled.gradient

    def settles(self, vector: np.ndarray) -> bool:
        return self.at(vector).converged

    def infer(self, vector: np.ndarray) -> LatentStates:
        pooled, design = self.at(vector), self._design
        return LatentStates.of(
            design, pooled.spreader, pooled.exposed, pooled.log_evidence, converged=pooled.converged
        )

    def at(self, vector: np.ndarray) -> Pooled:
        design, asked, at = self._design, self._asked, self._design.packing.at
        factors, logit = OutcomeFactors.at(design.merged, vector), host_logit(design, vector)
        prior, network = logit + design.merged.tests.shift, factors.network
        parts = [factors.take(*each) for each in self._parts]
        beliefs = propagate(prior, parts, self.tolerance, self.messages)
        self.messages = beliefs.messages if self.tolerance.warm else None
        spreader, cavities = beliefs.spreader, beliefs.cavities(parts)
        value, gradient = beliefs.correction(parts, cavities), np.zeros(len(vector))
        exposed, held_out = np.zeros((2, design.n_people))
        attributable = np.zeros(len(network.row) if asked.any() else 0)

        def read_independent(people: np.ndarray, part: OutcomeFactors, cavity: np.ndarray) -> np.ndarray:
            r, _, by_parameter = part.rule.exposure(cavity, part.network, part.parameters)
            z = part.likelihood(r)
            exposed[people], held_out[people] = r * part.l1 / z, np.log(z)
            if asked[people].any():
                attributable[network.contacts_of(people)] = part.attribute(cavity)
            return (part.l1 - part.l0) / z @ by_parameter

        def read_summed(groups: Groups, own: Network) -> Summed:
            summed = Summed(factors.take(groups.people, own), groups, prior)
            wanted = asked[groups.people][own.person]
            spreader[groups.hosts] = summed.spreader
            exposed[groups.people], held_out[groups.people] = summed.exposed, summed.log_held_out
            if wanted.any():
                attributable[network.contacts_of(groups.people)[wanted]] = summed.attribute(wanted)
            return summed

        for (people, _), part, cavity in zip(self._parts, parts, cavities, strict=True):
            gradient[at.rule] += read_independent(people, part, cavity)
            value += held_out[people].sum()
        for each in self._groups:
            summed = read_summed(*each)
            value += summed.log_evidence
            gradient[at.rule] += summed.by_rule()
        if len(self._unknown[0]):
            read_independent(self._unknown[0], factors.take(*self._unknown), spreader[self._unknown[1].row])
            for each in self._joined:
                read_summed(*each)

        by_exposure = design.sign * exposed * (1 - factors.l1)
        by_logit = by_exposure + design.sign * (1 - exposed) * (1 - factors.l0)
        gradient[at.w_e], gradient[at.w0] = by_exposure.sum(), by_logit.sum()
        gradient[at.w] = design.features.transposed_dot(by_logit)
        value += add_hosts(design, logit, spreader, gradient)
        if asked.any():  # a share is a chance: it is 0 where exposure protects
            np.clip(attributable, 0, 1, out=attributable, where=factors.is_case[network.person])
            attributable = attributable[asked[network.person]]
        return Pooled(spreader, exposed, held_out, attributable, float(value), gradient, beliefs.converged)
