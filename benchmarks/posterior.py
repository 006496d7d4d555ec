"""Whether the defaults can be trusted: convergence, coverage with "auto" scales, and the choice of a rule."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._design.optimise import whitening
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact.scales import MEAN_SPREAD
from pals_pyro._imports import import_quietly
from pals_pyro._results.fit import record_of
from pals_pyro._studies.simulate import draw_states, random_network

RULES = ("beta", "any", "majority")


def from_the_prior(
    people: int, features: int, contacts: int, seed: int
) -> tuple[pals.ContactData, np.ndarray]:
    """Data, and the true weights in the order of `Fit.summary`. They and their scales come from the default prior."""
    rng = np.random.default_rng(seed)
    data = pals.ContactData.from_arrays(
        rng.standard_normal((people, features)), random_network(people, contacts, rng)
    )
    standardiser = Standardiser.learn(replace(data, outcome=np.zeros(people)), pals.PALS())
    while True:  # a fit needs both outcomes, and selecting on the data leaves calibration as it is
        spreader, susceptibility = rng.exponential(MEAN_SPREAD, 2) / np.sqrt(features)
        model = pals.PALS(spreader_scale=spreader, susceptibility_scale=susceptibility)
        truth = standardiser.to_user_scale(prior_of(model, standardiser.packing).sample(rng, 1)[0])
        drawn = draw_states(data, standardiser.named(truth), model, rng).data
        if 0 < drawn.outcome.sum() < people:
            return drawn, truth


def with_set_weights(seed: int) -> tuple[pals.ContactData, np.ndarray]:
    """500 people, 20 features and 8 contacts. Exposure lifts an average person's risk from 0.12 to 0.73."""
    u, w = np.random.default_rng(seed).normal(0, [[1.0], [0.3]], (2, 20))
    weights = pals.Weights(0, u, -2, w, 3)
    return pals.simulate(500, contacts=8, weights=weights, seed=seed).data, np.r_[3, 0, u, -2, w]


def converges(seed: int) -> tuple[float, ...]:
    data, _ = with_set_weights(seed) if seed % 2 else from_the_prior(500, 20, 8, seed)
    with warnings.catch_warnings(action="ignore"):
        fit = pals.PALS().fit(data, "nuts", jobs=1)
    table, diverging = fit.summary(), record_of(fit).solution.sample_stats["diverging"]
    return (
        fit.converged,
        diverging.sum(),
        diverging.shape[1],
        table["r_hat"].max(),
        table["ess_bulk"].min(),
        fit.seconds,
    )


def convergence(first: int = 0, count: int = 20) -> None:
    runs = Parallel(n_jobs=-1)(delayed(converges)(seed) for seed in range(first, first + count))
    converged, divergences, draws, r_hat, ess, seconds = np.transpose(runs)
    header(
        "Converged", "With no divergence too", "Draws a chain", "Largest R-hat", "Least ESS", "Median seconds"
    )
    row(
        f"{converged.sum():.0f} of {count}",
        f"{converged @ (divergences == 0):.0f}",
        ", ".join(
            f"{length:,.0f} in {n}" for length, n in zip(*np.unique(draws, return_counts=True), strict=True)
        ),
        f"{r_hat.max():.3f}",
        f"{ess.min():.0f}",
        f"{np.median(seconds):.0f}",
    )


def from_simulate(seed: int) -> tuple[pals.ContactData, np.ndarray]:
    drawn = pals.simulate(1_000, seed=seed)
    weights = drawn.weights
    spreader, susceptibility = (
        [weights.spreader_intercept, *weights.spreader],
        [weights.susceptibility_intercept, *weights.susceptibility],
    )
    return drawn.data, np.r_[weights.exposure, spreader, susceptibility]


def plain_laplace(fit: pals.Fit) -> pd.DataFrame:
    record = record_of(fit)
    root = whitening(record.likelihood.precision(record.prior, record.solution.vector))
    sd = np.linalg.norm(record.standardiser.in_user_units(root.T), axis=0)
    return pals.Fit(replace(record, training=None, laplace_sd=sd)).summary()


def inside(table: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    return (table["lower"].to_numpy() <= values) & (values <= table["upper"].to_numpy())


def covers(draw: Callable[[int], tuple[pals.ContactData, np.ndarray]], seed: int) -> list[float]:
    """The share of the weights inside the intervals of NUTS, the exact fit and plain Laplace; and its check."""
    data, truth = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        exact = pals.PALS().fit(data, seed=seed)
        sampled = pals.PALS().fit(data, "nuts", seed, chains=1, draws=600, warmup=100)
        tables = sampled.summary(), exact.summary(), plain_laplace(exact)
    return [
        *(inside(table, truth).mean() for table in tables),
        tables[1].attrs["importance_check"] == "passed",
    ]


def coverage(first: int = 0) -> None:
    header(
        "True weights", "People × features", "Data sets", "NUTS", "Exact fit", "Plain Laplace", "Check passed"
    )
    for name, size, count, draw in (
        ("from the prior", "150 × 2", 100, partial(from_the_prior, 150, 2, 4)),
        ("from the prior", "500 × 20", 100, partial(from_the_prior, 500, 20, 8)),
        ("`simulate`'s", "1,000 × 6", 100, from_simulate),
        ("set", "500 × 20", 40, with_set_weights),
    ):
        runs = np.array(
            Parallel(n_jobs=-1)(delayed(covers)(draw, seed) for seed in range(first, first + count))
        )
        shares = (f"{each.mean():.1%} ± {100 * each.std() / np.sqrt(count):.1f}" for each in runs.T[:3])
        row(name, size, count, *shares, f"{runs[:, 3].mean():.0%}")


def agrees(rule: str, periods: int | None, seed: int) -> list[float]:
    """The exact fit's check. Then NUTS's mass inside its intervals and plain Laplace's: mean and worst weight."""
    model = pals.PALS(rule)
    data = pals.simulate(300 if periods else 1_000, model=model, periods=periods, seed=seed).data
    with warnings.catch_warnings(action="ignore"):
        exact, sampled = model.fit(data, seed=seed), model.fit(data, "nuts", seed, chains=1, draws=3_000)
        tables, record = (exact.summary(), plain_laplace(exact)), record_of(sampled)
    draws = record.standardiser.to_user_scale(record.draws.vectors)
    masses = [inside(table, draws).mean(axis=0) for table in tables]
    return [
        tables[0].attrs["importance_check"] == "passed",
        *(f(each) for each in masses for f in (np.mean, min)),
    ]


def agreement(first: int = 0, count: int = 10) -> None:
    header("Data", "Check passed", "Exact fit: mean", "Worst weight", "Plain Laplace: mean", "Worst weight")
    for rule, periods in (*((rule, None) for rule in RULES), ("any", 20)):
        runs = Parallel(n_jobs=-1)(
            delayed(agrees)(rule, periods, seed) for seed in range(first, first + count)
        )
        passed, *masses = np.transpose(runs)
        name = f"`{rule}`" + (", with onsets" if periods else "")
        row(name, f"{passed.sum():.0f} of {count}", *(f"{each.mean():.1%}" for each in masses))


def compares(seed: int, method: str) -> tuple[bool, float, bool]:
    """Whether the true rule came first, the first one's lead over it in standard errors, and if anything warned."""
    az, truth = import_quietly("arviz"), RULES[seed % 3]
    data = pals.simulate(1_000, model=pals.PALS(truth), seed=seed).data
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        options = {"jobs": 1} if method == "nuts" else {}
        table = az.compare({rule: pals.PALS(rule).fit(data, method, **options).to_arviz() for rule in RULES})
    lead = abs(table.loc[truth, "elpd_diff"]) / max(table.loc[truth, "dse"], 1e-9)
    return table.index[0] == truth, lead, any(issubclass(each.category, UserWarning) for each in caught)


def comparison(first: int = 0, count: int = 20) -> None:
    header("Method", "True rule first", "Warned", "Largest lead of a wrong rule", "The same, with no warning")
    for method in ("exact", "nuts"):
        runs = Parallel(n_jobs=-1)(delayed(compares)(seed, method) for seed in range(first, first + count))
        right, lead, warned = np.transpose(runs)
        unwarned = (lead * (1 - warned)).max()
        row(
            method,
            f"{right.sum():.0f} of {count}",
            f"{warned.sum():.0f}",
            f"{lead.max():.1f}",
            f"{unwarned:.1f}",
        )


def main() -> None:
    convergence()
    coverage()
    agreement()
    comparison()
