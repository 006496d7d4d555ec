"""Exposed when at least half of the contacts spread, as in the paper's simulations.

Someone with no contacts is not exposed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from pals_pyro._design.network import Network
from pals_pyro._rules.base import Exposure, Rule

if TYPE_CHECKING:
    from torch import Tensor

    from pals_pyro.model import Inputs

MOST_EXACT_CONTACTS = 128  # the exact tail costs n² a person; past this, a normal approximation stands in


@dataclass(frozen=True)
class MajorityRule(Rule):
    name = "majority"

    def exposure(self, p: np.ndarray, network: Network, parameters: np.ndarray) -> Exposure:
        r, slope = np.zeros(len(network.degree)), np.empty(len(p))
        for block in network.blocks:
            padded, degree = block.gather(p), network.degree[block.people]
            needed, large = (degree + 1) // 2, degree > MOST_EXACT_CONTACTS
            slopes = np.zeros_like(padded)
            for chosen, tail, width in (
                (~large, exact_tail, MOST_EXACT_CONTACTS),
                (large, normal_tail, None),
            ):
                if chosen.any():
                    r[block.people[chosen]], slopes[:width, chosen] = tail(
                        padded[:width, chosen], needed[chosen]
                    )
            block.scatter(slopes, slope)
        return Exposure(np.clip(r, 0, 1), slope, np.empty((len(r), 0)))

    def theta(self, z: Tensor, inputs: Inputs) -> Tensor:
        import pyro

        spreading = inputs.sum_by_person(z) + inputs._tensors.n_positive
        exposed = (2 * spreading >= inputs.degree) & (inputs.degree > 0)
        return pyro.deterministic("theta", exposed.to(z.dtype), event_dim=0)


def exact_tail(p: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(S ≥ needed) for a Poisson-binomial S, and its slope in each of `p`, shape (width, people).

    The slope in p_j is the chance that the others fall exactly one short.
    """
    width, n_people = p.shape
    p = np.ascontiguousarray(p)
    # short[j, s]: the chance that, after the first j contacts, s + 1 more spreaders are needed.
    short = np.zeros((width + 1, needed.max(), n_people))
    short[0, needed - 1, np.arange(n_people)] = 1.0
    for j in range(width):
        np.multiply(short[j], 1 - p[j], out=short[j + 1])
        short[j + 1, :-1] += short[j, 1:] * p[j]
    # later[s]: the chance that exactly s of the contacts after j spread.
    later, slope = np.zeros(short.shape[1:]), np.empty_like(p)
    later[0] = 1.0
    for j in reversed(range(width)):
        slope[j] = np.einsum("si,si->i", short[j], later)
        moved = later[:-1] * p[j]
        later *= 1 - p[j]
        later[1:] += moved
    return np.einsum("ji,ji->i", short[:-1, 0], p), slope


def normal_tail(p: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`exact_tail` by the normal approximation with a continuity correction."""
    sd = np.sqrt((p * (1 - p)).sum(axis=0) + 1e-12)
    score = (p.sum(axis=0) - needed + 0.5) / sd
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return ndtr(score), density / sd * (1 - score * (1 - 2 * p) / (2 * sd))
