"""Climb the exact posterior from one start to the optimum near it."""

from collections.abc import Callable

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._design.optimise import Ascent, is_dense, maximise
from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.kernels.propagation import Tolerance

CONVERGED_SLOPE = 0.02  # in posterior standard deviations
_SCORING_STEPS = 20


def climb(
    likelihood: Likelihood,
    prior: Prior,
    start: np.ndarray,
    *,
    max_steps: int = 2_000,
    tolerance: float | None = None,
    on_step: Callable[[float], None] | None = None,
) -> Ascent:
    """Run L-BFGS, whitened by the Fisher information, which is refreshed as the curvature changes."""
    size, closed_form = likelihood.size, likelihood.closed_form
    if tolerance is None:  # rounding in the objective grows with the number of outcomes
        tolerance = min(max(1e-6 if closed_form else 2e-3, 5e-8 * size), CONVERGED_SLOPE / 2)
    dense, best = is_dense(prior), Ascent(start, -np.inf, np.inf, 0)
    evidence = likelihood.within(Tolerance(tolerance / 3, 0.02, warm=True)).evidence
    if closed_form and dense and size >= budgets.SCORING_OUTCOMES:
        best = _fisher_scoring(likelihood, prior, start, tolerance, min(max_steps, _SCORING_STEPS), on_step)
    # Without a closed form the information is only a rough guide, so what L-BFGS has learnt is worth more.
    patience = 25 if not closed_form else 8 if dense else 30
    while best.slope > tolerance and best.steps < max_steps:
        ascent = maximise(
            evidence,
            prior,
            best.vector,
            likelihood.information(best.vector, dense=dense, most_people=budgets.GUIDE_PEOPLE),
            tolerance=tolerance,
            max_steps=min(patience, max_steps - best.steps),
            on_step=on_step,
        )
        stalled = not ascent.value > best.value or (
            ascent.steps < patience and ascent.slope < CONVERGED_SLOPE
        )
        best, patience = ascent._replace(steps=best.steps + ascent.steps), 3 * patience
        if stalled:
            break
    return best


def _fisher_scoring(
    likelihood: Likelihood,
    prior: Prior,
    vector: np.ndarray,
    tolerance: float,
    max_steps: int,
    on_step: Callable[[float], None] | None,
) -> Ascent:
    """Newton steps with the information for the Hessian, which it matches on large data.

    The data fix w_e times u far better than either, so the optimum lies along a narrow curved ridge. L-BFGS
    creeps along it. These steps cut its corners, by being allowed to fall below the last value but one.
    """

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood.evidence(vector)
        return value - prior.penalty(vector), gradient - prior.penalty_gradient(vector)

    value, gradient = evaluate(vector)
    values = [value]
    while True:
        curvature = likelihood.information(vector, dense=True, most_people=budgets.GUIDE_PEOPLE)
        curvature += np.diag(prior.sd**-2)
        step = np.linalg.solve(curvature, gradient)
        slope = float(np.sqrt(max(gradient @ step, 0.0) / len(step)))
        if slope <= tolerance / 3 or len(values) > max_steps:
            return Ascent(vector, value, 3 * slope, len(values) - 1)
        # w_e waits until u has a direction, and never leaps to 0, where u has no gradient.
        reach = abs(vector[0]) / 2 if vector[prior.packing.at.u].any() else 0.0
        if abs(step[0]) > reach:
            step[0] = np.sign(step[0]) * reach
            step[1:] = np.linalg.solve(curvature[1:, 1:], gradient[1:] - curvature[1:, 0] * step[0])
        for _ in range(4):
            new_value, new_gradient = evaluate(vector + step)
            if new_value >= min(values[-2:]):
                break
            step /= 3
        else:
            return Ascent(vector, value, np.inf, len(values) - 1)
        vector, value, gradient = vector + step, new_value, new_gradient
        values.append(value)
        if on_step is not None:
            on_step(value)
