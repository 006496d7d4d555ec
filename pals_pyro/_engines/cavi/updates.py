"""The E-step's three closed-form updates, for everyone at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, log_expit

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._engines.cavi.counts import add_contact, expectations_over_later
from pals_pyro._rules import BetaRule


class Q(NamedTuple):
    """q(z | phi) q(theta | gamma) q(eta | pi)."""

    phi: np.ndarray  # (E,)
    gamma: np.ndarray  # (2, N)
    pi: np.ndarray  # (N,)


@dataclass(frozen=True, eq=False)
class Problem:
    """What the weights and the data fix during an E-step."""

    network: Network
    a: float
    b: float
    prior_logit: np.ndarray  # (E,), logit p_j; ±inf for a tested contact, which pins its phi
    log_l0: np.ndarray  # (N,), log p(y | not exposed); 0 where y is unknown, which removes the term
    log_l1: np.ndarray
    log_p_tests: float

    @classmethod
    def at(cls, design: Design, vector: np.ndarray) -> "Problem":
        rule, weights, rows = (
            BetaRule.required(design.rule, "CAVI"),
            design.layout.split(vector),
            design.tested,
        )
        spreader, own = design.spreader_logit(weights), design.susceptibility_logit(weights)
        result = 2 * design.observed[rows] - 1
        log_p_tests = float(design.test_weight[rows] @ log_expit(result * spreader[rows]))
        spreader[rows] = result * np.inf
        log_l0, log_l1 = (design.known * log_expit(design.sign * x) for x in (own, own + weights.w_e))
        return cls(design.network, rule.a, rule.b, spreader[design.network.row], log_l0, log_l1, log_p_tests)


def at_prior(problem: Problem) -> Q:
    """The starting point: each factor at its prior mean."""
    phi = expit(problem.prior_logit)
    pi = (problem.a + problem.network.sum_by_person(phi)) / (problem.a + problem.b + problem.network.degree)
    return update_gamma(problem, Q(phi, np.empty(0), pi))


def expected_logit_theta(q: Q) -> np.ndarray:
    """ψ(γ1) − ψ(γ2)."""
    return digamma(q.gamma[0]) - digamma(q.gamma[1])


def update_gamma(problem: Problem, q: Q) -> Q:
    """γ1 = a + Σ φ_j + π and γ2 = b + n − Σ φ_j + 1 − π."""
    successes = problem.network.sum_by_person(q.phi) + q.pi
    return q._replace(
        gamma=np.stack([problem.a + successes, problem.b + problem.network.degree + 1 - successes])
    )


def update_pi(problem: Problem, q: Q) -> Q:
    """logit π = log L1 − log L0 + ψ(γ1) − ψ(γ2)."""
    return q._replace(pi=expit(problem.log_l1 - problem.log_l0 + expected_logit_theta(q)))


def update_phi_taylor(problem: Problem, q: Q) -> Q:
    """logit φ_j = logit p_j + ψ(γ1) − ψ(γ2) − log(a + E S₋ⱼ) + log(b + n − 1 − E S₋ⱼ), as in the paper.

    This is not a coordinate step in any order, so all contacts move at once.
    """
    degree = problem.network.degree
    total = problem.network.sum_by_person(q.phi)
    spreading = np.repeat(problem.a + total, degree) - q.phi
    not_spreading = np.repeat(problem.b + degree - 1 - total, degree) + q.phi
    logit = (
        problem.prior_logit + np.repeat(expected_logit_theta(q), degree) + np.log(not_spreading / spreading)
    )
    return q._replace(phi=expit(logit))


def update_phi_exact(problem: Problem, q: Q) -> Q:
    """logit φ_j = logit p_j + ψ(γ1) − ψ(γ2) − E log(a + S₋ⱼ) + E log(b + n − 1 − S₋ⱼ).

    Each person's contacts move in turn, so every move is a coordinate step and the ELBO can't fall.
    """
    phi, pull = np.empty_like(q.phi), expected_logit_theta(q)
    for block in problem.network.blocks:
        padded = block.gather(q.phi)
        logit = np.where(block.real, problem.prior_logit[block.contact] + pull[block.people], -np.inf)
        others = problem.network.degree[block.people] - 1
        spreading = np.minimum(np.arange(len(padded))[:, None], others)
        later = expectations_over_later(
            np.log((problem.b + others - spreading) / (problem.a + spreading)), padded
        )
        earlier = np.zeros((len(padded) + 1, len(block.people)))  # the count among contacts already updated
        earlier[0] = 1.0
        for k in range(len(padded)):
            padded[k] = expit(logit[k] + np.einsum("si,si->i", earlier[: k + 1], later[k]))
            add_contact(earlier[: k + 2], padded[k])
        block.scatter(padded, phi)
    return q._replace(phi=phi)


PHI_UPDATES = {"taylor": update_phi_taylor, "exact": update_phi_exact}
