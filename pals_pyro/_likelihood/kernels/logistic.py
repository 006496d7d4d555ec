"""Logistic regression with a Gaussian prior of its own on each weight, and its evidence."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

_MOST_STEPS = 100
_LONGEST_STEP = 4.0  # in any row's log odds; a rare outcome can throw a whole Newton step far off


class Regression(NamedTuple):
    weights: np.ndarray
    log_evidence: float  # by Laplace's approximation, up to a constant


def regress(
    outcome: np.ndarray, columns: np.ndarray, precision: np.ndarray, start: np.ndarray | None = None
) -> Regression:
    """The first column is of ones, and has a precision of 0."""
    weights = np.append(logit(outcome.mean()), np.zeros(columns.shape[1] - 1)) if start is None else start
    for _ in range(_MOST_STEPS):
        risk = expit(columns @ weights)
        scaled = columns * np.sqrt(risk * (1 - risk))[:, None]
        curvature = scaled.T @ scaled + np.diag(precision)
        step = np.linalg.solve(curvature, (outcome - risk) @ columns - precision * weights)
        change = np.abs(columns @ step).max()
        weights = weights + step / max(change / _LONGEST_STEP, 1)
        if change < 1e-3:  # so what is left is about 1e-6
            break
    log_odds = columns @ weights
    fit = outcome @ log_odds - np.logaddexp(0, log_odds).sum() - precision @ weights**2 / 2
    return Regression(weights, fit + (np.log(precision[1:]).sum() - np.linalg.slogdet(curvature)[1]) / 2)
