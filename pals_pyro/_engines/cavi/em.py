"""Variational EM: alternate the E-step and the M-step."""

import time
from typing import NamedTuple

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.cavi.e_step import e_step, require_expectation
from pals_pyro._engines.cavi.elbo import elbo
from pals_pyro._engines.cavi.m_step import m_step
from pals_pyro._engines.cavi.updates import Problem, Q, at_prior
from pals_pyro._engines.results import Solution
from pals_pyro._engines.starts import starting_points
from pals_pyro._errors import require_count, require_positive
from pals_pyro._progress import progress_bar


class Round(NamedTuple):
    """An E-step at `vector`, and the M-step's answer to it."""

    vector: np.ndarray
    problem: Problem
    q: Q
    proposal: np.ndarray


def em_round(design: Design, prior: Prior, vector: np.ndarray, q: Q | None, expectation: str) -> Round:
    problem = Problem.at(design, vector)
    q, _ = e_step(problem, at_prior(problem) if q is None else q, expectation, tolerance=1e-8, max_sweeps=200)
    return Round(vector, problem, q, m_step(design, prior, q, vector))


def fit(
    design: Design,
    prior: Prior,
    *,
    progress: bool | None,
    expectation: str = "taylor",
    accelerate: bool = True,
    tolerance: float = 1e-5,
    max_rounds: int = 1_000,
) -> Solution:
    """Run rounds until an M-step moves no weight by more than `tolerance`.

    It starts cold, so that its answer owes nothing to the exact engine. An outcome says little about each of
    a person's contacts, so plain EM crawls. `accelerate` extrapolates along two rounds (SQUAREM; Varadhan and
    Roland, 2008), which has the same fixed points.
    """
    require_expectation(design, expectation)
    require_positive("tolerance", tolerance)
    require_count("max_rounds", max_rounds)
    # The Taylor update does not climb the true ELBO, so a leap may lose a little of it and still be right.
    slack = 1e-9 * design.n_people if expectation == "exact" else 1.0
    began, rounds, reach, history = time.perf_counter(), 0, 4.0, []

    def objective(state: Round) -> float:
        return elbo(state.problem, state.q) - prior.penalty(state.vector)

    with progress_bar("variational EM", max_rounds, progress) as advance:

        def step(vector: np.ndarray, q: Q | None) -> Round:
            nonlocal rounds
            rounds += 1
            advance()
            return em_round(design, prior, vector, q, expectation)

        state = step(starting_points(design, prior, 1)[0], None)
        history.append((time.perf_counter() - began, objective(state)))
        while (move := np.abs(state.proposal - state.vector).max()) > tolerance and rounds < max_rounds:
            first, state, value = state, step(state.proposal, state.q), None
            if accelerate and rounds + 2 <= max_rounds:
                leap, length = _extrapolate(first, state, reach, prior.positive)
                landing = step(leap, state.q)
                landing = step(landing.proposal, landing.q)
                if (landed := objective(landing)) >= history[-1][1] - slack:
                    state, value, reach = landing, landed, 4 * reach if length == reach else reach
                else:
                    reach = max(length / 4, 1.0)
            history.append((time.perf_counter() - began, objective(state) if value is None else value))

    problem = None
    if not move <= tolerance:
        problem = (
            f"Variational EM still moved a weight by {move:.1g} a round after {rounds} rounds. "
            "Raise max_rounds, give a smaller spreader_scale, or use method='exact'."
        )
    return Solution(state.proposal, problem, np.array(history), details={"steps": rounds})


def _extrapolate(first: Round, second: Round, reach: float, positive: bool) -> tuple[np.ndarray, float]:
    velocity = first.proposal - first.vector
    bend = second.proposal - second.vector - velocity
    length = float(np.clip(np.linalg.norm(velocity) / max(float(np.linalg.norm(bend)), 1e-300), 1.0, reach))
    leap = first.vector + 2 * length * velocity + length**2 * bend
    if positive:  # w_e = 0 is a trap: there the outcomes say nothing about u
        leap[0] = max(leap[0], second.proposal[0] / 2)
    return leap, length
