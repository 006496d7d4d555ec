"""Gibbs sampling of whole paths and of the weights, in rounds until the chains have mixed."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from joblib import cpu_count

from pals_pyro import _budgets as budgets
from pals_pyro._design.prior import Prior
from pals_pyro._engines.paths.jumps import Jumps
from pals_pyro._engines.paths.weights import WeightStep
from pals_pyro._engines.results import Solution
from pals_pyro._errors import require_count
from pals_pyro._likelihood.paths import Paths
from pals_pyro._progress import progress_bar

_BATCH = 10  # draws, between looks at the progress bar and at Ctrl-C, and between tunings


class _Chain:
    def __init__(self, layout: Paths, prior: Prior, rng: np.random.Generator) -> None:
        self._paths, self._weights, self._rng = layout.sampler(), WeightStep(layout, prior, rng), rng
        self.warm, self.vectors = list[np.ndarray](), list[np.ndarray]()
        self.figures, self.stats = list[dict](), list[dict]()
        self._paths.sweep(self._weights.vector, rng)

    def run(self, draws: int, jumps: Jumps, warm_up: bool) -> None:
        paths, weights = self._paths, self._weights
        if warm_up:
            weights.tune(paths)
        for _ in range(draws):
            for _ in range(jumps.tries):
                weights.vector = jumps(paths, weights.vector, weights.prior, self._rng)
                weights(paths, adapt=warm_up)
            paths.sweep(weights.vector, self._rng, quick=True)
            weights(paths, adapt=warm_up)
            if warm_up:
                self.warm.append(weights.vector)
            else:
                self.vectors.append(weights.vector)
                self.figures.append(paths.figures(weights.vector, self._rng))
                scales = {name: getattr(weights.prior, name) for name in weights.prior.chosen}
                self.stats.append(
                    {"lp": weights.log_density, "acceptance_rate": weights.acceptance, **scales}
                )


def fit(
    layout: Paths,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    mixed: Callable[..., bool],
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 100,
    jobs: int | None = None,
) -> Solution:
    """Sample until `mixed` accepts the weights and the figures. The draws are the same for any number of `jobs`."""
    first, more, most = budgets.GIBBS_DRAWS if draws is None else (draws, 1, draws)
    for name, value, least in (("chains", chains, 1), ("draws", first, 8), ("warmup", warmup, 1)):
        require_count(name, value, least)
    if jobs is None:
        jobs = cpu_count() if len(layout.design.cells.person) >= budgets.THREADED_CELLS else 1
    require_count("jobs", jobs)
    began = time.perf_counter()
    runs = [_Chain(layout, prior, rng) for rng in np.random.default_rng(seed).spawn(chains)]

    jumps = Jumps(layout)

    def extend(label: str, count: int, warm_up: bool = False) -> None:
        with ThreadPoolExecutor(jobs) as threads, progress_bar(label, count, progress) as advance:
            for done in range(0, count, _BATCH):
                list(
                    threads.map(
                        partial(_Chain.run, draws=min(_BATCH, count - done), jumps=jumps, warm_up=warm_up),
                        runs,
                    )
                )
                if warm_up:
                    jumps.learn(np.array([run.warm for run in runs]))
                advance(min(done + _BATCH, count))

    def gathered(part: str) -> dict[str, np.ndarray]:
        rows = [getattr(run, part) for run in runs]
        return {name: np.array([[row[name] for row in own] for own in rows], float) for name in rows[0][0]}

    extend("Gibbs, warming up", warmup, warm_up=True)
    extend("Gibbs", first)
    while (vectors := np.array([run.vectors for run in runs])).shape[1] < most and not mixed(
        vectors, gathered("figures")
    ):
        extend(f"Gibbs, past {vectors.shape[1]:,} draws, until it mixes", more)
    figures, stats = gathered("figures"), gathered("stats")
    history = np.column_stack(
        [np.linspace(0, time.perf_counter() - began, vectors.shape[1]), stats["lp"].mean(axis=0)]
    )
    details = {
        "steps": chains * (jumps.tries + 1) * (warmup + vectors.shape[1]),
        "scales": {k: float(np.median(stats[k])) for k in prior.chosen},
    }
    return Solution(vectors.mean(axis=(0, 1)), None, history, vectors, stats, details, figures)
