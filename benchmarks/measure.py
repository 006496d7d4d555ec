"""Clocks, memory and tables for the benchmarks."""

import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

import numpy as np

import pals_pyro as pals


def seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each job. They take turns, so that a busy spell slows them all."""
    times = np.empty((repeats, len(jobs)))
    for repeat, k in np.ndindex(times.shape):
        began = time.perf_counter()
        jobs[k]()
        times[repeat, k] = time.perf_counter() - began
    return times.min(axis=0).tolist()


def megabytes(job: Callable[[], object]) -> float:
    """The peak of what the job allocates, on top of its inputs."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peak_gigabytes(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


@contextmanager
def unwarned() -> Iterator[None]:
    """For fits that are cut short on purpose, or whose convergence is counted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pals.ConvergenceWarning)
        yield


def mean_and_error(values: Iterable[float], sign: str = "") -> str:
    array = np.array(list(values))
    return f"{array.mean():{sign}.3f} ± {array.std(ddof=1) / np.sqrt(len(array)):.3f}"


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def growth_rows(
    cost: Callable[[int], tuple[float, ...]], sizes: tuple[int, int], digits: tuple[int, ...]
) -> None:
    """The costs at two numbers of people, each in a fresh process, and their ratios."""
    costs = []
    for people in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            costs.append(fresh.submit(cost, people).result())
        row(f"{people:,}", *(f"{value:.{n}f}" for value, n in zip(costs[-1], digits, strict=True)))
    row("Ratio", *(f"{ratio:.1f}" for ratio in np.divide(costs[1], costs[0])))
