"""Exact joint draws of z, theta and eta given the outcomes, for any exposure rule.

Given the weights, people are independent, and p(z | y) ∝ p(z) · (r(z)·L1 + (1 − r(z))·L0). The second factor is
at most max(L0, L1), so z can be drawn by rejection from its prior, in at most two tries on average where the
model fits. The few people whose outcome is too surprising for that get their states one contact at a time.
"""

from dataclasses import dataclass

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.rules import BetaRule, Rule
from pals_pyro._engines.exact.steps import outcome_likelihoods, spreader_prior

_TRIES = (1, 8, 64)  # proposals a person, round by round
_MOST_PROPOSED = 5_000_000  # contacts in a round after the first


@dataclass(frozen=True, eq=False)
class _People:
    """What the states of some people depend on."""

    network: Network
    p: np.ndarray  # (E,)
    l0: np.ndarray  # (N,)
    l1: np.ndarray  # (N,)

    def take(self, people: np.ndarray) -> "_People":
        p = self.p[self.network.contacts_of(people)]
        return _People(self.network.take(people), p, self.l0[people], self.l1[people])

    def likelihood(self, r: np.ndarray) -> np.ndarray:
        return r * self.l1 + (1 - r) * self.l0


def draw_states(design: Design, vector: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One draw of `z`, shape (E,), and of `theta` and `eta`, shape (N,)."""
    weights, network, rule = design.packing.split(vector), design.network, design.rule
    p = spreader_prior(design, design.spreader_logit(weights))[network.row]
    everyone = _People(network, p, *outcome_likelihoods(design, weights))
    z, pending = np.empty(len(p)), np.flatnonzero(network.degree)
    for tries in _TRIES:
        if len(pending) and (tries == 1 or tries * network.degree[pending].sum() <= _MOST_PROPOSED):
            pending = _by_rejection(everyone, pending, tries, z, rule, weights.rule, rng)
    if len(pending):
        z[network.contacts_of(pending)] = _in_turn(everyone.take(pending), rule, weights.rule, rng)

    theta = rule.exposure(z, network, weights.rule).r
    eta = rng.random(len(theta)) < theta * everyone.l1 / everyone.likelihood(theta)
    if isinstance(rule, BetaRule):  # the one rule under which z does not settle theta
        spreading = network.sum_by_person(z)
        theta = rng.beta(rule.a + spreading + eta, rule.b + network.degree - spreading + 1 - eta)
    return {"z": z, "theta": theta, "eta": eta}


def _by_rejection(
    everyone: _People,
    pending: np.ndarray,
    tries: int,
    z: np.ndarray,
    rule: Rule,
    parameters: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Write each pending person's first accepted proposal into `z`, and return those who have none."""
    copies = everyone.take(np.repeat(pending, tries))
    proposal = (rng.random(len(copies.p)) < copies.p).astype(float)
    likelihood = copies.likelihood(rule.exposure(proposal, copies.network, parameters).r)
    accepted = (rng.random(len(likelihood)) * np.maximum(copies.l0, copies.l1) < likelihood).reshape(
        -1, tries
    )
    done = accepted.any(axis=1)
    first = (tries * np.arange(len(pending)) + accepted.argmax(axis=1))[done]
    z[everyone.network.contacts_of(pending[done])] = proposal[copies.network.contacts_of(first)]
    return pending[~done]


def _in_turn(people: _People, rule: Rule, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each person's k-th state from its closed-form posterior, with the earlier ones put in place of p."""
    network, p = people.network, people.p.copy()
    for k in range(network.degree.max()):
        who = np.flatnonzero(network.degree > k)
        contact = network.matrix.indptr[who] + k
        r, slope, _ = rule.exposure(p, network, parameters)
        gain = (people.l1 - people.l0)[who] / people.likelihood(r)[who]
        p[contact] = rng.random(len(who)) < p[contact] * (1 + (1 - p[contact]) * slope[contact] * gain)
    return p
