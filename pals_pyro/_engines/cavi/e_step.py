"""Sweep the three updates to their fixed point, at fixed weights."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from pals_pyro import cavi
from pals_pyro._design.design import Design
from pals_pyro._errors import require_count, require_positive
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._progress import progress_bar
from pals_pyro.cavi._state import FixedTerms, State, at_prior

_UNDAMPED_SWEEPS = 50


def e_step(
    state: State,
    expectation: str,
    *,
    tolerance: float = 1e-10,
    max_sweeps: int = 2_000,
    on_sweep: Callable[[State], None] | None = None,
) -> tuple[State, bool]:
    """Sweep from `state` until no phi or pi moves by more than `tolerance`; also say whether that happened."""
    for sweep in range(max_sweeps):
        new = cavi.update_phi(state, expectation)
        change = np.abs(new.phi - state.phi).max(initial=0.0)
        if expectation == "taylor" and not state.fixed.design.shared and sweep >= _UNDAMPED_SWEEPS:
            # Simultaneous moves can cycle when the pseudo-counts are small. Half steps keep the fixed point.
            new = replace(new, phi=(new.phi + state.phi) / 2)
        new = cavi.update_gamma(cavi.update_pi(cavi.update_gamma(new)))
        change, state = max(change, np.abs(new.pi - state.pi).max()), new
        if on_sweep is not None:
            on_sweep(state)
        if change <= tolerance:
            return state, True
    return state, False


def infer(
    likelihood: Likelihood,
    vector: np.ndarray,
    *,
    progress: bool | None,
    expectation: str = "taylor",
    tolerance: float = 1e-10,
    max_sweeps: int = 2_000,
) -> LatentStates:
    """The mean-field posterior at fixed weights."""
    require_positive("tolerance", tolerance)
    require_count("max_sweeps", max_sweeps)
    began, history, design = time.perf_counter(), [], likelihood.design
    with progress_bar("CAVI", None, progress) as advance:

        def record(state: State) -> None:
            history.append((time.perf_counter() - began, cavi.elbo(state)))
            advance()

        start = at_prior(FixedTerms(design.for_mean_field, vector))
        q, converged = e_step(start, expectation, tolerance=tolerance, max_sweeps=max_sweeps, on_sweep=record)
    return LatentStates.of(
        design, q.phi, q.pi, history[-1][1], gamma=q.gamma, converged=converged, history=np.array(history)
    )


def predict(design: Design, vector: np.ndarray, expectation: str) -> np.ndarray:
    """P(y = 1) as the paper predicts it: the same updates with the outcome terms removed. Shape (N,)."""
    q, _ = e_step(at_prior(FixedTerms(design.without_outcomes().for_mean_field, vector)), expectation)
    weights = design.packing.split(vector)
    logit = design.susceptibility_logit(weights)
    return q.pi * expit(logit + weights.w_e) + (1 - q.pi) * expit(logit)
