"""The E-step's three closed-form updates, for everyone at once."""

from dataclasses import replace

import numpy as np
from scipy.special import digamma, expit

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design
from pals_pyro._errors import PalsError, require_choice
from pals_pyro.cavi._counts import add_contact, expectations_over_later
from pals_pyro.cavi._shared import shared_phi
from pals_pyro.cavi._state import State


def update_gamma(state: State) -> State:
    """γ1 = a + Σ φ_j + π and γ2 = b + n − Σ φ_j + 1 − π."""
    (a, b), network = state.fixed.pseudo_counts, state.fixed.design.network
    successes = state.fixed.spreading(state.phi) + state.pi
    return replace(state, gamma=np.column_stack([a + successes, b + network.degree + 1 - successes]))


def update_pi(state: State) -> State:
    """logit π = log L1 − log L0 + ψ(γ1) − ψ(γ2), where L1 and L0 are p(y | exposed) and p(y | not exposed)."""
    log_l0, log_l1 = state.fixed.log_likelihoods
    return replace(state, pi=expit(log_l1 - log_l0 + expected_logit_theta(state)))


def update_phi(state: State, expectation: str = "taylor") -> State:
    """logit φ_j = logit p_j + ψ(γ1) − ψ(γ2) − E log(a + S₋ⱼ) + E log(b + n − 1 − S₋ⱼ).

    With one state per person, all but the first term are summed over everyone whom j can expose, and people who
    share a contact take turns under either `expectation`.

    Parameters
    ----------
    state : State
    expectation : {"taylor", "exact"}
        "taylor" moves each E inside its log, as the paper does, and updates all contacts at once. "exact" sums
        over the other contacts' count S₋ⱼ, and updates a person's contacts in turn, so the ELBO can't fall.
    """
    require_expectation(state.fixed.design, expectation)
    if state.fixed.design.shared:
        return replace(state, phi=shared_phi(state, expected_logit_theta(state), expectation))
    return replace(state, phi=PHI_UPDATES[expectation](state))


def expected_logit_theta(state: State) -> np.ndarray:
    """ψ(γ1) − ψ(γ2)."""
    return digamma(state.gamma[:, 0]) - digamma(state.gamma[:, 1])


def phi_by_taylor(state: State) -> np.ndarray:
    (a, b), network = state.fixed.pseudo_counts, state.fixed.design.network
    degree, total = network.degree, state.fixed.spreading(state.phi)
    spreading = np.repeat(a + total, degree) - state.phi
    not_spreading = np.repeat(b + degree - 1 - total, degree) + state.phi
    pull = np.repeat(expected_logit_theta(state), degree)
    return expit(state.fixed.prior_logit + pull + np.log(not_spreading / spreading))


def phi_in_turn(state: State) -> np.ndarray:
    (a, b), network = state.fixed.pseudo_counts, state.fixed.design.network
    phi, pull = np.empty_like(state.phi), expected_logit_theta(state)
    for band in network.bands:
        padded = band.gather(state.phi)
        logit = np.where(band.real, state.fixed.prior_logit[band.contact] + pull[band.people], -np.inf)
        others = network.degree[band.people] - 1
        spreading = np.minimum(np.arange(len(padded))[:, None], others)
        later = expectations_over_later(np.log((b + others - spreading) / (a + spreading)), padded)
        earlier = np.zeros((len(padded) + 1, len(band.people)))  # the count among contacts already updated
        earlier[0] = 1.0
        for k in range(len(padded)):
            padded[k] = expit(logit[k] + np.einsum("si,si->i", earlier[: k + 1], later[k]))
            add_contact(earlier[: k + 2], padded[k])
        band.scatter(padded, phi)
    return phi


PHI_UPDATES = {"taylor": phi_by_taylor, "exact": phi_in_turn}


def require_expectation(design: Design, expectation: str) -> None:
    require_choice("expectation", expectation, PHI_UPDATES)
    if expectation == "exact" and (most := design.network.degree.max()) > budgets.MOST_EXPECTED_CONTACTS:
        raise PalsError(
            f"Someone has {most:,} contacts, and exact expectations take at most {budgets.MOST_EXPECTED_CONTACTS:,}. "
            "Use expectation='taylor', which differs very little at that size, or method='exact'."
        )
