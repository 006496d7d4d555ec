"""Simulated data sets that several benchmarks share."""

import numpy as np
from scipy import sparse

import pals_pyro as pals
from pals_pyro._studies.simulate import draw_states, random_network

THREE_FEATURES = pals.Weights(0, [2, -1.5, 0], -2, [0.5, 0, -0.5], 3)
FIXED_PRIORS = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


def dense(people: int, seed: int = 0) -> pals.ContactData:
    """20 standard normal features and 12 contacts. Four features matter on each side."""
    u, w = np.zeros((2, 20))
    u[:4], w[2:6] = (2, -1.5, 1, -1), (0.5, -0.5, 0.3, -0.3)
    return pals.simulate(people, contacts=12, weights=pals.Weights(0, u, -2, w, 3), seed=seed).data


def wide(people: int, seed: int = 0) -> pals.ContactData:
    """1,000 sparse binary features, about 20 a person, and 12 contacts. 100 bear on spreading, 10 on risk."""
    rng = np.random.default_rng(seed)
    features = sparse.random_array((people, 1_000), density=0.02, rng=rng, format="csr").astype(bool) * 1.0
    u, w = np.array([[3.0], [0.7]]) * rng.standard_normal((2, 1_000)) * (np.arange(1_000) < [[100], [10]])
    data = pals.ContactData.from_arrays(features, random_network(people, 12, rng))
    return draw_states(data, pals.Weights(0, u, -2, w, 4), pals.PALS(), rng).data
