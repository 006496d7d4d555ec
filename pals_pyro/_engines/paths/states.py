"""Gibbs sampling of the paths alone, at weights that are given."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._errors import require_count
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.paths import Paths, Sampler
from pals_pyro._progress import progress_bar

_WARMUP = 20  # sweeps
_AGREED = 0.01  # the mean standard error of the timeline's chances, from how the chains differ


def drawn(
    layout: Paths, vectors: np.ndarray, sweeps: int, rng: np.random.Generator, progress: bool | None = None
) -> Iterator[tuple[np.ndarray, Sampler]]:
    """The weights and the paths after each sweep. The `vectors` take turns, each for its share of the sweeps."""
    paths = layout.sampler()
    for _ in range(_WARMUP * (1 + layout.spacing)):
        paths.sweep(vectors[0], rng, quick=True)
    with progress_bar("Drawing paths", sweeps, progress) as advance:
        for vector in vectors[np.arange(sweeps) * len(vectors) // sweeps]:
            for left in range(layout.spacing, -1, -1):
                paths.sweep(vector, rng, quick=left > 0)
            yield vector, paths
            advance()


def infer(
    layout: Paths,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    sweeps: int | None = None,
    chains: int = 4,
    since: int = 0,
) -> LatentStates:
    """The mean of what each path was drawn from, which is far less noisy than that of the draws.

    Given a stack of vectors, it averages over them too.
    """
    sweeps = budgets.PATH_SWEEPS // 4 // (1 + layout.spacing) if sweeps is None else sweeps
    sweeps, chains = require_count("sweeps", sweeps, 2), require_count("chains", chains, 2)
    began, vectors, means = time.perf_counter(), np.atleast_2d(vector), []
    for k, rng in enumerate(np.random.default_rng(seed).spawn(chains)):
        totals: list[Any] = [0.0] * 3
        for weights, paths in drawn(layout, vectors[k % len(vectors) :: chains], sweeps, rng, progress):
            states = layout.states_of(paths.chains, weights, since=since)
            totals = [
                total + new
                for total, new in zip(totals, (states.phi, states.pi, states.spreader), strict=True)
            ]
        means.append([total / sweeps for total in totals])
    phi, pi, ever = (np.array(each) for each in zip(*means, strict=True))
    agreed = bool(phi[..., 0].std(axis=0, ddof=1).mean() / np.sqrt(chains) < _AGREED)
    history = np.column_stack([np.linspace(0, time.perf_counter() - began, sweeps), np.full(sweeps, np.nan)])
    return LatentStates(
        phi.mean(0), pi.mean(0), np.nan, converged=agreed, history=history, spreader=ever.mean(0)
    )
