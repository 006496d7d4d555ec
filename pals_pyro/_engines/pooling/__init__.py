"""One spreader state per person, pooled over all their contacts and views.

Each known outcome is a factor on the states of that person's contacts. Small closed groups are summed exactly,
and the rest is left to belief propagation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._engines.pooling.factors import Factors
from pals_pyro._engines.pooling.propagation import attribute, propagate
from pals_pyro._engines.pooling.small_groups import small_groups, sum_states


class Pooled(NamedTuple):
    """The posterior at one vector of weights."""

    spreader: np.ndarray  # per owner: P(z = 1 | every outcome); NaN for someone with no spreader row
    # Per contact of the people asked about: the mean fall in their risk if that contact did not spread. For a
    # case, each state's fall counts as a share of the risk in that state.
    attributable: np.ndarray
    converged: bool


def pool(
    design: Design, vectors: np.ndarray, owner: np.ndarray, network: Network, asked: np.ndarray
) -> Iterator[Pooled]:
    """The posterior at each of `vectors`.

    `owner`, shape (M,), numbers the person whom each spreader row describes, and `network` is the design's,
    merged by owner. `asked`, shape (N,), marks the people for whose contacts `attributable` is wanted.
    """
    is_free = np.isfinite(Factors.at(design, vectors[0], owner, network).prior)
    groups, rest = list(small_groups(network, is_free, design.known)), design.known.copy()
    for each in groups:
        rest[each.people] = False
    # An unknown outcome ties no states together, but that person's risk depends on them jointly. So they join
    # a group where it stays small, and otherwise take their contacts as independent.
    if (unknown := asked & ~design.known).any():
        groups += small_groups(network, is_free, design.known | unknown, containing=unknown)
    in_rest = rest[network.person]

    for vector in vectors:
        factors = Factors.at(design, vector, owner, network)
        beliefs = propagate(factors.take(np.flatnonzero(rest)))
        sums = [sum_states(factors, each, asked) for each in groups]
        for each, exact in zip(groups, sums, strict=True):
            beliefs.spreader[each.owners] = exact.spreader
        cavity = beliefs.spreader[network.row]
        cavity[in_rest] = beliefs.cavity
        attributable = attribute(factors, cavity) if asked.any() else np.zeros(len(cavity))
        for exact in sums:
            attributable[exact.contacts] = exact.attributable
        # A share is a chance: it is 0 where exposure protects.
        np.clip(attributable, 0, 1, out=attributable, where=factors.is_case[network.person])
        yield Pooled(beliefs.spreader, attributable[asked[network.person]], beliefs.converged)
