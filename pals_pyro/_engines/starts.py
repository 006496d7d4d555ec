"""Where the engines start."""

import numpy as np
from scipy.special import logit

from pals_pyro import _budgets as budgets
from pals_pyro._design.prior import Prior
from pals_pyro._errors import require_count
from pals_pyro._likelihood.base import Likelihood

_NO_EXPOSURE = 0.5


def starting_points(
    likelihood: Likelihood, prior: Prior, count: int | None = None, seed: int = 0
) -> list[np.ndarray]:
    """The layout's own starts, which don't depend on the order of rows or columns, and then draws from the prior."""
    (cases, outcomes), points = likelihood.counts, likelihood.starts(prior)
    if count is None:
        most = len(points) if likelihood.closed_form else budgets.SHARED_STARTS
        count = 1 if min(cases, outcomes - cases) > budgets.MANY_OUTCOMES else most
    points = points[: require_count("starts", count)]
    for point in points:
        point[prior.packing.at.w0] = logit(cases / outcomes) - point[0] / 2
    return [*points, *prior.sample(np.random.default_rng(seed), count - len(points))]


def is_stuck(vector: np.ndarray) -> bool:
    """Near w_e = 0, u has almost no gradient, so a climb can end there although a better optimum exists."""
    return bool(abs(vector[0]) < _NO_EXPOSURE)


def rescue_point(likelihood: Likelihood, prior: Prior) -> np.ndarray:
    """The start that is furthest from w_e = 0."""
    return starting_points(likelihood, prior, len(likelihood.starts(prior)))[-1]
