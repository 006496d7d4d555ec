"""Exposed when at least half of the contacts spread, as in the paper's simulations.

Someone with no contacts is not exposed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from pals_pyro import _budgets as budgets
from pals_pyro._design.network import Network
from pals_pyro._design.rules.base import Exposure, Rule

if TYPE_CHECKING:
    from torch import Tensor

    from pals_pyro._design.tensor_network import TensorNetwork


@dataclass(frozen=True)
class MajorityRule(Rule):
    name = "majority"

    def exposure(self, p: np.ndarray, network: Network, parameters: np.ndarray) -> Exposure:
        r, slope = np.zeros(len(network.degree)), np.empty(len(p))
        for band in network.bands:
            padded, large = band.gather(p), network.degree[band.people] > budgets.MOST_EXACT_CONTACTS
            needed = (network.total_dose[band.people].astype(int) + 1) // 2
            votes = None if network.dose is None else band.gather(network.dose).astype(int)
            if not large.any():
                r[band.people], slopes = exact_tail(padded, needed, votes)
                band.scatter(slopes, slope)
                continue
            slopes = np.zeros_like(padded)
            for chosen, tail, width in (
                (~large, exact_tail, budgets.MOST_EXACT_CONTACTS),
                (large, normal_tail, None),
            ):
                if chosen.any():
                    r[band.people[chosen]], slopes[:width, chosen] = tail(
                        padded[:width, chosen],
                        needed[chosen],
                        None if votes is None else votes[:width, chosen],
                    )
            band.scatter(slopes, slope)
        return Exposure(np.clip(r, 0, 1), slope, np.empty((len(r), 0)))

    def given(self, spreading: np.ndarray, total: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return 1.0 * ((2 * spreading >= total) & (total > 0))

    def exposed_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray, exposure: Exposure
    ) -> np.ndarray:
        return exposure.slope  # a contact makes a difference only where r₁ = 1

    def tensor_given(self, z: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        return ((2 * network.spreading(z) >= network.degree) & (network.degree > 0)).to(network.degree.dtype)

    def tensor_exposure(self, p: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        needed = (network.degree / 2).ceil().clamp(min=1) - network.n_positive
        chances = network.count_distribution(p, budgets.MOST_EXACT_CONTACTS).movedim(0, -1)
        counts = p.new_ones(chances.shape[-1]).cumsum(0) - 1
        exact = (chances * (counts >= needed[:, None])).sum(-1)
        score = (network.sum_by_person(p) - needed + 0.5) / (
            network.sum_by_person(p * (1 - p)) + 1e-12
        ).sqrt()
        return exact.where(network.degree <= budgets.MOST_EXACT_CONTACTS, (-score / 2**0.5).erfc() / 2).clamp(
            max=1
        )


def exact_tail(
    p: np.ndarray, needed: np.ndarray, votes: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """P(S ≥ needed) for a Poisson-binomial S, and its slope in each of `p`, shape (width, people).

    The slope in p_j is the chance that the others fall exactly one short. Contact j adds `votes[j]` to S, or 1.
    """
    if votes is not None:
        return _weighted_tail(p, needed, votes)
    width, n_people = p.shape
    p, most = np.ascontiguousarray(p), needed.max()
    q, moved = 1 - p, np.empty((most - 1, n_people))
    # short[j, s]: the chance that, after the first j contacts, s + 1 more spreaders are needed.
    # later[j, s]: the chance that exactly s of the contacts after j spread.
    short, later = np.empty((2, width, most, n_people))
    short[0], later[-1] = np.arange(1, most + 1)[:, None] == needed, np.arange(most)[:, None] == 0
    for j in range(1, width):
        np.multiply(short[j - 1], q[j - 1], out=short[j])
        short[j, :-1] += np.multiply(short[j - 1, 1:], p[j - 1], out=moved)
        np.multiply(later[-j], q[-j], out=later[-j - 1])
        later[-j - 1, 1:] += np.multiply(later[-j, :-1], p[-j], out=moved)
    return np.einsum("ji,ji->i", short[:, 0], p), np.einsum("jsi,jsi->ji", short, later)


def _weighted_tail(p: np.ndarray, needed: np.ndarray, votes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same two passes, in which each person's table moves by a number of votes of its own."""
    # One person's many votes would pad everyone's table, so a large one is split by size.
    if len(needed) > 1 and p.size * needed.max() > budgets.BATCH_CELLS:
        r, slope = np.empty(len(needed)), np.empty_like(p)
        for half in np.array_split(np.argsort(needed), 2):
            r[half], slope[:, half] = _weighted_tail(p[:, half], needed[half], votes[:, half])
        return r, slope
    counts, people = np.arange(needed.max() + 1)[:, None], np.arange(len(needed))

    def moved(table: np.ndarray, j: int) -> np.ndarray:
        """Row s of the result is row s − votes of `table`, or its first."""
        return table[np.maximum(counts - votes[j], 0), people]

    # reach[s]: the chance that the contacts so far add up to at least s. gains[j]: how far j's spreading raises it.
    reach, gains = np.where(counts == 0, np.ones(len(needed)), 0.0), []
    for j in range(len(p)):
        gains.append(moved(reach, j) - reach)
        reach = reach + p[j] * gains[j]
    # later[s]: the chance that the contacts after j add up to exactly s.
    later, slope = np.where(counts == 0, np.ones(len(needed)), 0.0), np.empty_like(p)
    for j in reversed(range(len(p))):
        slope[j] = (later * gains[j][np.maximum(needed - counts, 0), people]).sum(axis=0)
        later = (1 - p[j]) * later + p[j] * moved(later, j) * (counts >= votes[j])
    return reach[needed, people], slope


def normal_tail(
    p: np.ndarray, needed: np.ndarray, votes: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`exact_tail` by the normal approximation with a continuity correction."""
    k = 1 if votes is None else votes
    mean, variance = (k * p).sum(axis=0) - needed + 0.5, (k**2 * p * (1 - p)).sum(axis=0)
    sd = np.sqrt(variance + 1e-12)
    score = mean / sd
    if votes is None:  # the derivative itself, which a fit needs
        density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        return ndtr(score), density / sd * (1 - score * (1 - 2 * p) / (2 * sd))
    # One contact may hold many votes, so only the others are approximated.
    others = np.sqrt(np.maximum(variance - k**2 * p * (1 - p), 0) + 1e-12)
    return ndtr(score), ndtr((mean + k * (1 - p)) / others) - ndtr((mean - k * p) / others)
