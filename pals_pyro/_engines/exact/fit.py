"""The MAP fit of the exact likelihood, from several starts."""

import time
from collections.abc import Callable

import numpy as np

from pals_pyro._design.optimise import Ascent
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.climb import CONVERGED_SLOPE, climb
from pals_pyro._engines.results import Solution
from pals_pyro._engines.starts import is_stuck, rescue_point, starting_points
from pals_pyro._errors import require_count
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._progress import progress_bar

_DISTINCT = 0.01  # optima whose objectives differ by less are the same one


def fit(
    likelihood: Likelihood,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    warm: np.ndarray | None,
    starts: int | None = None,
    max_steps: int = 2_000,
) -> Solution:
    """Climb from each start, and keep the highest optimum."""
    require_count("max_steps", max_steps)
    # The starts are tried on the sample, and only the best on everyone.
    if likelihood.sample is not likelihood:
        rough = fit(
            likelihood.sample,
            prior,
            seed=seed,
            progress=progress,
            warm=warm,
            starts=starts,
            max_steps=max_steps,
        )
        with progress_bar("exact fit, on everyone", None, progress) as advance:
            return _solution(
                likelihood, [_recorded_climb(likelihood, prior, rough.vector, max_steps, advance)]
            )
    points = starting_points(likelihood, prior, starts, seed)
    if warm is not None:  # the search for the prior already climbed from the first start
        points = [warm, *points] if len(points) > 1 else [warm]
    runs = []
    with progress_bar("exact fit", None, progress) as advance:
        for point in points:
            runs.append(_recorded_climb(likelihood, prior, point, max_steps, advance))
        if len(points) == 1 and starts is None and is_stuck(runs[0][0].vector):
            runs.append(
                _recorded_climb(likelihood, prior, rescue_point(likelihood, prior), max_steps, advance)
            )
    return _solution(likelihood, runs)


def infer(likelihood: Likelihood, vector: np.ndarray) -> LatentStates:
    return likelihood.infer(vector)


def _solution(likelihood: Likelihood, runs: list[tuple[Ascent, np.ndarray]]) -> Solution:
    best, history = max(runs, key=lambda run: run[0].value)
    optima: list[float] = []
    for value in sorted((run.value for run, _ in runs if run.slope < CONVERGED_SLOPE), reverse=True):
        if not optima or optima[-1] - value > _DISTINCT:
            optima.append(value)
    problem = likelihood.problem(best.vector)
    if problem is None and not best.slope < CONVERGED_SLOPE:
        problem = (
            f"The optimiser stopped after {best.steps} steps, short of the optimum. "
            "Raise max_steps, or give smaller prior scales."
        )
    return Solution(best.vector, problem, history, details={"optima": optima, "steps": best.steps})


def _recorded_climb(
    likelihood: Likelihood, prior: Prior, start: np.ndarray, max_steps: int, advance: Callable[[], None]
) -> tuple[Ascent, np.ndarray]:
    began, history = time.perf_counter(), []

    def record(value: float) -> None:
        history.append((time.perf_counter() - began, value))
        advance()

    ascent = climb(likelihood, prior, start, max_steps=max_steps, on_step=record)
    return ascent, np.array(history or [(time.perf_counter() - began, ascent.value)])
