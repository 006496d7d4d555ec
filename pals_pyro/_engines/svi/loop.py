"""The SVI loop, with an optimiser to suit the gradient: noisy or exact."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyro
import torch
from pyro.infer import SVI
from pyro.optim import PyroLRScheduler, PyroOptim

from pals_pyro._errors import PalsError, require_count, require_positive
from pals_pyro._progress import progress_bar

_FINAL_RATE = 0.15  # of the first; reached half way, and then held so that a trend means something
_FEWEST_STEPS = 40
_WINDOW = 10
# In nats a person.
_FLAT = 1e-4  # between the last two quarters of a noisy run
_NEARLY_STILL = 2e-5  # over the last window of an exact run: converged
_STILL = 1e-8  # the same: nothing is left to gain


class Run(NamedTuple):
    history: np.ndarray  # seconds and the estimated objective, by step
    flat: bool  # whether the objective had stopped rising
    drift: dict[str, np.ndarray]  # of a noisy run's unconstrained parameters, over its last two quarters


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
    """Minimise `loss(model, guide)` over the parameters in Pyro's store."""
    require_count("steps", steps, 4)
    require_positive("learning_rate", learning_rate)
    noiseless = len({loss(model, guide).item() for _ in range(4)}) == 1
    began, history = time.perf_counter(), []

    def ascend(optimiser: Any) -> Iterator[float]:
        svi = SVI(model, guide, optimiser, loss)
        for step in range(1, steps + 1):
            if not np.isfinite(objective := -svi.step()):
                raise PalsError(
                    f"The ELBO was not finite at step {step}. Lower learning_rate, or check the guide."
                )
            if after_step is not None:
                after_step()
            history.append((time.perf_counter() - began, objective))
            advance()
            yield objective / n_people

    with progress_bar("SVI", steps, progress) as advance:
        flat, drift = (
            _rprop(ascend, learning_rate) if noiseless else _averaged_adam(ascend, learning_rate, steps)
        )
    return Run(np.array(history), flat, drift)


def _rprop(
    ascend: Callable[[Any], Iterator[float]], learning_rate: float
) -> tuple[bool, dict[str, np.ndarray]]:
    """With exact gradients, each parameter's step can grow until its gradient changes sign."""
    values, movement = [], np.inf
    for value in ascend(PyroOptim(torch.optim.Rprop, {"lr": learning_rate, "step_sizes": (1e-9, 1.0)})):
        values.append(value)
        if len(values) >= _WINDOW and (movement := np.ptp(values[-_WINDOW:])) < _STILL:
            break
    return bool(movement < _NEARLY_STILL), {}


def _averaged_adam(
    ascend: Callable[[Any], Iterator[float]], learning_rate: float, steps: int
) -> tuple[bool, dict[str, np.ndarray]]:
    """Adam with a falling step size. Each parameter ends at its mean over the second half of the run."""
    optimiser = PyroLRScheduler(
        torch.optim.lr_scheduler.LambdaLR,
        {
            "optimizer": torch.optim.Adam,
            # A short memory, or the large first gradients would stall the rest of the run.
            "optim_args": {"lr": learning_rate, "betas": (0.8, 0.95)},
            "lr_lambda": lambda step: _FINAL_RATE ** float(np.clip(4 * step / steps - 1, 0, 1)),
        },
    )
    store, quarter, values = pyro.get_param_store(), steps // 4, []
    means: list[dict[str, Any]] = [{}, {}]  # over the last quarter, and the one before
    for value in ascend(optimiser):
        optimiser.step()
        values.append(value)
        if (window := (steps - len(values)) // quarter) < 2:
            for name, parameter in store.named_parameters():
                means[window][name] = means[window].get(name, 0) + parameter.detach() / quarter

    last, before = means
    for name, parameter in store.named_parameters():
        parameter.data.copy_((last[name] + before[name]) / 2)
    recent = np.reshape(values[-2 * quarter :], (2, quarter))
    flat = (
        steps >= _FEWEST_STEPS
        and np.diff(recent.mean(axis=1))[0] < _FLAT + 4 * np.diff(recent).std() / quarter**0.5
    )
    return bool(flat), {name: (last[name] - before[name]).numpy() for name in last}
