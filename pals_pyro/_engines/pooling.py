"""One spreader state per person, pooled over all their contacts by belief propagation.

Each known outcome is a factor on the states of that person's contacts. Its message to one of them needs only
r given that state, which every rule has in closed form, so a sweep costs one evaluation of the rule.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.likelihood import outcome_likelihoods
from pals_pyro._engines.small_groups import sum_small_groups

_TOLERANCE = 1e-10
_GOOD_ENOUGH = 1e-3  # a change in probability that no ranking would notice
_UNDAMPED_SWEEPS = 20
_MOST_SWEEPS = 300


class Pooled(NamedTuple):
    spreader: np.ndarray  # per owner: P(z = 1 | every outcome); NaN for someone with no spreader row
    cavity: np.ndarray  # (E,): the same, without the outcome of the person in that contact
    converged: bool


def owner_logit(design: Design, vector: np.ndarray, owner: np.ndarray, n_owners: int) -> np.ndarray:
    """Each person's prior: the mean log odds of their rows. A test settles it, and a positive one wins."""
    logit = design.spreader_logit(design.layout.split(vector))
    rows = np.bincount(owner, minlength=n_owners)
    prior = np.where(rows > 0, np.bincount(owner, logit, n_owners) / np.maximum(rows, 1), np.nan)
    prior[owner[design.observed == 0]] = -np.inf
    prior[owner[design.observed == 1]] = np.inf
    return prior


def pool(design: Design, vector: np.ndarray, owner: np.ndarray, n_owners: int) -> Pooled:
    """Belief propagation, with the exact `spreader` in its place where a group is small enough to sum over."""
    beliefs = propagate(design, vector, owner, n_owners)
    exact = sum_small_groups(
        design, vector, owner[design.network.row], owner_logit(design, vector, owner, n_owners)
    )
    return beliefs._replace(spreader=np.where(np.isnan(exact), beliefs.spreader, exact))


def propagate(design: Design, vector: np.ndarray, owner: np.ndarray, n_owners: int) -> Pooled:
    """Run belief propagation. `owner`, shape (M,), numbers the person whom each spreader row describes."""
    weights, network = design.layout.split(vector), design.network
    prior, source = owner_logit(design, vector, owner, n_owners), owner[network.row]
    l0, l1 = (likelihood[network.person] for likelihood in outcome_likelihoods(design, weights))
    message, belief = np.zeros(len(source)), prior
    cavity = expit(belief[source])
    for sweep in range(_MOST_SWEEPS):
        r, slope, _ = design.rule.exposure(cavity, network, weights.rule)
        if_not = r[network.person] - cavity * slope
        if_not, if_spreads = np.clip(if_not, 0, 1), np.clip(if_not + slope, 0, 1)
        new = np.log((if_spreads * l1 + (1 - if_spreads) * l0) / (if_not * l1 + (1 - if_not) * l0))
        message = new if sweep < _UNDAMPED_SWEEPS else (new + message) / 2
        belief = prior + np.bincount(source, message, n_owners)
        previous, cavity = cavity, expit(belief[source] - message)
        if (change := np.abs(cavity - previous).max(initial=0.0)) < _TOLERANCE:
            break
    return Pooled(expit(belief), cavity, bool(change < _GOOD_ENOUGH))
