"""The update of phi when each person has one state."""

import numpy as np
from scipy.special import expit

from pals_pyro.cavi._counts import count_distribution
from pals_pyro.cavi._state import State


def shared_phi(state: State, pull: np.ndarray, expectation: str) -> np.ndarray:
    """logit φ_j = logit p_j + Σ_i [pull_i + E log((b + n_i − 1 − S₋ⱼ) / (a + S₋ⱼ))], over the i whom j can expose.

    Spreaders who have met nobody in common don't appear in each other's updates, so they move together.
    """
    fixed, network = state.fixed, state.fixed.design.network
    phi, spreading = state.phi.copy(), state.fixed.spreading(state.phi)
    unmet = np.bincount(network.row, minlength=len(phi)) == 0
    phi[unmet] = expit(fixed.prior_logit[unmet])
    for contacts in network.colours:
        person, own = network.person[contacts], network.row[contacts]
        others = spreading[person] - phi[own]
        if expectation == "taylor":
            expected = _log_ratio(state, others, network.degree[person])
        else:
            expected = _expected_log_ratio(state, phi, person, own)
        logit = fixed.prior_logit + np.bincount(own, pull[person] + expected, len(phi))
        phi[own] = expit(logit[own])
        spreading[person] = others + phi[own]
    return phi


def _log_ratio(state: State, others: np.ndarray, n: np.ndarray) -> np.ndarray:
    (a, b), others = state.fixed.pseudo_counts, np.clip(others, 0, n - 1)
    return np.log((b + n - 1 - others) / (a + others))


def _expected_log_ratio(state: State, phi: np.ndarray, person: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Over the count of each `person`'s contacts other than `own`."""
    network, result = state.fixed.design.network, np.empty(len(person))
    n = network.degree[person]
    size = np.log2(np.maximum(n, 16) - 1).astype(int)  # so that a hub pads nobody else
    for each in np.unique(size):
        some = np.flatnonzero(size == each)
        slots = np.arange(n[some].max())[:, None]
        met = network.row[network.matrix.indptr[person[some]] + np.minimum(slots, n[some] - 1)]
        chances = count_distribution(np.where((slots < n[some]) & (met != own[some]), phi[met], 0.0))
        result[some] = (chances * _log_ratio(state, np.arange(len(chances))[:, None], n[some])).sum(axis=0)
    return result
