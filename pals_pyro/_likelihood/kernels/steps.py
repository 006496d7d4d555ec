"""The steps of the model that the layouts share."""

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective
from pals_pyro._design.packing import StandardWeights

_LARGEST_LOGIT = 600.0  # exp(−600) is still a normal float, so Z never underflows


def spreader_prior(design: Design, logit: np.ndarray) -> np.ndarray:
    """p_j for each spreader row, given its tests. Shape (M,)."""
    return expit(logit + design.tests.shift)


def with_tests(design: Design, of_outcomes: Objective) -> Objective:
    """The log likelihood of the outcomes, plus that of the tests' results."""
    rows, at = design.tests.rows, design.packing.at
    if not len(rows):
        return of_outcomes
    tested, results = design.spreader_features.take(rows), design.tests.take(rows)

    def evidence(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = of_outcomes(vector)
        logit = vector[at.u0] + tested.dot(vector[at.u])
        slope = results.slope(logit)
        gradient[at.u0] += slope.sum()
        gradient[at.u] += tested.transposed_dot(slope)
        return value + results.log_p(logit), gradient

    return evidence


def prior_exposure(design: Design, weights: StandardWeights) -> np.ndarray:
    """In one period, r = P(eta = 1) before any outcome is seen, shape (N,)."""
    p = spreader_prior(design, design.spreader_logit(weights))
    return design.rule.linearise(p, design.network, weights.rule)[0]


def outcome_likelihoods(design: Design, weights: StandardWeights) -> tuple[np.ndarray, np.ndarray]:
    """L0 and L1, shape (N,). An unknown outcome gets ½ for both, which favours no state."""
    logit = design.susceptibility_logit(weights)
    unexposed, exposed = design.sign * logit, design.sign * (logit + weights.w_e)
    return expit(np.maximum(unexposed, -_LARGEST_LOGIT)), expit(np.maximum(exposed, -_LARGEST_LOGIT))


def outcome_slopes(sign: np.ndarray, r: np.ndarray, l0: np.ndarray, l1: np.ndarray) -> tuple[np.ndarray, ...]:
    """Z = r·L1 + (1 − r)·L0, and the derivatives of log Z by w_e, by the person's logit and by r."""
    exposed, unexposed = r * l1, (1 - r) * l0
    z = exposed + unexposed
    scale = sign / z
    by_exposure = exposed * (1 - l1) * scale
    return z, by_exposure, by_exposure + unexposed * (1 - l0) * scale, (l1 - l0) / z
