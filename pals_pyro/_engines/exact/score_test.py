"""Do the outcomes depend on exposure at all?

A likelihood-ratio test has no usual null distribution here, because u vanishes from the model at w_e = 0.
So two score tests are made at the fit without exposure, and combined by Bonferroni's rule: whether its
residuals rise with r, and whether they follow the contacts' features in any direction.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.information import information
from pals_pyro._engines.exact.laplace import MOST_WEIGHTS
from pals_pyro._engines.exact.likelihood import log_evidence
from pals_pyro._engines.starts import starting_points

_TINY = 1e-6  # at this w_e, derivatives by u are the null model's scores times _TINY


def exposure_p_value(design: Design, prior: Prior) -> float:
    """The p-value of "exposure has no effect", for a design in which every outcome is known."""
    at = design.layout.at
    # A narrow prior could leave people's own features in the residuals, where similar contacts would echo them.
    own_scale = max(prior.susceptibility_scale, 1 / np.sqrt(max(design.own.mean_squares.sum(), 1.0)))
    null = replace(prior, l1=False, exposure_scale=_TINY, susceptibility_scale=own_scale)
    start = starting_points(design, null, 1)[0]
    start[at.w_e] = 0.0
    vector = climb(design, null, start).vector
    vector[at.w_e] = _TINY
    if not len(design.tested):
        vector[at.u0] = start[at.u0]

    outcomes_only = replace(design, test_weight=np.zeros_like(design.test_weight))
    score = log_evidence(outcomes_only, vector)[1]
    if design.layout.size <= MOST_WEIGHTS:
        full, own = information(outcomes_only, vector, dense=True), slice(at.w0, at.w.stop)
        covariance = full - full[:, own] @ np.linalg.solve(
            full[own, own] + np.diag(null.sd[own] ** -2), full[own]
        )
        by_r, total, squares = (
            covariance[0, 0],
            np.trace(covariance[at.u, at.u]),
            (covariance[at.u, at.u] ** 2).sum(),
        )
    else:  # ignoring what the own features explain errs towards finding no evidence
        diagonal = information(outcomes_only, vector, dense=False)
        by_r, total, squares = diagonal[0], diagonal[at.u].sum(), (diagonal[at.u] ** 2).sum()

    p_values = [1.0]
    if by_r > 1e-9:
        z = score[at.w_e] / np.sqrt(by_r)
        p_values.append(ndtr(-z) if prior.positive else 2 * ndtr(-abs(z)))
    if total > 1e-9 * _TINY**2:  # Satterthwaite: a scaled χ² with the same mean and variance as |score|²
        p_values.append(chdtrc(total**2 / squares, score[at.u] @ score[at.u] * total / squares))
    return float(min(2 * min(p_values), 1.0))
