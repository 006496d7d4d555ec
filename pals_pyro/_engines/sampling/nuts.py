"""NUTS on the weights and their chosen scales, in rounds until the chains have mixed."""

import time
from collections.abc import Callable
from importlib import import_module

import numpy as np
from joblib import cpu_count

from pals_pyro import _budgets as budgets
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.fit import fit as fit_map
from pals_pyro._engines.results import Solution
from pals_pyro._engines.sampling.chain import Chain, ChainPlan, run_all
from pals_pyro._engines.sampling.target import Target
from pals_pyro._errors import PalsError, require_choice, require_count, require_positive
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.kernels.propagation import UNSETTLED

ROUNDS = (750, 750, 1_500, 3_000)  # the draws that each adds to a chain, unless the user sets `draws`
_SAMPLERS = {"nutpie": "with_nutpie", "pyro": "with_pyro"}


def fit(
    likelihood: Likelihood,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    warm: np.ndarray | None,
    mixed: Callable[[np.ndarray], bool],
    sampler: str = "nutpie",
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 250,
    target_accept: float = 0.85,
    jobs: int | None = None,
) -> Solution:
    """Sample the weights, until `mixed` accepts them. The draws are the same however many `jobs` run the chains."""
    require_choice("sampler", sampler, _SAMPLERS)
    rounds = ROUNDS if draws is None else (draws,)
    for name, value, least in (("chains", chains, 1), ("draws", rounds[0], 8), ("warmup", warmup, 1)):
        require_count(name, value, least)
    if jobs is None:
        jobs = cpu_count() if chains * (warmup + rounds[0]) >= budgets.WORTH_WORKERS else 1
    require_count("jobs", jobs)
    require_positive("target_accept", target_accept)
    if target_accept >= 1:
        raise PalsError(f"target_accept must be below 1, such as 0.95, not {target_accept}.")
    kernel = import_module(f"pals_pyro._engines.sampling.{_SAMPLERS[sampler]}").sample
    mode = fit_map(likelihood, prior, seed=seed, progress=progress, warm=warm)
    target = Target.around(likelihood, prior, mode.vector, likelihood.precision(prior, mode.vector))
    began = time.perf_counter()

    streams = np.random.default_rng(seed).spawn(chains)
    # Starts are wider than the posterior, so that R-hat can tell if the chains fail to meet.
    starts = [stream.uniform(-2, 2, target.size) for stream in streams]
    done: list[list[Chain]] = []
    for length in rounds:
        plans = [
            ChainPlan(start, int(stream.integers(2**63)), warmup, length, target_accept)
            for start, stream in zip(starts, streams, strict=True)
        ]
        done.append(
            run_all(kernel, target, plans, jobs, "NUTS, until it mixes" if done else "NUTS", progress)
        )
        starts, vectors = [chain.end for chain in done[-1]], _joined(done, "weights")
        if draws is not None or mixed(vectors):
            break

    stats = {name: _joined(done, name) for name in done[0][0].values if name != "weights"}
    seconds = np.linspace(0, time.perf_counter() - began, vectors.shape[1])
    details = {"optima": mode.details["optima"], "steps": chains * (len(done) * warmup + len(seconds))}
    problem = UNSETTLED if mode.problem == UNSETTLED else None  # the chains need no exact mode
    history = np.column_stack([seconds, stats["lp"].mean(axis=0)])
    return Solution(vectors.mean(axis=(0, 1)), problem, history, vectors, stats, details)


def _joined(rounds: list[list[Chain]], name: str) -> np.ndarray:
    """Shape (chains, draws, ...)."""
    return np.hstack([np.stack([chain.values[name] for chain in chains]) for chains in rounds])
