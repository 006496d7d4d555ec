"""Quasi-Newton maximisation under a Gaussian or Laplace prior, in whitened coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from pals_pyro import _budgets as budgets
from pals_pyro._design.prior import Prior

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def is_dense(prior: Prior) -> bool:
    """Whether `maximise` should be given a matrix, or only its diagonal."""
    return prior.packing.size <= budgets.MOST_DENSE_WEIGHTS and not prior.l1


class Ascent(NamedTuple):
    vector: np.ndarray
    value: float  # the objective less the prior's penalty
    slope: float  # the largest whitened gradient: roughly, posterior standard deviations from the optimum
    steps: int


def maximise(
    objective: Objective,
    prior: Prior,
    start: np.ndarray,
    information: np.ndarray,
    *,
    tolerance: float,
    max_steps: int,
    on_step: Callable[[float], None] | None = None,
) -> Ascent:
    """Run L-BFGS-B on `objective` (a value and its gradient) less the prior's penalty.

    `information` approximates minus the objective's Hessian, or its diagonal. It affects only the speed.
    """
    if information.ndim == 1:
        frame = _split_frame(prior, start, (information + prior.sd**-2) ** -0.5)
    else:
        frame = _dense_frame(prior, start, information + np.diag(prior.sd**-2))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        vector = frame.vector(point)
        value, gradient = objective(vector)
        pull = prior.l2_precision * (vector - prior.mean)
        penalty = pull @ (vector - prior.mean) / 2 + frame.l1_rate @ point
        return penalty - value, frame.pullback(pull - gradient) + frame.l1_rate

    result = minimize(
        loss,
        frame.start,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([frame.lower, np.full(len(frame.lower), np.inf)]),
        callback=None if on_step is None else lambda intermediate_result: on_step(-intermediate_result.fun),
        options={"maxiter": max_steps, "gtol": tolerance, "ftol": 0.0, "maxcor": 20},
    )
    vector = frame.vector(result.x)
    if prior.positive and result.x[0] <= frame.lower[0]:
        vector[0] = 0.0  # exactly, whatever the rounding of the change of variables
    slope = np.abs(np.minimum(result.jac, result.x - frame.lower)).max()
    return Ascent(vector, -float(result.fun), float(slope), int(result.nit))


class _Frame(NamedTuple):
    """A linear change of variables, in which the bounds and the L1 penalty stay simple."""

    start: np.ndarray
    lower: np.ndarray
    l1_rate: np.ndarray
    vector: Callable[[np.ndarray], np.ndarray]
    pullback: Callable[[np.ndarray], np.ndarray]


def whitening(precision: np.ndarray) -> np.ndarray:
    """The lower-triangular L with L Lᵀ = precision⁻¹."""
    # The jitter keeps collinear features factorable where a very wide prior is lost to rounding.
    reversed_root = cholesky((precision + 1e-12 * np.diag(precision.diagonal()))[::-1, ::-1], lower=True)
    return np.ascontiguousarray(
        solve_triangular(reversed_root, np.eye(len(precision)), lower=True).T[::-1, ::-1]
    )


def _dense_frame(prior: Prior, start: np.ndarray, precision: np.ndarray) -> _Frame:
    root, zero = whitening(precision), np.zeros(len(start))
    lower = np.full(len(start), -np.inf)
    if prior.positive:
        lower[0] = -start[0] / root[0, 0]
    return _Frame(zero, lower, zero, lambda point: start + root @ point, lambda gradient: gradient @ root)


def _split_frame(prior: Prior, start: np.ndarray, scale: np.ndarray) -> _Frame:
    """Scale each weight. Under L1 it is a difference of two non-negative parts, so that zeros are exact."""
    size, split = len(start), np.flatnonzero(prior.l1_rate)
    point = np.concatenate([start / scale, np.maximum(-start / scale, 0)[split]])
    point[split] = np.maximum(point[split], 0)
    lower = np.concatenate([np.where(prior.l1_rate > 0, 0.0, -np.inf), np.zeros(len(split))])
    if prior.positive:
        lower[0] = 0.0
    rate = prior.l1_rate * scale

    def vector(point: np.ndarray) -> np.ndarray:
        result = point[:size].copy()
        result[split] -= point[size:]
        return result * scale

    def pullback(gradient: np.ndarray) -> np.ndarray:
        return np.concatenate([gradient * scale, -(gradient * scale)[split]])

    return _Frame(point, lower, np.concatenate([rate, rate[split]]), vector, pullback)
