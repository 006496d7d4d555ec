"""SVI with a guide over the latent states, at fixed weights."""

import time
from typing import Any

import numpy as np
import pyro
import torch

from pals_pyro._design.design import Design
from pals_pyro._design.rules import BetaRule
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._engines.svi.choose import choose_guide
from pals_pyro._engines.svi.local import LocalGradient, LocalNatural, objective_for
from pals_pyro._engines.svi.loop import Run
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._engines.svi.objectives import Objective
from pals_pyro._errors import PalsError, require_count
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._progress import progress_bar
from pals_pyro.guides import MeanField
from pals_pyro.model._build import build_inputs

_ELBO_ESTIMATES = 50


def infer(
    likelihood: Likelihood,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    trained: dict[str, np.ndarray] | None,
    guide: Any = "mean_field",
    steps: int | None = None,
    learning_rate: float | None = None,
    batch_size: int | None = None,
) -> LatentStates:
    """Train the guide from the prior, at fixed weights. A `trained` network is trained further only given `steps`."""
    if is_weight_guide(guide):
        raise PalsError(
            f"{guide!r} is a guide over the weights. At fixed weights, use one such as 'mean_field'."
        )
    design = likelihood.design
    BetaRule.required(design.rule, "SVI over the latent states")
    with pyro_scope(seed, len(design.network.row)):
        inputs = build_inputs(design, vector)
        guide = choose_guide(guide, inputs)
        for name, values in (trained or {}).items():
            pyro.param(name, torch.tensor(values))
        objective = objective_for(guide, inputs, batch_size, learning_rate, joint=False)
        run = Run(np.empty((0, 2)), True, {})
        if objective.parameters() and not (trained and steps is None):
            run = objective.minimise(
                objective.loss, {}, objective.steps() if steps is None else steps, progress
            )
        if isinstance(objective, LocalNatural):
            return _solved(
                design, objective, guide.steps if steps is None else require_count("steps", steps), progress
            )
        return _read(design, objective, run)


def _solved(design: Design, objective: LocalNatural, steps: int, progress: bool | None) -> LatentStates:
    """People are independent at fixed weights, so each chunk of them is solved once. Their histories add up by step."""
    factors, history, converged, chunks = [], np.zeros((1, 2)), True, list(objective.chunks())
    with progress_bar("SVI", len(chunks), progress) as advance:
        for chunk, share in chunks:
            q, own, at_rest = objective.solve(chunk, steps)
            length = max(len(history), len(own))
            history = np.add(
                *(np.pad(h, ((0, length - len(h)), (0, 0)), "edge") for h in (history, own * [1, share]))
            )
            factors.append(q.parameters)
            converged &= at_rest
            advance()
    phi, gamma, pi = (torch.cat(parts).numpy() for parts in zip(*factors, strict=True))
    return LatentStates(design.with_tests(phi), pi, history[-1, 1], gamma, 0.0, converged, history)


def _read(design: Design, objective: Objective, run: Run) -> LatentStates:
    """The marginals and the ELBO of a trained guide."""
    began = time.perf_counter()
    guide, inputs, chunks = objective.guide, objective.inputs, list(objective.chunks())
    if isinstance(objective, LocalGradient):
        # The shared parameters have moved since, and some people may have had no turn.
        for chunk, _ in chunks:
            objective.settle(chunk)

    def estimate() -> float:
        return -sum(share * objective.elbo.loss(guide.model, guide, chunk) for chunk, share in chunks)

    with torch.no_grad():
        estimates = [estimate() for _ in range(2)]
        if estimates[0] != estimates[1]:
            estimates += [estimate() for _ in range(_ELBO_ESTIMATES - 2)]
        phi, pi = (each.detach().numpy() for each in guide.marginals(inputs))
        gamma = guide.parameters(inputs)[1].numpy() if isinstance(guide, MeanField) else None
    mean, error = float(np.mean(estimates)), float(np.std(estimates, ddof=1) / np.sqrt(len(estimates)))
    history = run.history if len(run.history) else np.array([[time.perf_counter() - began, mean]])  # one pass
    z = design.for_mean_field.with_tests(phi)
    return LatentStates.of(
        design, z, pi, mean, gamma=gamma, objective_error=error, converged=run.flat, history=history
    )
