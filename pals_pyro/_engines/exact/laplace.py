"""The Gaussian approximation of the posterior at the MAP."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.stats import truncnorm

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.information import information
from pals_pyro._engines.pooling import pool
from pals_pyro._engines.pooling.propagation import Tolerance
from pals_pyro._errors import PalsError

MOST_WEIGHTS = 6_000  # a dense matrix of this size takes 300 MB
_STEP = 1e-3  # of a finite difference, in rough posterior standard deviations
_ACCURACY = 1e-4  # of the messages' response to it


def precision(design: Design, prior: Prior, vector: np.ndarray) -> np.ndarray:
    """The Fisher information plus the prior's precision, which is always positive definite.

    A Laplace prior has no curvature, so a Gaussian of the same variance stands in for it.
    """
    if design.packing.size > MOST_WEIGHTS:
        raise PalsError(
            f"A posterior over {design.packing.size:,} weights is too large: the limit is {MOST_WEIGHTS:,}. "
            "Use fewer features, or the point estimate of method='exact'."
        )
    fisher = information(design, vector, dense=True) + np.diag(prior.sd**-2)
    return fisher if design.hosts is None else _by_differences(design, prior, vector, fisher)


def _by_differences(design: Design, prior: Prior, vector: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Shared states have no closed form, so the Bethe evidence's gradient is differenced, along the axes of `rough`."""
    solver, root = pool(design, Tolerance(1e-6, warm=True)), whitening(rough)
    gradient, messages = solver(vector)[1], solver.messages

    def moved(step: np.ndarray) -> np.ndarray:
        solver.messages, solver.tolerance = messages, Tolerance(1e-6, _ACCURACY)
        return solver(vector + _STEP * step)[1]

    changes = np.array([gradient - moved(step) for step in root.T]) / _STEP
    scaled = solve_triangular(root.T, changes, lower=False) * np.outer(prior.sd, prior.sd)
    values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
    # Where the evidence curves upwards, the prior alone sets the width.
    return axes * (np.maximum(values, 0) + 1) @ axes.T / np.outer(prior.sd, prior.sd)


def draw(
    design: Design, prior: Prior, vector: np.ndarray, count: int, seed: int, known: np.ndarray | None = None
) -> np.ndarray:
    """Weight vectors, shape (count, size), cut off at w_e = 0 where the prior is. `known` is the precision."""
    root, rng = (
        whitening(precision(design, prior, vector) if known is None else known),
        np.random.default_rng(seed),
    )
    noise = rng.standard_normal((count, len(vector)))
    if prior.positive:
        noise[:, 0] = truncnorm.rvs(-vector[0] / root[0, 0], np.inf, size=count, random_state=rng)
    return vector + noise @ root.T
