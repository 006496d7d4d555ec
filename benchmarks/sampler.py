"""Default NUTS beside an untuned Pyro NUTS and NumPyro's, on one posterior. Times include warm-up."""

import time

import numpy as np
import pyro
from pyro.infer import MCMC, NUTS

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._results.arviz_adapter import chain_diagnostics
from pals_pyro._results.fit import record_of
from pals_pyro.model import collapsed_model

SITES = ("w_e", "u0", "u", "w0", "w")
CHAINS = 4


def stacked(samples: dict) -> np.ndarray:
    """Shape (chains, draws, weights)."""
    return np.concatenate([np.atleast_3d(np.asarray(samples[name])) for name in SITES], axis=-1)


def untuned_pyro(fit: pals.Fit, data: pals.ContactData) -> np.ndarray:
    """Pyro's defaults. Two chains of the default fit's length take long enough."""
    inputs, chains = pals.PALS(**fit.settings).to_pyro(data), []
    for chain in range(2):
        pyro.set_rng_seed(chain)
        mcmc = MCMC(NUTS(collapsed_model), num_samples=750, warmup_steps=250, disable_progbar=True)
        mcmc.run(inputs)
        chains.append(stacked(mcmc.get_samples(group_by_chain=True)))
    return np.concatenate(chains)


def in_numpyro(fit: pals.Fit, data: pals.ContactData) -> np.ndarray:
    """The collapsed model written afresh, so it also checks the posterior."""
    import jax
    import numpyro
    from numpyro import distributions as dist

    numpyro.enable_x64()
    design, sd = record_of(fit).training.design, record_of(fit).prior.layout.split(record_of(fit).prior.sd)
    x, network = design.own.values - design.own.offset, design.network

    def model() -> None:
        w_e = numpyro.sample("w_e", dist.HalfNormal(sd.w_e))
        u0, u, w0, w = (numpyro.sample(name, dist.Normal(0, getattr(sd, name))) for name in SITES[1:])
        p = jax.nn.sigmoid(u0 + x @ u)[network.row]
        r = (1 + jax.ops.segment_sum(p, network.person, data.n_people, indices_are_sorted=True)) / (
            2 + network.degree
        )
        risk = r * jax.nn.sigmoid(w0 + x @ w + w_e) + (1 - r) * jax.nn.sigmoid(w0 + x @ w)
        numpyro.sample("y", dist.Bernoulli(risk), obs=data.outcome)

    kernel, options = numpyro.infer.NUTS(model), {"chain_method": "sequential", "progress_bar": False}
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=250, num_samples=750, num_chains=CHAINS, **options)
    mcmc.run(jax.random.key(0))
    return stacked(mcmc.get_samples(group_by_chain=True))


def main() -> None:
    data = pals.simulate_paper_task(seed=0)[0].data
    runs = {}
    for name, options in (("PALS, default", {}), ("PALS, `jobs=1`", {"jobs": 1})):
        began = time.perf_counter()
        fit = pals.PALS().fit(data, "nuts", **options)
        runs[name] = (record_of(fit).solution.draws, time.perf_counter() - began)
    for name, sampler in (("Pyro NUTS, untuned, two chains", untuned_pyro), ("NumPyro NUTS", in_numpyro)):
        began = time.perf_counter()
        try:
            runs[name] = (sampler(fit, data), time.perf_counter() - began)
        except ModuleNotFoundError:
            print("NumPyro is left out. To include it: pip install -e '.[benchmark]'")

    header(
        "Sampler",
        "Seconds",
        "Largest R-hat",
        "Least bulk ESS",
        "ESS a second",
        "Largest gap in a mean, in sd",
    )
    ours = record_of(fit).solution.draws
    for name, (draws, took) in runs.items():
        r_hat, ess = chain_diagnostics(record_of(fit).standardiser.to_user_scale(draws))
        gap = np.abs((draws.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))).max()
        row(
            name,
            f"{took:.0f}",
            f"{r_hat.max():.3f}",
            f"{ess.min():.0f}",
            f"{ess.min() / took:.1f}",
            f"{gap:.2f}",
        )
