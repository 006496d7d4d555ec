"""Default NUTS beside NumPyro's and Pyro's on one posterior, each in a fresh process on one core."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import pals_pyro as pals
from benchmarks.measure import header, row, unwarned
from benchmarks.problems import dense
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._imports import import_quietly
from pals_pyro._results.arviz_adapter import chain_diagnostics
from pals_pyro._results.fit import record_of

WARMUP = 250


class Run(NamedTuple):
    draws: np.ndarray  # (chains, draws, weights), for standardised features
    divergences: int
    seconds: float  # all but the imports
    sampling: float  # without the search for a mode, compiling and warm-up


def in_pals(data: pals.ContactData, **options: object) -> Run:
    os.environ["NUMBA_CACHE_DIR"] = (
        cache := TemporaryDirectory()
    ).name  # so that it compiles, as on a first run
    import_quietly("nutpie")
    import_module("numba")
    if options.get("sampler") == "pyro":
        import_module("pals_pyro.model")
    sampling = []

    @contextmanager
    def stopwatch(*_: object) -> Iterator[Callable[..., None]]:
        times: list[float] = []
        yield lambda *_: times.append(time.perf_counter())
        sampling.append(times[-1] - times[WARMUP - 1])

    began = time.perf_counter()
    with patch("pals_pyro._engines.sampling.chain.progress_bar", stopwatch), unwarned():
        solution = record_of(pals.PALS().fit(data, "nuts", warmup=WARMUP, jobs=1, **options)).solution
    cache.cleanup()
    return Run(
        solution.draws, solution.sample_stats["diverging"].sum(), time.perf_counter() - began, sum(sampling)
    )


def in_numpyro(data: pals.ContactData, chains: int = 4, draws: int = 750) -> Run:
    """The collapsed model and its scales written afresh, in the non-centred form, so it also checks the posterior."""
    import jax
    import numpyro
    from numpyro import distributions as dist

    numpyro.enable_x64()
    design = Standardiser.learn(data, pals.PALS()).design(data)
    x, network = design.features.dense, design.network

    def model() -> None:
        def side(name: str) -> jax.Array:
            scale = numpyro.sample(f"{name}_spread", dist.Exponential(1 / 2)) / np.sqrt(
                (x**2).mean(axis=0).sum()
            )
            return numpyro.deterministic(
                name, scale * numpyro.sample(f"{name}_raw", dist.Normal().expand(x.shape[1:]))
            )

        w_e = numpyro.sample("w_e", dist.HalfNormal(3.0))
        p = jax.nn.sigmoid(numpyro.sample("u0", dist.Normal(0, 2.5)) + x @ side("u"))
        logit = numpyro.sample("w0", dist.Normal(0, 5.0)) + x @ side("w")
        spreading = jax.ops.segment_sum(
            p[network.row], network.person, data.n_people, indices_are_sorted=True
        )
        r = (1 + spreading) / (2 + network.degree)
        risk = r * jax.nn.sigmoid(logit + w_e) + (1 - r) * jax.nn.sigmoid(logit)
        numpyro.sample("y", dist.Bernoulli(risk), obs=data.outcome)

    began, kernel = time.perf_counter(), numpyro.infer.NUTS(model)
    mcmc = numpyro.infer.MCMC(
        kernel,
        num_warmup=WARMUP,
        num_samples=draws,
        num_chains=chains,
        chain_method="sequential",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), extra_fields=("num_steps",))
    samples, stats = mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields()
    vectors = np.dstack([np.asarray(samples[name]) for name in ("w_e", "u0", "u", "w0", "w")])
    seconds = time.perf_counter() - began

    # Its runs compile as they go, so a leapfrog step is timed afterwards, on more draws from compiled code.
    def step(state: tuple, _: None) -> tuple:
        return (state := kernel.sample(state, (), {})), state.num_steps

    last = jax.tree.map(lambda each: each[0], mcmc.last_state)
    more = jax.jit(lambda state: jax.lax.scan(step, state, length=draws // 4)[1].sum()).lower(last).compile()
    began, steps = time.perf_counter(), int(more(last))
    sampling = (time.perf_counter() - began) / steps * int(stats["num_steps"].sum())
    return Run(vectors, int(stats["diverging"].sum()), seconds, sampling)


def on_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def compare(label: str, data: pals.ContactData, samplers: dict[str, tuple[Callable[..., Run], dict]]) -> None:
    standardiser, ours = Standardiser.learn(data, pals.PALS()), None
    for name, (sampler, options) in samplers.items():
        if sampler is in_numpyro and not find_spec("numpyro"):
            print("NumPyro is left out. To include it: pip install -e '.[benchmark]'")
            continue
        with ProcessPoolExecutor(1, get_context("spawn"), on_one_core) as fresh:
            run = fresh.submit(sampler, data, **options).result()
        ours = run.draws if ours is None else ours
        r_hat, ess = chain_diagnostics(standardiser.to_user_scale(run.draws))
        gap = np.abs((run.draws.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))).max()
        row(
            label,
            name,
            "{} × {}".format(*run.draws.shape[:2]),
            f"{run.seconds:.0f}",
            f"{r_hat.max():.3f}",
            run.divergences,
            f"{ess.min():.0f}",
            f"{ess.min() / run.seconds:.1f}",
            f"{ess.min() / run.sampling:.1f}",
            f"{gap:.2f}",
        )


def main() -> None:
    header(
        "People",
        "Sampler",
        "Draws",
        "Seconds",
        "R-hat",
        "Divergences",
        "ESS",
        "ESS a second",
        "Sampling alone",
        "Gap",
    )
    short = {"chains": 2, "draws": 400}
    compare(
        "500",
        pals.simulate_paper_task(seed=0)[0].data,
        {
            "PALS, default": (in_pals, {}),
            "NumPyro": (in_numpyro, {}),
            '`sampler="pyro"`': (in_pals, {"sampler": "pyro", "chains": 2, "draws": 200}),
        },
    )
    compare("20,000", dense(20_000), {"PALS": (in_pals, short), "NumPyro": (in_numpyro, short)})
