"""Variational EM: alternate the E-step and the M-step."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pals_pyro import cavi
from pals_pyro._design.prior import Prior
from pals_pyro._engines.cavi.e_step import e_step
from pals_pyro._engines.results import Solution
from pals_pyro._engines.starts import starting_points
from pals_pyro._errors import require_count, require_positive
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._progress import progress_bar
from pals_pyro.cavi._state import FixedTerms, State, at_prior


class Round(NamedTuple):
    """The state after an E-step, and after the M-step that answers it."""

    settled: State
    moved: State

    @classmethod
    def run(cls, state: State, expectation: str) -> "Round":
        settled, _ = e_step(state, expectation, tolerance=1e-8, max_sweeps=200)
        return cls(settled, cavi.m_step(settled))

    @property
    def move(self) -> np.ndarray:
        return self.moved.fixed.vector - self.settled.fixed.vector

    @property
    def objective(self) -> float:
        return cavi.elbo(self.settled) - self.settled.penalty


def fit(
    likelihood: Likelihood,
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
    require_positive("tolerance", tolerance)
    require_count("max_rounds", max_rounds)
    # The Taylor update does not climb the true ELBO, so a leap may lose a little of it and still be right.
    slack = 1e-9 * likelihood.design.n_people if expectation == "exact" else 1.0
    began, rounds, reach, history = time.perf_counter(), 0, 4.0, []

    with progress_bar("variational EM", None, progress) as advance:

        def step(state: State) -> Round:
            nonlocal rounds
            rounds += 1
            advance()
            return Round.run(state, expectation)

        last = step(
            at_prior(
                FixedTerms(
                    likelihood.design.for_mean_field, starting_points(likelihood, prior, 1)[0], lambda: prior
                )
            )
        )
        history.append((time.perf_counter() - began, last.objective))
        while (move := np.abs(last.move).max()) > tolerance and rounds < max_rounds:
            first, last, value = last, step(last.moved), None
            if accelerate and rounds + 2 <= max_rounds:
                leap, length = _extrapolate(first, last, reach, prior.positive)
                landing = step(step(leap).moved)
                if (landed := landing.objective) >= history[-1][1] - slack:
                    last, value, reach = landing, landed, 4 * reach if length == reach else reach
                else:
                    reach = max(length / 4, 1.0)
            history.append((time.perf_counter() - began, last.objective if value is None else value))

    problem = None
    if not move <= tolerance:
        problem = (
            f"Variational EM still moved a weight by {move:.1g} a round after {rounds} rounds. "
            "Raise max_rounds, give a smaller spreader_scale, or use method='exact'."
        )
    return Solution(last.moved.fixed.vector, problem, np.array(history), details={"steps": rounds})


def _extrapolate(first: Round, second: Round, reach: float, positive: bool) -> tuple[State, float]:
    velocity, bend, state = first.move, second.move - first.move, second.moved
    length = float(np.clip(np.linalg.norm(velocity) / max(float(np.linalg.norm(bend)), 1e-300), 1.0, reach))
    leap = first.settled.fixed.vector + 2 * length * velocity + length**2 * bend
    if positive:  # w_e = 0 is a trap: there the outcomes say nothing about u
        leap[0] = max(leap[0], state.fixed.vector[0] / 2)
    return replace(state, fixed=replace(state.fixed, vector=leap)), length
