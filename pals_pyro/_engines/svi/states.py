"""SVI with a guide over the latent states: at fixed weights, or jointly with their point estimate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyro
import torch

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.isolation import isolated
from pals_pyro._engines.results import LatentStates, Solution
from pals_pyro._engines.starts import starting_points
from pals_pyro._engines.svi.choose import choose_guide
from pals_pyro._engines.svi.loop import Run, run_svi
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._errors import PalsError, require_count
from pals_pyro.guides import Guide, MeanField
from pals_pyro.model import Inputs
from pals_pyro.model._collapsed import weight_priors

_ELBO_ESTIMATES = 100
_JOINT_STEPS = 1.5  # times the guide's steps at fixed weights
_MOST_RUNS = 3  # of that length, unless the user sets the steps
_SETTLED = 0.1  # the most that a weight of a standardised feature may drift over the last half of the run


def infer(
    design: Design,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    guide: Any = "mean_field",
    steps: int | None = None,
    learning_rate: float | None = None,
    batch_size: int | None = None,
) -> LatentStates:
    """Train the guide from the prior, at fixed weights."""
    if is_weight_guide(guide):
        raise PalsError(
            f"{guide!r} is a guide over the weights. At fixed weights, use one such as 'mean_field'."
        )
    with isolated(seed, len(design.network.row)):
        inputs = Inputs._build(design, vector)
        guide = choose_guide(guide, inputs)
        elbo = guide.elbo()
        _require_batch(guide, batch_size)
        run = run_svi(
            guide.model,
            guide,
            lambda model, guide: elbo.differentiable_loss(model, guide, _batch(inputs, batch_size)),
            steps=_steps(guide.steps, inputs, batch_size) if steps is None else steps,
            learning_rate=guide.learning_rate if learning_rate is None else learning_rate,
            n_people=design.n_people,
            progress=progress,
        )
        with torch.no_grad():
            estimates = [-elbo.loss(guide.model, guide, inputs) for _ in range(2)]
            if estimates[0] != estimates[1]:
                estimates += [-elbo.loss(guide.model, guide, inputs) for _ in range(_ELBO_ESTIMATES - 2)]
            phi, pi = guide.marginals(inputs)
            gamma = guide.parameters(inputs)[1].numpy() if isinstance(guide, MeanField) else None
    mean, error = float(np.mean(estimates)), float(np.std(estimates, ddof=1) / np.sqrt(len(estimates)))
    return LatentStates(
        inputs._tensors.per_contact(phi), pi.detach().numpy(), mean, gamma, error, run.flat, run.history
    )


def fit(
    design: Design,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    guide: Any = "mean_field",
    steps: int | None = None,
    learning_rate: float | None = None,
    batch_size: int | None = None,
) -> Solution:
    """Maximise the ELBO plus the log prior over the guide and the weights together, from a cold start."""
    with isolated(seed, len(design.network.row)):
        start = starting_points(design, prior, 1)[0]
        inputs = Inputs._build(design, start)
        guide = choose_guide(guide, inputs)
        elbo, priors = guide.elbo(), weight_priors(prior)
        _require_batch(guide, batch_size)
        vector = pyro.param("pals.weights", torch.tensor(start))
        at_mode = sum(
            float(each.log_prob(getattr(prior.layout.split(torch.tensor(prior.mean)), name)))
            for name, each in priors.items()
        )

        def loss(model: Any, guide: Guide) -> torch.Tensor:
            weights = design.layout.split(pyro.param("pals.weights"))
            current = replace(_batch(inputs, batch_size), weights=weights, _anchor=inputs.weights)
            log_prior = sum(each.log_prob(getattr(weights, name)) for name, each in priors.items())
            return elbo.differentiable_loss(model, guide, current) - (log_prior - at_mode)

        def keep_positive() -> None:
            vector.data[0].clamp_(min=0.0)

        history = np.empty((0, 2))
        for _ in range(_MOST_RUNS if steps is None else 1):
            run = run_svi(
                guide.model,
                guide,
                loss,
                steps=_steps(int(_JOINT_STEPS * guide.steps), inputs, batch_size) if steps is None else steps,
                learning_rate=guide.learning_rate if learning_rate is None else learning_rate,
                n_people=design.n_people,
                progress=progress,
                after_step=keep_positive if prior.positive else None,
            )
            history = np.vstack([history, run.history + np.array([history[:, 0].max(initial=0.0), 0.0])])
            if (symptom := _symptom(run)) is None:
                break
    problem = (
        symptom and f"{symptom} at the end of {len(history)} SVI steps. Raise steps, or use method='exact'."
    )
    return Solution(vector.detach().numpy(), problem, history, details={"steps": len(history)})


def _symptom(run: Run) -> str | None:
    if not run.flat:
        return "The ELBO was still rising"
    drift = np.abs(run.drift.get("pals.weights", 0.0)).max()
    return f"A weight still drifted by {drift:.2f}" if drift > _SETTLED else None


def _require_batch(guide: Guide, batch_size: int | None) -> None:
    if batch_size is not None:
        require_count("batch_size", batch_size)
        if not guide.minibatches:
            raise PalsError(f"The {type(guide).__name__} guide can't take minibatches. Leave batch_size out.")


def _batch(inputs: Inputs, batch_size: int | None) -> Inputs:
    if batch_size is None or batch_size >= inputs.n_people:
        return inputs
    return inputs.minibatch(torch.randperm(inputs.n_people)[:batch_size])


def _steps(full_batch: int, inputs: Inputs, batch_size: int | None) -> int:
    """A person's own parameters learn only while they are in the batch, so small batches need more steps."""
    return int(full_batch * max(inputs.n_people / (batch_size or inputs.n_people), 1.0) ** 0.5)
