"""The first and the last of the model's steps, which are the same with onsets and without."""

import numpy as np
from scipy.special import expit, log_expit

from pals_pyro._design.design import Design


def spreader_prior(design: Design, logit: np.ndarray) -> np.ndarray:
    """p_j for each spreader row, with a test's 0 or 1 in its place. Shape (M,)."""
    p = expit(logit)
    p[design.tested] = design.observed[design.tested]
    return p


def log_p_tests(design: Design, logit: np.ndarray) -> float:
    """Σ log p(z_j) over the tested rows."""
    rows = design.tested
    return float(design.test_weight[rows] @ log_expit((2 * design.observed[rows] - 1) * logit[rows]))


def tests_slope(design: Design, logit: np.ndarray) -> np.ndarray:
    """The derivative of `log_p_tests` by each tested row's logit."""
    rows = design.tested
    return design.test_weight[rows] * (design.observed[rows] - expit(logit[rows]))


def outcome_slopes(sign: np.ndarray, r: np.ndarray, l0: np.ndarray, l1: np.ndarray) -> tuple[np.ndarray, ...]:
    """Z = r·L1 + (1 − r)·L0, and the derivatives of log Z by w_e, by the person's logit and by r."""
    exposed, unexposed = r * l1, (1 - r) * l0
    z = exposed + unexposed
    scale = sign / z
    by_exposure = exposed * (1 - l1) * scale
    return z, by_exposure, by_exposure + unexposed * (1 - l0) * scale, (l1 - l0) / z
