"""Sweep CAVI's update of the paths to its fixed point, at fixed weights."""

import time
from dataclasses import replace

import numpy as np

from pals_pyro import cavi
from pals_pyro._errors import require_count, require_positive
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.paths import Paths
from pals_pyro._progress import progress_bar
from pals_pyro.cavi._paths import PathState, nobody_carries


def settle(
    state: PathState, tolerance: float, max_sweeps: int = 500, progress: bool | None = None
) -> tuple[PathState, bool, np.ndarray]:
    """The state once no chance moves by more than `tolerance`, whether that happened, and the history."""
    began, history, converged = time.perf_counter(), list[tuple[float, float]](), False
    with progress_bar("CAVI", None, progress) as advance:
        while len(history) < max_sweeps and not converged:
            old, state = state, cavi.update_paths(state)
            converged = bool(np.abs(state.carrying - old.carrying).max() <= tolerance)
            history.append((time.perf_counter() - began, cavi.elbo(state)))
            advance()
    return state, converged, np.array(history)


def infer(
    layout: Paths,
    vector: np.ndarray,
    *,
    progress: bool | None,
    tolerance: float = 1e-6,
    max_sweeps: int = 500,
) -> LatentStates:
    require_positive("tolerance", tolerance)
    start = nobody_carries(layout.design, vector)
    q, converged, history = settle(start, tolerance, require_count("max_sweeps", max_sweeps), progress)
    return replace(layout.states_of(q.chains, vector, history[-1, 1]), converged=converged, history=history)
