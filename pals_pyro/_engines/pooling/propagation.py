"""Belief propagation, which is exact on trees.

An outcome's message to a contact needs only r given that contact's state, which every rule has in closed form,
so a sweep costs one evaluation of the rule.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pals_pyro._engines.pooling.factors import Factors

_TOLERANCE = 1e-10
_GOOD_ENOUGH = 1e-3  # a change in probability that no ranking would notice
_UNDAMPED_SWEEPS = 20
_MOST_SWEEPS = 300


class Beliefs(NamedTuple):
    spreader: np.ndarray  # per owner: P(z = 1 | every outcome)
    cavity: np.ndarray  # (E,): the same, without the outcome of the person in that contact
    converged: bool


def propagate(factors: Factors) -> Beliefs:
    network, prior = factors.network, factors.prior
    l0, l1 = factors.l0[network.person], factors.l1[network.person]
    message, belief = np.zeros(len(network.row)), prior
    cavity = expit(belief[network.row])
    for sweep in range(_MOST_SWEEPS):
        r, slope, _ = factors.rule.exposure(cavity, network, factors.parameters)
        if_not = r[network.person] - cavity * slope
        if_not, if_spreads = np.clip(if_not, 0, 1), np.clip(if_not + slope, 0, 1)
        new = np.log((if_spreads * l1 + (1 - if_spreads) * l0) / (if_not * l1 + (1 - if_not) * l0))
        message = new if sweep < _UNDAMPED_SWEEPS else (new + message) / 2
        belief = prior + np.bincount(network.row, message, len(prior))
        previous, cavity = cavity, expit(belief[network.row] - message)
        if (change := np.abs(cavity - previous).max(initial=0.0)) < _TOLERANCE:
            break
    return Beliefs(expit(belief), cavity, bool(change < _GOOD_ENOUGH))


def attribute(factors: Factors, cavity: np.ndarray) -> np.ndarray:
    """`Pooled.attributable` for every contact, when a person's contacts are independent but for their outcome.

    The outcome weights each state by its likelihood. For a case that is the risk, so it cancels from the share.
    """
    network, rule, person = factors.network, factors.rule, factors.network.person
    exposure = rule.exposure(cavity, network, factors.parameters)
    exposed_slope = rule.exposed_slope(cavity, network, factors.parameters, exposure)
    weighted = factors.l1[person] * exposed_slope + factors.l0[person] * (exposure.slope - exposed_slope)
    evidence = exposure.r * factors.l1 + (1 - exposure.r) * factors.l0
    slope = np.where(factors.is_case[person], exposure.slope, weighted)
    return cavity * slope * (factors.excess / evidence)[person]
