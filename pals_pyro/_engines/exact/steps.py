"""The first and the last of the model's steps, which are the same with onsets and without."""

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.layout import StandardWeights

_LARGEST_LOGIT = 600.0  # exp(−600) is still a normal float, so Z never underflows


def spreader_prior(design: Design, logit: np.ndarray) -> np.ndarray:
    """p_j for each spreader row, given its tests. Shape (M,)."""
    return expit(logit + design.tests.shift if len(design.tests.rows) else logit)


def outcome_likelihoods(design: Design, weights: StandardWeights) -> tuple[np.ndarray, np.ndarray]:
    """L0 and L1, shape (N,). An unknown outcome gets ½ for both, which favours no state."""
    return likelihoods_at(design.sign, design.own.dot(weights.w), weights.w0, weights.w_e)


def likelihoods_at(sign: np.ndarray, own: np.ndarray, w0: float, w_e: float) -> tuple[np.ndarray, np.ndarray]:
    """The same, given w·x. It is σ written out in place, which is far quicker than SciPy's on many people."""
    both = np.empty((2, len(own)))
    unexposed, exposed = both[0], both[1]
    np.subtract(-w0, own, out=unexposed)
    np.subtract(-w0 - w_e, own, out=exposed)
    unexposed *= sign
    exposed *= sign
    np.exp(np.minimum(both, _LARGEST_LOGIT, out=both), out=both)
    both += 1.0
    np.reciprocal(both, out=both)
    return unexposed, exposed


def outcome_slopes(sign: np.ndarray, r: np.ndarray, l0: np.ndarray, l1: np.ndarray) -> tuple[np.ndarray, ...]:
    """Z = r·L1 + (1 − r)·L0, and the derivatives of log Z by w_e, by the person's logit and by r."""
    exposed, unexposed = r * l1, (1.0 - r) * l0
    z = exposed + unexposed
    scale = sign / z
    by_exposure = (exposed - exposed * l1) * scale
    return z, by_exposure, by_exposure + (unexposed - unexposed * l0) * scale, (l1 - l0) / z
