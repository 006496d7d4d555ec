"""The mean-field ELBO, term by term."""

import numpy as np
from scipy.special import betaln, digamma, entr, gammaln

from pals_pyro.cavi._counts import count_distribution
from pals_pyro.cavi._paths import PathState, path_elbo
from pals_pyro.cavi._state import State


def elbo(state: State | PathState) -> float:
    """E log p(z, theta, eta, y) − E log q. It is the true bound, with no Taylor step and no prior on the weights."""
    return path_elbo(state) if isinstance(state, PathState) else sum(elbo_terms(state).values())


def elbo_terms(state: State) -> dict[str, float]:
    """The paper's seven terms and the tests' own, each summed over people."""
    fixed, gamma, pi = state.fixed, state.gamma.T, state.pi
    (a, b), (log_l0, log_l1), network = fixed.pseudo_counts, fixed.log_likelihoods, fixed.design.network
    log_theta, log_rest = digamma(gamma) - digamma(gamma[0] + gamma[1])  # E log θ, E log(1 − θ)
    spreading = state.fixed.spreading(state.phi)
    first, second = a + spreading, b + network.degree - spreading
    untested = np.isfinite(fixed.prior_logit)
    logit, phi = fixed.prior_logit[untested], state.phi[untested]
    terms = {
        "E log p(z)": phi * logit - np.logaddexp(0, logit),
        "log p(tests)": fixed.log_p_tests,
        "E log p(theta | z)": (first - 1) * log_theta + (second - 1) * log_rest - _expected_log_beta(state),
        "E log p(eta | theta)": pi * log_theta + (1 - pi) * log_rest,
        "E log p(y | eta)": pi * log_l1 + (1 - pi) * log_l0,
        "-E log q(z)": entr(phi) + entr(1 - phi),
        "-E log q(theta)": betaln(*gamma) - (gamma[0] - 1) * log_theta - (gamma[1] - 1) * log_rest,
        "-E log q(eta)": entr(pi) + entr(1 - pi),
    }
    return {name: float(np.sum(term)) for name, term in terms.items()}


def _expected_log_beta(state: State) -> np.ndarray:
    """E log B(a + S, b + n − S), shape (N,)."""
    (a, b), network = state.fixed.pseudo_counts, state.fixed.design.network
    degree, phi = network.degree, state.fixed.by_contact(state.phi)
    counts = np.arange(degree.max() + 1)
    log_gamma_a, log_gamma_b = gammaln(a + counts), gammaln(b + counts)
    total = np.full(len(degree), log_gamma_a[0] + log_gamma_b[0])
    for band in network.bands:
        distribution, n = count_distribution(band.gather(phi)), degree[band.people]
        spreading = np.minimum(counts[: len(distribution), None], n)
        total[band.people] = np.einsum(
            "si,si->i", distribution, log_gamma_a[spreading] + log_gamma_b[n - spreading]
        )
    return total - gammaln(a + b + degree)
