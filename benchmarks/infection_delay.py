"""Forecasts from a simulated line list whose cases are reported 3 days late. Nobody is silent."""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gamma

import pals_pyro as pals
from benchmarks.measure import header, row

PEOPLE, TODAY, AHEAD, DELAY = 600, 20, 7, 3
COLUMNS = {"share": ["home", "work"], "onset": "onset", "entry": "entry", "exit": "exit"}
_SILENT = {"states": "infection", "incubation": (1, 2)}
MODELS = {
    "With the delay": pals.PALS("any", **_SILENT, reporting_delay=(DELAY, 1.7)),
    "Without it": pals.PALS("any", **_SILENT),
    "The timed fit": pals.PALS("any"),
}


def outbreak(seed: int) -> tuple[pals.ContactData, float]:
    """Homes of 4 and workplaces of 12, where each onset brings on others 4 ± 2 days later. And the cases to expect."""
    rng, everyone = np.random.default_rng(seed), np.arange(PEOPLE)
    home, work = everyone // 4, rng.permutation(PEOPLE) // 12
    rates = 0.29 * np.equal.outer(home, home) + 0.055 * np.equal.outer(work, work)
    by_lag = np.append(0, np.diff(gamma.cdf(np.append(0, np.arange(1.5, 99)), 4)))
    first = np.where(np.isin(everyone, rng.choice(PEOPLE, 8, replace=False)), 0, np.inf)
    people = pd.DataFrame({"id": everyone, "home": home, "work": work, "age": rng.normal(size=PEOPLE)})

    def grown(onset: np.ndarray, days: range) -> np.ndarray:
        for day in days:
            escapes = np.exp(-0.001 - by_lag[(day - onset).clip(0, 98).astype(int)] @ rates)
            onset = np.minimum(onset, np.where(rng.random(onset.shape) < 1 - escapes, day, np.inf))
        return onset

    onset = grown(first, range(1, TODAY + 1))
    futures = grown(np.tile(onset, (300, 1)), range(TODAY + 1, TODAY + AHEAD + 1))
    listed = people.assign(onset=np.where(onset + rng.poisson(DELAY, PEOPLE) <= TODAY, onset, np.nan))
    data = pals.ContactData.from_tables(listed.assign(entry=0, exit=TODAY), **COLUMNS)
    return data, np.isfinite(futures).sum(axis=1).mean() - np.isfinite(onset).sum()


def forecasts(seed: int) -> dict[str, float]:
    data, truth = outbreak(seed)
    with warnings.catch_warnings(action="ignore"):  # the timed fit says when it notices the delay
        return {"Truth": truth} | {
            name: m.fit(data).forecast(data, TODAY, AHEAD).sum() for name, m in MODELS.items()
        }


def main(first_seed: int = 0, seeds: int = 10) -> None:
    table = pd.DataFrame(Parallel(-1)(map(delayed(forecasts), range(first_seed, first_seed + seeds))))
    header("Onsets in the next week", "By seed", "Mean error", "Mean absolute error")
    for name, values in table.items():
        error = values / table["Truth"] - 1
        row(name, " ".join(map("{:.0f}".format, values)), f"{error.mean():+.0%}", f"{error.abs().mean():.0%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
