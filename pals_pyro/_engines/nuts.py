"""Pyro's NUTS on the collapsed model, whitened by the Laplace fit and with the closed-form gradient."""

import time
from dataclasses import replace

import numpy as np
import torch
from joblib import Parallel, cpu_count, delayed
from pyro.infer import NUTS

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.fit import fit as fit_map
from pals_pyro._engines.exact.target import Target
from pals_pyro._engines.isolation import isolated
from pals_pyro._engines.pooling.propagation import UNSETTLED
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._engines.results import Solution
from pals_pyro._errors import PalsError, require_count, require_positive
from pals_pyro._progress import progress_bar

_WORTH_WORKERS = 2_000  # iterations; a worker process takes seconds to import PyTorch


def fit(
    design: Design,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    warm: np.ndarray | None,
    chains: int = 4,
    draws: int = 750,
    warmup: int = 250,
    target_accept: float = 0.85,
    jobs: int | None = None,
) -> Solution:
    """Sample the weights. The draws are the same however many `jobs` run the chains."""
    for name, value, least in (("chains", chains, 1), ("draws", draws, 8), ("warmup", warmup, 1)):
        require_count(name, value, least)
    if jobs is None:
        jobs = cpu_count() if chains * (warmup + draws) >= _WORTH_WORKERS else 1
    require_count("jobs", jobs)
    require_positive("target_accept", target_accept)
    if target_accept >= 1:
        raise PalsError(f"target_accept must be below 1, such as 0.95, not {target_accept}.")
    mode = fit_map(design, prior, seed=seed, progress=progress, warm=warm)
    target, seeds = (
        Target.around(design, prior, mode.vector),
        np.random.SeedSequence(seed).generate_state(chains),
    )
    began = time.perf_counter()
    runs = Parallel(n_jobs=min(jobs, chains))(
        delayed(_chain)(target, int(each), warmup, draws, target_accept, f"NUTS chain {k}/{chains}", progress)
        for k, each in enumerate(seeds, 1)
    )
    vectors = np.stack([vectors for vectors, _ in runs])
    stats = {name: np.stack([stats[name] for _, stats in runs]) for name in runs[0][1]}
    history = np.column_stack([np.linspace(0, time.perf_counter() - began, draws), stats["lp"].mean(axis=0)])
    details = {"optima": mode.details["optima"], "steps": chains * (warmup + draws)}
    problem = UNSETTLED if mode.problem == UNSETTLED else None  # the chains need no exact mode
    return Solution(vectors.mean(axis=(0, 1)), problem, history, vectors, stats, details)


def _chain(
    target: Target,
    seed: int,
    warmup: int,
    draws: int,
    target_accept: float,
    label: str,
    progress: bool | None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    evaluations, target = 0, replace(target)  # a copy, so that no chain starts from another's messages

    def potential(sites: dict[str, torch.Tensor]) -> torch.Tensor:
        nonlocal evaluations
        evaluations += 1
        point = sites["point"].detach().numpy()
        value, gradient = target.potential(point)
        # The tangent plane has the right value and gradient here, and autograd gets through it quickly.
        return sites["point"].dot(torch.from_numpy(gradient)) + float(value - point @ gradient)

    # A diverging trajectory overflows on its way to being rejected.
    with (
        isolated(seed),
        one_blas_thread(),
        np.errstate(all="ignore"),
        progress_bar(label, warmup + draws, progress) as advance,
    ):
        kernel = NUTS(potential_fn=potential, step_size=0.5, target_accept_prob=target_accept)
        # Starts are wider than the posterior, so that R-hat can tell if the chains fail to meet.
        state = kernel.initial_params = {"point": 4 * torch.rand(len(target.centre), dtype=torch.float64) - 2}
        kernel.setup(warmup)
        points, n_steps = [], []
        for _ in range(warmup + draws):
            evaluations = 0
            state = kernel.sample(state)
            points.append(state["point"].detach().numpy().copy())
            n_steps.append(evaluations)
            advance()
        diverging = np.isin(np.arange(draws), kernel.diagnostics()["divergences"])
    return np.stack([target.vector(point) for point in points[warmup:]]), {
        "lp": np.array([-target.potential(point)[0] for point in points[warmup:]]),
        "diverging": diverging,
        "n_steps": np.array(n_steps[warmup:]),
        "step_size": np.full(draws, float(kernel.step_size)),
    }
