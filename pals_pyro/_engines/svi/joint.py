"""SVI with a guide over the latent states, jointly with a point estimate of the weights."""

from typing import Any

import numpy as np
import torch

from pals_pyro._design.prior import Prior
from pals_pyro._design.rules import BetaRule
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._engines.results import Solution
from pals_pyro._engines.starts import starting_points
from pals_pyro._engines.svi.bound import broken_bound
from pals_pyro._engines.svi.choose import choose_guide, is_built_in
from pals_pyro._engines.svi.local import objective_for
from pals_pyro._engines.svi.loop import Run, random_drift
from pals_pyro._engines.svi.objectives import Objective
from pals_pyro._engines.svi.optimisers import Leaf
from pals_pyro._likelihood.base import Likelihood
from pals_pyro.guides import Amortised, Auto, Guide, Natural
from pals_pyro.model._build import build_inputs

_JOINT_STEPS = 2  # times the guide's steps at fixed weights
_MOST_RUNS = 3  # unless the user sets the steps
_ESTIMATES = 30  # of the last ELBO of a guide of the user's own, to set against the evidence
_SETTLED = 0.1  # the most that a weight of a standardised feature may drift over the last half of the run


def fit(
    likelihood: Likelihood,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    guide: Any = "mean_field",
    steps: int | None = None,
    learning_rate: float | None = None,
    batch_size: int | None = None,
) -> Solution:
    """Maximise the ELBO plus the log prior over the guide and the weights together, from CAVI's cold start."""
    design = likelihood.design
    BetaRule.required(design.rule, "SVI over the latent states")
    with pyro_scope(seed, 0 if batch_size else len(design.network.row)):
        inputs = build_inputs(design, starting_points(likelihood, prior, 1)[0], lambda: prior)
        guide, priors = choose_guide(guide, inputs), inputs.priors
        objective = objective_for(guide, inputs, batch_size, learning_rate, joint=True)
        weights = {name: getattr(inputs.weights, name).clone().requires_grad_() for name in priors}
        at_mode = sum(each.log_prob(torch.zeros_like(weights[name])) for name, each in priors.items())

        def loss() -> torch.Tensor:
            log_prior = sum(each.log_prob(weights[name]) for name, each in priors.items())
            return objective.loss(weights) - (log_prior - at_mode)

        def keep_positive() -> None:
            if prior.positive:
                weights["w_e"].data.clamp_(min=0.0)

        default = objective.steps() * (1 if objective.batch_size else _JOINT_STEPS)
        leaves, history = _leaves(weights, objective), np.empty((0, 2))
        for length in [default] * _MOST_RUNS if steps is None else [steps]:
            run = objective.minimise(loss, leaves, length, progress, keep_positive)
            history = np.vstack([history, run.history + np.array([history[:, 0].max(initial=0.0), 0.0])])
            if (symptom := _symptom(run, leaves, objective)) is None:
                break
        details: dict[str, Any] = {"steps": len(history)}
        if type(guide) is Amortised:
            details["network"] = {
                name: leaf.detach().numpy() for name, leaf in objective.parameters().items()
            }
        estimates = [] if is_built_in(guide) else [-objective.loss(weights).item() for _ in range(_ESTIMATES)]
    problem = (
        symptom and f"{symptom} at the end of {len(history)} SVI steps. Raise steps, or use method='exact'."
    )
    vector = np.hstack([part.detach().numpy() for part in weights.values()])
    if estimates:
        error = float(np.std(estimates, ddof=1) / np.sqrt(_ESTIMATES))
        problem = broken_bound(likelihood, vector, float(np.mean(estimates)), error) or problem
    return Solution(vector, problem, history, details=details)


def _leaves(weights: dict[str, torch.Tensor], objective: Objective) -> dict[str, Leaf]:
    """The weights, with longer steps for those that have furthest to go.

    Mean field rewards a long u in any direction. Scaled entry by entry, a useless feature's weight would grow as fast
    as a marker's, and end at a poor optimum. So u moves along its gradient until it has found its direction.
    """
    guide = objective.guide
    # The learning rate of natural gradients, or of a network, is on a scale of its own.
    rate = Guide.learning_rate if isinstance(guide, Natural | Amortised) else objective.rate
    if isinstance(guide, Auto):  # it is no mean field, but has the exact likelihood's long ridge to climb
        speeds, as_one = {"w_e": 3, "w0": 3}, ""
    elif objective.batch_size is not None:
        speeds, as_one = {"u": 3, "w_e": 3}, "u"
    else:
        speeds, as_one = {"u": 2} if objective.gradient() == "sampled" else {}, "u"
    return {
        f"pals.{name}": Leaf(value, rate * speeds.get(name, 1), name == as_one)
        for name, value in weights.items()
    }


def _symptom(run: Run, weights: dict[str, Leaf], objective: Objective) -> str | None:
    if not run.flat:
        return "The ELBO was still rising"
    for name, leaf in weights.items():
        # A weight that the batches hardly fix wanders, and more steps of the same size would not stop it.
        noise = random_drift(leaf.rate, len(run.history)) if objective.batch_size else 0.0
        if (drift := run.drift.get(name, 0.0)) > max(_SETTLED, noise):
            return f"A weight still drifted by {drift:.2f}"
    return None
