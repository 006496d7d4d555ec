"""Where the engines start."""

import numpy as np
from scipy.special import logit

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._errors import require_count

# (w_e, u0). Optima differ mostly in how common spreaders are, and in how much exposure matters.
_STARTS = ((2.0, 0.0), (3.0, -2.0), (3.0, 2.0), (5.0, 0.0))
# With onsets, (w_e, u0 less the prior's mean, the profile's mean in periods).
_TIMED_STARTS = ((3.0, 0.0, 5.0), (3.0, 2.0, 12.0), (5.0, -2.0, 12.0), (5.0, 0.0, 2.5))
_SHARED_STARTS = 2  # with one state per person, where a climb costs far more
_NO_EXPOSURE = 0.5
_MANY_OUTCOMES = 2_000  # of the rarer kind. Past this the default is one start, as the data are strong.


def starting_points(
    design: Design, prior: Prior, count: int | None = None, seed: int = 0
) -> list[np.ndarray]:
    """Starts that don't depend on the order of rows or columns; any past the fourth are drawn from the prior."""
    periods, cases, outcomes = design.periods, design.outcome.sum(), design.n_people
    if periods is not None:
        cases, outcomes = periods.weight @ design.outcome, periods.weight @ periods.at_risk
    if count is None:
        count = 1 if min(cases, outcomes - cases) > _MANY_OUTCOMES else len(_STARTS)
        count = count if design.hosts is None else min(count, _SHARED_STARTS)
    require_count("starts", count)
    at, points = design.packing.at, []
    for k in range(min(count, len(_STARTS))):
        point = prior.mean.copy()
        if periods is None:
            w_e, u0 = _STARTS[k]
            point[at.u0] = u0 + design.rule.neutral_logit(design.network)
        else:
            w_e, u0, mean = _TIMED_STARTS[k]
            point[at.u0] += u0
            point[design.packing.profile][:1] = np.log(mean)
        point[at.w_e], point[at.w0] = w_e, logit(cases / outcomes) - w_e / 2
        points.append(point)
    return [*points, *prior.sample(np.random.default_rng(seed), count - len(points))]


def is_stuck(vector: np.ndarray) -> bool:
    """Near w_e = 0, u has almost no gradient, so a climb can end there although a better optimum exists."""
    return bool(abs(vector[0]) < _NO_EXPOSURE)


def rescue_point(design: Design, prior: Prior) -> np.ndarray:
    """The start that is furthest from w_e = 0."""
    return starting_points(design, prior, len(_STARTS))[-1]
