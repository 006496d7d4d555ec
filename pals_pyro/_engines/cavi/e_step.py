"""Sweep the three updates to their fixed point, at fixed weights."""

import time
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._engines.cavi.elbo import elbo
from pals_pyro._engines.cavi.updates import PHI_UPDATES, Problem, Q, at_prior, update_gamma, update_pi
from pals_pyro._engines.results import States
from pals_pyro._errors import PalsError, require_choice, require_count, require_positive
from pals_pyro._progress import progress_bar

MOST_EXACT_CONTACTS = 1_000  # exact expectations cost n² a person
_UNDAMPED_SWEEPS = 50


def require_expectation(design: Design, expectation: str) -> None:
    require_choice("expectation", expectation, PHI_UPDATES)
    if expectation == "exact" and (most := design.network.degree.max()) > MOST_EXACT_CONTACTS:
        raise PalsError(
            f"Someone has {most:,} contacts, and exact expectations take at most {MOST_EXACT_CONTACTS:,}. "
            "Use expectation='taylor', which differs very little at that size, or method='exact'."
        )


def e_step(
    problem: Problem,
    q: Q,
    expectation: str,
    *,
    tolerance: float = 1e-10,
    max_sweeps: int = 2_000,
    on_sweep: Callable[[Q], None] | None = None,
) -> tuple[Q, bool]:
    """Sweep from `q` until no phi or pi moves by more than `tolerance`; also say whether that happened."""
    for sweep in range(max_sweeps):
        new = PHI_UPDATES[expectation](problem, q)
        change = np.abs(new.phi - q.phi).max(initial=0.0)
        if expectation == "taylor" and sweep >= _UNDAMPED_SWEEPS:
            # Simultaneous moves can cycle when the pseudo-counts are small. Half steps keep the fixed point.
            new = new._replace(phi=(new.phi + q.phi) / 2)
        new = update_gamma(problem, update_pi(problem, update_gamma(problem, new)))
        change, q = max(change, np.abs(new.pi - q.pi).max()), new
        if on_sweep is not None:
            on_sweep(q)
        if change <= tolerance:
            return q, True
    return q, False


def infer(
    design: Design,
    vector: np.ndarray,
    *,
    progress: bool | None,
    expectation: str = "taylor",
    tolerance: float = 1e-10,
    max_sweeps: int = 2_000,
) -> States:
    """The mean-field posterior at fixed weights."""
    require_expectation(design, expectation)
    require_positive("tolerance", tolerance)
    require_count("max_sweeps", max_sweeps)
    began, problem, history = time.perf_counter(), Problem.at(design, vector), []
    with progress_bar("CAVI", max_sweeps, progress) as advance:

        def record(q: Q) -> None:
            history.append((time.perf_counter() - began, elbo(problem, q)))
            advance()

        q, converged = e_step(
            problem,
            at_prior(problem),
            expectation,
            tolerance=tolerance,
            max_sweeps=max_sweeps,
            on_sweep=record,
        )
    return States(q.phi, q.pi, history[-1][1], q.gamma.T, converged=converged, history=np.array(history))


def predict(design: Design, vector: np.ndarray, expectation: str) -> np.ndarray:
    """P(y = 1) as the paper predicts it: the same updates with the outcome terms removed. Shape (N,)."""
    require_expectation(design, expectation)
    problem, weights = Problem.at(design.without_outcomes(), vector), design.layout.split(vector)
    q, _ = e_step(problem, at_prior(problem), expectation)
    logit = design.susceptibility_logit(weights)
    return q.pi * expit(logit + weights.w_e) + (1 - q.pi) * expit(logit)
