"""On simulated outbreaks: the coverage of `transmission()`, and the size of the exposure test under a trend."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.checks import exposure
from pals_pyro._results.fit import record_of
from pals_pyro._results.onsets.answers import ROUTES
from pals_pyro._results.onsets.figures import SHARES, figures_of

OUTBREAKS, PEOPLE, PERIODS = 100, 1_000, 40
NULL_RUNS, NULL_PEOPLE = 150, 500
MODEL = pals.PALS("any")
# Log odds of falling ill in a period, by period. Nobody infects anybody.
TRENDS = {
    "A wave": {0: -6.5, 10: -5.3, 20: -4.0, 30: -5.3, 40: -6.5},
    "A point source": {
        t: np.log(0.001 + 0.06 * np.exp(-(((t - 15) / 2) ** 2) / 2)) for t in range(PERIODS + 1)
    },
}


def covered(seed: int) -> pd.DataFrame:
    """The true shares are those of the true infectors, and the other figures those of the true weights."""
    outbreak = pals.simulate(PEOPLE, periods=PERIODS, seed=seed)
    design, vector = standardise(MODEL, outbreak.data, outbreak.weights)
    truth = figures_of(likelihood_of(design), vector, 1).values
    truth[SHARES] = [(outbreak.infectors["route"] == route).mean() for route in ROUTES]
    table = MODEL.fit(outbreak.data).transmission().assign(truth=truth)
    return table.assign(inside=table["truth"].between(table["lower"], table["upper"]))


def finds_exposure(trend: dict[int, float], seed: int) -> bool:
    weights = pals.Weights(0, [0, 0], 0, [0.5, 0], exposure=0, trend=trend)
    data = pals.simulate(NULL_PEOPLE, weights=weights, periods=PERIODS, seed=seed).data
    return not list(exposure.evidence(record_of(MODEL.fit(data))))  # the rest of `diagnose` is slow


def coverage(seeds: range) -> None:
    runs = pd.concat(Parallel(-1)(delayed(covered)(seed) for seed in seeds))
    header("Quantity", "Mean truth", "Mean estimate", "90% intervals that cover")
    for name, means in runs.groupby("quantity", sort=False).mean().iterrows():
        row(f"`{name}`", f"{means['truth']:.3g}", f"{means['estimate']:.3g}", f"{means['inside']:.0%}")
    row("All", "", "", f"{runs['inside'].mean():.1%}")


def size(seeds: range) -> None:
    header("Trend", "Runs in which `diagnose` finds exposure")
    for name, trend in TRENDS.items():
        found = Parallel(-1)(delayed(finds_exposure)(trend, seed) for seed in seeds)
        row(name, f"{sum(found)} of {len(found)}, {np.mean(found):.1%}")


def main() -> None:
    coverage(range(OUTBREAKS))
    size(range(NULL_RUNS))
