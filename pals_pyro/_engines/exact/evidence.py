"""Choose the prior scales of the spreader and susceptibility weights from the training data.

Near the MAP the likelihood is about Gaussian in the weights, which gives the evidence for each side's scale in
closed form. The log of the scale is set to its posterior mean, not its mode: the mode is often at a scale of
zero, which would give intervals of no width. Fit and scales then alternate until they agree.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._design.optimise import is_dense
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.scales import SPREADS, directions, side_of, spread_posterior
from pals_pyro._engines.starts import is_stuck, rescue_point, starting_points
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._progress import progress_bar

_FIRST_SPREAD = {"spreader_scale": 2.0, "susceptibility_scale": 0.5, "trend_scale": 0.5}
_MOST_ROUNDS = 12
_MOST_ROUGH_ROUNDS = 6  # with only the diagonal of the curvature, more would refine nothing but its error
_SETTLED = 0.05  # the change in the log of a scale at which the rounds stop
_ROUGHLY_SETTLED = 0.3  # without a closed form, where the curvature is only roughly known


def choose_prior(
    likelihood: Likelihood, prior: Prior, free: Sequence[str], progress: bool | None
) -> tuple[Prior, np.ndarray]:
    """`prior` with the scales named in `free` chosen by evidence, and weights near its optimum."""
    sides = [side_of(likelihood.design, name) for name in free]
    sizes = np.array([side.size for side in sides])

    def scaled(log_spread: np.ndarray, l1: bool = False) -> Prior:
        scales: dict[str, Any] = dict(zip(free, map(float, np.exp(log_spread) / sizes), strict=True))
        return replace(prior, l1=l1, chosen=tuple(free), **scales)

    log_spread = np.log([_FIRST_SPREAD[name] for name in free])
    step, gap, reach = np.zeros(len(free)), np.zeros(len(free)), np.full(len(free), 1.5)
    starts = starting_points(likelihood, scaled(log_spread))
    dense = is_dense(scaled(log_spread))
    rounds = _MOST_ROUNDS if dense else _MOST_ROUGH_ROUNDS
    with progress_bar("choosing priors", None, progress) as advance:
        for _ in range(rounds):
            current = scaled(log_spread)
            ascents = [climb(likelihood, current, start, tolerance=0.01) for start in starts]
            vector = max(ascents, key=lambda ascent: ascent.value).vector
            if likelihood.design.n_people <= budgets.POLISHED_PEOPLE and likelihood.closed_form:
                vector = climb(likelihood, current, vector).vector
            starts = [vector, rescue_point(likelihood, current)] if is_stuck(vector) else [vector]
            curvature = likelihood.information(vector, dense=dense, most_people=budgets.SCALE_PEOPLE)
            wanted = [
                spread_posterior(*directions(curvature, current, vector, side.at)[:2], side.size)
                @ np.log(SPREADS)
                for side in sides
            ]
            previous_gap, gap = gap, wanted - log_spread
            # Plain alternation overshoots, because large weights flatten the likelihood. A secant step does not.
            slope = np.divide(
                previous_gap - gap, step, out=np.ones(len(free)), where=np.abs(step) > _SETTLED / 10
            )
            if not dense:
                # With many features w_e can jump between optima as a scale moves, and the rounds would cycle.
                reach = np.where(gap * previous_gap < 0, np.minimum(reach, np.abs(step)) / 3, reach)
            step = np.clip(gap / np.clip(slope, 0.5, 10), -reach, np.minimum(reach, 1))
            log_spread = log_spread + step
            advance()
            if np.abs(step).max() < (_SETTLED if likelihood.closed_form else _ROUGHLY_SETTLED):
                break
    # An L1 prior gets the standard deviation that was chosen for a Gaussian one.
    return scaled(log_spread, prior.l1), vector
