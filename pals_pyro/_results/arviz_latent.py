"""Exact joint draws of z, theta and eta given the outcomes, for any exposure rule.

Given the weights, people are independent, and p(z | y) ∝ p(z) · (r(z)·L1 + (1 − r(z))·L0). The second factor is
at most max(L0, L1), so z can be drawn by rejection from its prior, in at most two tries on average where the
model fits. The few people whose outcome is too surprising for that get their states one contact at a time.
"""

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design
from pals_pyro._design.rules import BetaRule
from pals_pyro._likelihood.kernels.factors import OutcomeFactors
from pals_pyro._likelihood.kernels.steps import spreader_prior

_TRIES = (1, 8, 64)  # proposals a person, round by round


def draw_states(design: Design, vector: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One draw of `z`, shape (E,), and of `theta` and `eta`, shape (N,)."""
    everyone, network, rule = OutcomeFactors.at(design, vector), design.network, design.rule
    p = spreader_prior(design, design.spreader_logit(design.packing.split(vector)))[network.row]
    z, pending = np.empty(len(p)), np.flatnonzero(network.degree)
    for tries in _TRIES:
        if len(pending) and (
            tries == 1 or tries * network.degree[pending].sum() <= budgets.PROPOSED_CONTACTS
        ):
            pending = _by_rejection(everyone, p, pending, tries, z, rng)
    if len(pending):
        contacts = network.contacts_of(pending)
        z[contacts] = _in_turn(everyone.take(pending, network.take(pending)), p[contacts], rng)

    theta = rule.exposure(z, network, everyone.parameters).r
    eta = rng.random(len(theta)) < theta * everyone.l1 / everyone.likelihood(theta)
    if isinstance(rule, BetaRule):  # the one rule under which z does not settle theta
        spreading = network.sum_by_person(z)
        theta = rng.beta(rule.a + spreading + eta, rule.b + network.degree - spreading + 1 - eta)
    return {"z": z, "theta": theta, "eta": eta}


def _by_rejection(
    everyone: OutcomeFactors,
    p: np.ndarray,
    pending: np.ndarray,
    tries: int,
    z: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Write each pending person's first accepted proposal into `z`, and return those who have none."""
    repeated = np.repeat(pending, tries)
    copies, p = (
        everyone.take(repeated, everyone.network.take(repeated)),
        p[everyone.network.contacts_of(repeated)],
    )
    proposal = (rng.random(len(p)) < p).astype(float)
    likelihood = copies.likelihood(copies.rule.exposure(proposal, copies.network, copies.parameters).r)
    accepted = (rng.random(len(likelihood)) * np.maximum(copies.l0, copies.l1) < likelihood).reshape(
        -1, tries
    )
    done = accepted.any(axis=1)
    first = (tries * np.arange(len(pending)) + accepted.argmax(axis=1))[done]
    z[everyone.network.contacts_of(pending[done])] = proposal[copies.network.contacts_of(first)]
    return pending[~done]


def _in_turn(people: OutcomeFactors, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each person's k-th state from its closed-form posterior, with the earlier ones put in place of p."""
    network = people.network
    for k in range(network.degree.max()):
        who = np.flatnonzero(network.degree > k)
        contact = network.matrix.indptr[who] + k
        r, slope, _ = people.rule.exposure(p, network, people.parameters)
        gain = (people.l1 - people.l0)[who] / people.likelihood(r)[who]
        p[contact] = rng.random(len(who)) < p[contact] * (1 + (1 - p[contact]) * slope[contact] * gain)
    return p
