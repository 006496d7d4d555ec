"""The SVI loop: Adam with a falling step size, then an average of the iterates."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyro
import torch
from pyro.infer import SVI

from pals_pyro._errors import PalsError, require_count, require_positive
from pals_pyro._progress import progress_bar

_FINAL_RATE = 0.1  # of the first; reached half way, and then held so that a trend means something
_FEWEST_STEPS = 40
_FLAT = 1e-4  # nats a person, between the last two quarters of the run


class Run(NamedTuple):
    history: np.ndarray  # seconds and the estimated objective, by step
    flat: bool  # whether the objective had stopped rising
    drift: dict[str, np.ndarray]  # each unconstrained parameter's mean, last quarter less the one before


def run_svi(
    model: Callable[..., Any],
    guide: Callable[..., Any],
    loss: Callable[..., torch.Tensor],
    *,
    steps: int,
    learning_rate: float,
    n_people: int,
    progress: bool | None,
    after_step: Callable[[], None] | None = None,
) -> Run:
    """Minimise `loss(model, guide)`, and leave each parameter at its mean over the second half."""
    require_count("steps", steps, 4)
    require_positive("learning_rate", learning_rate)
    optimiser = pyro.optim.LambdaLR(
        {
            "optimizer": torch.optim.Adam,
            "optim_args": {"lr": learning_rate, "betas": (0.9, 0.99)},
            "lr_lambda": lambda step: _FINAL_RATE ** float(np.clip(4 * step / steps - 1, 0, 1)),
        }
    )
    svi, store, quarter = SVI(model, guide, optimiser, loss), pyro.get_param_store(), steps // 4
    means: list[dict[str, torch.Tensor]] = [{}, {}]  # over the last quarter, and the one before
    began, history = time.perf_counter(), np.empty((steps, 2))
    with progress_bar("SVI", steps, progress) as advance:
        for step in range(steps):
            history[step, 1], history[step, 0] = -svi.step(), time.perf_counter() - began
            if not np.isfinite(history[step, 1]):
                raise PalsError(
                    f"The ELBO was not finite at step {step + 1}. Lower learning_rate, or check the guide."
                )
            optimiser.step()
            if after_step is not None:
                after_step()
            if (window := (steps - 1 - step) // quarter) < 2:
                for name, value in store.named_parameters():
                    means[window][name] = means[window].get(name, 0) + value.detach() / quarter
            advance()

    last, before = means
    for name, value in store.named_parameters():
        value.data.copy_((last[name] + before[name]) / 2)
    recent = history[-2 * quarter :, 1].reshape(2, quarter)
    noise = np.sqrt(np.diff(recent).var() / quarter) if quarter > 2 else 0.0
    flat = steps >= _FEWEST_STEPS and recent[1].mean() - recent[0].mean() < _FLAT * n_people + 4 * noise
    return Run(history, bool(flat), {name: (last[name] - before[name]).numpy() for name in last})
