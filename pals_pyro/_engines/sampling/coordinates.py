"""Coordinates in which the posterior is roughly a standard normal.

A point is coloured by the Laplace fit, and then bent by the funnel and by the ridge, or with onsets by the shear. What
comes out is the weights, followed by the log of each scale in `prior.chosen` over its value in `prior`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._compiled import compiled, dot, sigmoid, softplus
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.sampling import funnel as funnels
from pals_pyro._engines.sampling import ridge as ridges
from pals_pyro._engines.sampling import shear as shears
from pals_pyro._engines.sampling.funnel import Funnel
from pals_pyro._engines.sampling.ridge import Ridge
from pals_pyro._engines.sampling.shear import Shear
from pals_pyro._engines.starts import is_stuck
from pals_pyro._likelihood.base import Likelihood


class Coordinates(NamedTuple):
    """The first arguments of `unfold` and `pull_back`."""

    centre: np.ndarray
    root: np.ndarray  # w_e depends on the first coordinate alone
    positive: bool  # if so, that follows a softplus: straight, until within a standard deviation of w_e = 0
    funnel: Funnel
    ridge: Ridge | None
    shear: Shear | None


def coordinates_around(
    likelihood: Likelihood, prior: Prior, mode: np.ndarray, precision: np.ndarray
) -> Coordinates:
    """Near `mode`, a standard normal point gives a draw from the Laplace fit that has this `precision`."""
    at, size, curvature = prior.packing.at, len(mode), precision - np.diag(prior.sd**-2)
    # With no effect of exposure, only the tests say anything about who spreads.
    in_tests = likelihood.information(np.append(0.0, mode[1:]), dense=False, most_people=budgets.GUIDE_PEOPLE)
    share = min(in_tests[at.u].sum() / max(curvature.diagonal()[at.u].sum(), 1e-12), 1.0)
    funnel, widths = funnels.funnel_around(likelihood, prior, mode, curvature, float(share))
    design: Any = likelihood.design
    ridge, shear, plain_root = None, None, whitening(precision)
    if prior.positive and likelihood.fixes_exposure:  # both need risks that rise with exposure
        ridge = ridges.ridge_around(design, mode, float(in_tests[at.u0]))
    elif prior.positive and not is_stuck(mode):
        shear = shears.shear_around(design, mode, (plain_root**2).sum(axis=1))
    centre = funnels.straighten(funnel, mode if ridge is None else ridges.straighten(ridge, mode))
    centre, root = np.append(centre, np.zeros(len(widths))), np.diag(np.append(np.ones(size), widths))

    # The bends' Jacobian, from pulling back each weight's own direction, and no direction.
    bends, origin = Coordinates(centre, root, False, funnel, ridge, shear), np.zeros(len(centre))
    vector, _, coloured = unfold(*bends, origin)
    rows = np.array(
        [
            pull_back(*bends, origin, coloured, vector, row)
            for row in [*np.eye(size, len(centre)), origin.copy()]
        ]
    )
    root[:size, :size] = np.linalg.solve((rows[:-1] - rows[-1])[:, :size], plain_root)
    if shear is not None:  # it moves w_e, so the axes are turned until the first alone does
        root[:size, :size] = np.linalg.cholesky(root[:size, :size] @ root[:size, :size].T)
    root[0, 1:] = 0.0
    return bends._replace(positive=bool(prior.positive))


@compiled
def unfold(
    centre: np.ndarray,
    root: np.ndarray,
    positive: bool,
    funnel: Funnel,
    ridge: Ridge | None,
    shear: Shear | None,
    point: np.ndarray,
) -> tuple[np.ndarray, float, np.ndarray]:
    """The weights and log scales, the log Jacobian, and the point as it is when only coloured."""
    size, height, log_jacobian = len(point), centre[0] / root[0, 0], 0.0
    coloured, vector, softening = np.empty(size), np.empty(size), 0.0
    if positive:
        softening, log_jacobian = softplus(-point[0] - height), math.log(sigmoid(point[0] + height))
    for k in range(size):
        vector[k] = coloured[k] = centre[k] + dot(root, k, point) + root[k, 0] * softening
    if positive:  # the same, but that no rounding takes it below 0
        vector[0] = coloured[0] = root[0, 0] * softplus(point[0] + height)
    log_jacobian += funnels.bend(funnel, coloured, vector)
    if ridge is not None:
        log_jacobian += ridges.bend(ridge, vector)
    if shear is not None:
        log_jacobian += shears.bend(shear, vector)
    return vector, log_jacobian, coloured


@compiled
def pull_back(
    centre: np.ndarray,
    root: np.ndarray,
    positive: bool,
    funnel: Funnel,
    ridge: Ridge | None,
    shear: Shear | None,
    point: np.ndarray,
    coloured: np.ndarray,
    vector: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """Takes a log density's gradient by `vector`, which it overwrites, to that by `point`, with the log Jacobian's."""
    if ridge is not None:
        ridges.pull_back(ridge, vector, gradient)
    if shear is not None:
        unsheared = coloured.copy()
        funnels.bend(funnel, coloured, unsheared)
        shears.pull_back(shear, unsheared, gradient)
    funnels.pull_back(funnel, coloured, gradient)
    by_point = np.empty(len(point))
    for k in range(len(point)):
        by_point[k] = 0.0
    for j in range(len(point)):
        for k in range(len(point)):
            by_point[k] += gradient[j] * root[j, k]
    if positive:
        by_point[0] = (by_point[0] - 1) * sigmoid(point[0] + centre[0] / root[0, 0]) + 1
    return by_point
