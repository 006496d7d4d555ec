"""The SVI loop, with an optimiser to suit the gradient: exact, sampled, or from minibatches."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pals_pyro._engines.svi.optimisers import Adam, Leaf, Rprop, differentiate
from pals_pyro._errors import PalsError, require_count, require_positive
from pals_pyro._progress import progress_bar

_FINAL_RATE = 0.15  # of the highest; reached half way, and then held so that a trend means something
_FEWEST_STEPS = 40
_WINDOW = 10
# In nats a person.
_FLAT = 1e-4  # between the last two quarters of a noisy run
_NEARLY_STILL = 2e-5  # over the last window of an exact run: converged
_STILL = 1e-6  # the same: nothing that a table would show is left to gain

Loss = Callable[[], Tensor]
Gradient = Literal["exact", "sampled", "minibatch"]


class Run(NamedTuple):
    history: np.ndarray  # seconds and the estimated objective, by step
    flat: bool  # whether the objective had stopped rising
    # The largest move in each parameter of a noisy run, between its last two quarters.
    drift: dict[str, float]


def run_svi(
    loss: Loss,
    leaves: Mapping[str, Leaf],
    *,
    gradient: Gradient,
    steps: int,
    n_people: int,
    progress: bool | None,
    after_step: Callable[[], object] | None = None,
) -> Run:
    """Minimise `loss` over `leaves`."""
    require_count("steps", steps, 4)
    for leaf in leaves.values():
        require_positive("learning_rate", leaf.rate)
    began, history = time.perf_counter(), list[tuple[float, float]]()

    def step(move: Callable[[], object]) -> float:
        """Returns the objective a person, before the move."""
        if not (value := loss()).isfinite():
            raise PalsError(
                f"The ELBO was not finite at step {len(history) + 1}. Lower learning_rate, or check the guide."
            )
        differentiate(value, leaves.values())
        move()
        if after_step is not None:
            after_step()
        history.append((time.perf_counter() - began, -value.item()))
        advance()
        return history[-1][1] / n_people

    with progress_bar("SVI", steps, progress) as advance:
        if gradient == "exact":
            flat, drift = _until_still(step, leaves, steps), dict[str, float]()
        else:
            flat, drift = _averaged_adam(step, leaves, _schedule(steps, warm_up=gradient == "minibatch"))
    return Run(np.array(history), flat, drift)


def random_drift(rate: float, steps: int) -> float:
    """Three standard deviations of `Run.drift`, for a parameter whose gradient is pure noise."""
    return 3 * _FINAL_RATE * rate * (2 / 3 * (steps // 4)) ** 0.5


def _until_still(step: Callable[..., float], leaves: Mapping[str, Leaf], steps: int) -> bool:
    optimiser, values, movement = Rprop(leaves.values()), [], np.inf
    for _ in range(steps):
        values.append(step(optimiser.step))
        if len(values) >= _WINDOW and (movement := np.ptp(values[-_WINDOW:])) < _STILL:
            break
    return bool(movement < _NEARLY_STILL)


def _schedule(steps: int, *, warm_up: bool) -> np.ndarray:
    """Each step's share of the learning rate. A warm-up lets many batches agree on a direction before any long step."""
    done = np.arange(steps) / steps
    if not warm_up:
        return _FINAL_RATE ** np.clip(4 * done - 1, 0, 1)
    return np.minimum(6 * done, 1) ** 2 * _FINAL_RATE ** np.clip(6 * done - 2, 0, 1)


def _averaged_adam(
    step: Callable[..., float], leaves: Mapping[str, Leaf], schedule: np.ndarray
) -> tuple[bool, dict[str, float]]:
    """Each parameter ends at its mean over the second half of the run."""
    adam, quarter, values = Adam(leaves.values()), len(schedule) // 4, list[float]()
    last, before = ({name: torch.zeros_like(leaf.value) for name, leaf in leaves.items()} for _ in range(2))
    for factor in schedule.tolist():
        values.append(step(partial(adam.step, factor, early=len(values) < 2 * quarter)))
        if (left := len(schedule) - len(values)) < 2 * quarter:
            for name, leaf in leaves.items():
                (last if left < quarter else before)[name].add_(leaf.value.detach(), alpha=1 / quarter)

    for name, leaf in leaves.items():
        leaf.value.data.copy_((last[name] + before[name]) / 2)
    recent = np.reshape(values[-2 * quarter :], (2, quarter))
    flat = (
        len(schedule) >= _FEWEST_STEPS
        and np.diff(recent.mean(axis=1))[0] < _FLAT + 4 * np.diff(recent).std() / quarter**0.5
    )
    return bool(flat), {name: np.abs((last[name] - before[name]).numpy()).max(initial=0.0) for name in last}
