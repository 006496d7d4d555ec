"""One round of one chain, by either sampler."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._engines.sampling.target import Target
from pals_pyro._progress import progress_bar

MOST_DOUBLINGS = 10


class ChainPlan(NamedTuple):
    """What to run. Neither sampler can take up its tuning again, so each round has a warm-up."""

    start: np.ndarray
    seed: int
    warmup: int
    draws: int
    target_accept: float


class Chain(NamedTuple):
    end: np.ndarray  # the last point
    values: dict[str, np.ndarray]  # by draw: `weights`, each chosen scale, and the sampler's statistics


# Takes a function to call after each iteration. Returns the points after the warm-up, and ArviZ's `sample_stats`.
Kernel = Callable[[Target, ChainPlan, Callable[[], None]], tuple[np.ndarray, dict[str, np.ndarray]]]


def run_all(
    kernel: Kernel, target: Target, plans: list[ChainPlan], jobs: int, label: str, progress: bool | None
) -> list[Chain]:
    """The chains count their iterations in one file, so that each can draw the bar for all of them."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        done = np.memmap(Path(folder, "done"), np.int64, "w+", shape=len(plans))
        return Parallel(n_jobs=min(jobs, len(plans)))(
            delayed(run)(kernel, target, plan, label, progress, done, k) for k, plan in enumerate(plans)
        )


def run(
    kernel: Kernel,
    target: Target,
    plan: ChainPlan,
    label: str,
    progress: bool | None,
    done: np.ndarray,
    k: int,
) -> Chain:
    done = np.asarray(done)  # the same memory, but quicker to reach
    with one_blas_thread(), progress_bar(label, len(done) * (plan.warmup + plan.draws), progress) as show:

        def advance() -> None:
            done[k] += 1
            show(int(done.sum()))

        # Copies, so that no chain starts from another's messages.
        points, values = kernel(
            replace(target), plan._replace(start=_usable(replace(target), plan.start)), advance
        )
        unfolded = np.array([target.unfolded(point) for point in points])
    values["weights"], log_ratios = np.hsplit(unfolded, [target.prior.packing.size])
    for name, log_ratio in zip(target.prior.chosen, log_ratios.T, strict=True):
        values[name] = getattr(target.prior, name) * np.exp(log_ratio)
    return Chain(points[-1], values)


def _usable(target: Target, start: np.ndarray) -> np.ndarray:
    """Under a very wide prior, the density at a start can round to 0. Such a one is drawn in towards the mode."""
    with np.errstate(all="ignore"):
        while start.any() and not np.isfinite(np.append(*target.log_density(start))).all():
            start = start / 2
    return start
