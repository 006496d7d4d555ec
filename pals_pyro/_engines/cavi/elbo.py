"""The mean-field ELBO, term by term. It is always the true bound, whichever update produced q."""

import numpy as np
from scipy.special import betaln, digamma, entr, gammaln

from pals_pyro._engines.cavi.counts import count_distribution
from pals_pyro._engines.cavi.updates import Problem, Q


def elbo(problem: Problem, q: Q) -> float:
    return sum(elbo_terms(problem, q).values())


def elbo_terms(problem: Problem, q: Q) -> dict[str, float]:
    """The paper's seven terms and the tests' own, each summed over people."""
    log_theta, log_rest = digamma(q.gamma) - digamma(q.gamma.sum(axis=0))  # E log θ, E log(1 − θ)
    spreading = problem.network.sum_by_person(q.phi)
    first, second = problem.a + spreading, problem.b + problem.network.degree - spreading
    untested = np.isfinite(problem.prior_logit)
    logit, phi = problem.prior_logit[untested], q.phi[untested]
    terms = {
        "E log p(z)": phi * logit - np.logaddexp(0, logit),
        "log p(tests)": problem.log_p_tests,
        "E log p(theta | z)": (first - 1) * log_theta
        + (second - 1) * log_rest
        - _expected_log_beta(problem, q),
        "E log p(eta | theta)": q.pi * log_theta + (1 - q.pi) * log_rest,
        "E log p(y | eta)": q.pi * problem.log_l1 + (1 - q.pi) * problem.log_l0,
        "-E log q(z)": entr(phi) + entr(1 - phi),
        "-E log q(theta)": betaln(*q.gamma) - (q.gamma[0] - 1) * log_theta - (q.gamma[1] - 1) * log_rest,
        "-E log q(eta)": entr(q.pi) + entr(1 - q.pi),
    }
    return {name: float(np.sum(term)) for name, term in terms.items()}


def _expected_log_beta(problem: Problem, q: Q) -> np.ndarray:
    """E log B(a + S, b + n − S), shape (N,)."""
    degree = problem.network.degree
    counts = np.arange(degree.max() + 1)
    log_gamma_a, log_gamma_b = gammaln(problem.a + counts), gammaln(problem.b + counts)
    total = np.full(len(degree), log_gamma_a[0] + log_gamma_b[0])
    for block in problem.network.blocks:
        distribution, n = count_distribution(block.gather(q.phi)), degree[block.people]
        spreading = np.minimum(counts[: len(distribution), None], n)
        total[block.people] = np.einsum(
            "si,si->i", distribution, log_gamma_a[spreading] + log_gamma_b[n - spreading]
        )
    return total - gammaln(problem.a + problem.b + degree)
