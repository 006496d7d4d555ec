"""The Gaussian approximation of the posterior at the MAP."""

import numpy as np
from scipy.stats import truncnorm

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.information import information
from pals_pyro._errors import PalsError

MOST_WEIGHTS = 6_000  # a dense matrix of this size takes 300 MB


def precision(design: Design, prior: Prior, vector: np.ndarray) -> np.ndarray:
    """The Fisher information plus the prior's precision, which is always positive definite.

    A Laplace prior has no curvature, so a Gaussian of the same variance stands in for it.
    """
    if design.layout.size > MOST_WEIGHTS:
        raise PalsError(
            f"A posterior over {design.layout.size:,} weights is too large: the limit is {MOST_WEIGHTS:,}. "
            "Use fewer features, or the point estimate of method='exact'."
        )
    return information(design, vector, dense=True) + np.diag(prior.sd**-2)


def draw(design: Design, prior: Prior, vector: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Weight vectors, shape (count, size), cut off at w_e = 0 where the prior is."""
    root, rng = whitening(precision(design, prior, vector)), np.random.default_rng(seed)
    noise = rng.standard_normal((count, len(vector)))
    if prior.positive:
        noise[:, 0] = truncnorm.rvs(-vector[0] / root[0, 0], np.inf, size=count, random_state=rng)
    return vector + noise @ root.T
