"""The M-step: two logistic regressions with soft labels, solved together by L-BFGS."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design
from pals_pyro._design.optimise import is_dense, maximise
from pals_pyro._design.prior import Prior
from pals_pyro.cavi._state import State, prior_in


def m_step(state: State) -> State:
    """The same q, with the weights that maximise the ELBO less the prior's penalty."""
    fixed = state.fixed
    return replace(state, fixed=replace(fixed, vector=_best_weights(fixed.design, prior_in(state), state)))


def _best_weights(design: Design, prior: Prior, q: State) -> np.ndarray:
    start = q.fixed.vector
    at, y, tests = design.packing.at, design.outcome, design.tests
    # Every state of a spreader row shares its logit, so the sum over states folds into one over rows.
    is_free = np.isfinite(tests.shift)
    trials, successes = (
        is_free * np.bincount(design.state_row, each, len(is_free)) for each in (None, q.phi)
    )
    shift = np.where(is_free, tests.shift, 0.0)

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        weights = design.packing.split(vector)
        own = design.susceptibility_logit(weights)
        logit = design.spreader_logit(weights)
        l_u, by_spreader = _cross_entropy(logit + shift, successes, trials)
        by_spreader[tests.rows] += tests.slope(logit)
        l_exposed, by_exposed = _cross_entropy(own + weights.w_e, q.pi * y, q.pi)
        l_unexposed, by_unexposed = _cross_entropy(own, (1 - q.pi) * y, 1 - q.pi)
        by_own, gradient = by_exposed + by_unexposed, np.empty_like(vector)
        gradient[at.w_e], gradient[at.u0], gradient[at.w0] = by_exposed.sum(), by_spreader.sum(), by_own.sum()
        gradient[at.u], gradient[at.w] = (
            design.spreader_features.transposed_dot(by_spreader),
            design.features.transposed_dot(by_own),
        )
        return l_u + tests.log_p(logit) + l_exposed + l_unexposed, gradient

    curvature = _curvature(design, q, trials, start, is_dense(prior), floor=0.0)
    tolerance = min(2e-9 * design.n_people, 1e-4)  # rounding in the objective grows with the number of people
    ascent = maximise(objective, prior, start, curvature, tolerance=tolerance, max_steps=200)
    vector = ascent.vector
    if curvature.ndim == 2 and ascent.slope < 1e-3:
        # A line search stalls once the objective stops changing in floating point. A Newton step does not.
        if not tests.perfect:
            curvature = _curvature(design, q, trials, vector, True, floor=-np.inf)
        free = slice(1 if prior.positive and vector[0] < 1e-3 else 0, None)
        gradient = objective(vector)[1] - prior.penalty_gradient(vector)
        vector[free] += np.linalg.solve((curvature + np.diag(prior.l2_precision))[free, free], gradient[free])
    return vector


def _cross_entropy(logit: np.ndarray, successes: np.ndarray, trials: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ successes·log σ + (trials − successes)·log(1 − σ), and its derivative by each logit."""
    softplus = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
    return float(successes @ logit - trials @ softplus), successes - trials * np.exp(logit - softplus)


def _curvature(
    design: Design, q: State, trials: np.ndarray, vector: np.ndarray, dense: bool, floor: float
) -> np.ndarray:
    """Minus the Hessian of the M-step's objective, or a rough diagonal of it.

    An imperfect test can make a row's part negative, and `floor` is the least that it counts for.
    """
    weights, at, size = design.packing.split(vector), design.packing.at, design.packing.size
    own = design.susceptibility_logit(weights)
    logit, tests = design.spreader_logit(weights), design.tests
    by_row = np.maximum(
        (trials - tests.weight) * _variance(logit + tests.shift) + tests.weight * _variance(logit), floor
    )
    by_exposed = q.pi * _variance(own + weights.w_e)
    by_person = by_exposed + (1 - q.pi) * _variance(own)
    if not dense:
        diagonal = np.empty(size)
        diagonal[at.w_e], diagonal[at.u0], diagonal[at.w0] = by_exposed.sum(), by_row.sum(), by_person.sum()
        diagonal[at.u] = by_row.sum() * design.spreader_features.mean_squares
        diagonal[at.w] = by_person.sum() * design.features.mean_squares
        return diagonal
    matrix, spreader_side, own_side = np.zeros((size, size)), slice(at.u0, at.u.stop), slice(at.w0, at.w.stop)
    matrix[spreader_side, spreader_side] = _gram(design.spreader_features, by_row)
    matrix[own_side, own_side] = _gram(design.features, by_person)
    matrix[0, 0] = by_exposed.sum()
    matrix[0, own_side] = matrix[own_side, 0] = [
        by_exposed.sum(),
        *design.features.transposed_dot(by_exposed),
    ]
    return matrix


def _variance(logit: np.ndarray) -> np.ndarray:
    p = expit(logit)
    return p * (1 - p)


def _gram(features: Matrix, weight: np.ndarray) -> np.ndarray:
    """[1, X]ᵀ diag(weight) [1, X]."""
    inner = features.values.T @ (features.values * weight[:, None])
    sums, offset = features.transposed_dot(weight), features.offset
    inner = inner.toarray() if sparse.issparse(inner) else inner
    inner -= np.outer(sums, offset) + np.outer(offset, weight @ features.values)
    return np.block([[np.full((1, 1), weight.sum()), sums[None]], [sums[:, None], inner]])
