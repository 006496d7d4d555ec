"""Silent infections in simulated towns, against counts of meetings and the timed fit."""

import sys
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score

import pals_pyro as pals
from benchmarks import towns
from benchmarks.measure import header, row, unwarned

BINS = (0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 1)
COLUMNS = {"share": ["home"], "onset": "onset", "entry": "entry", "exit": "exit", "contact_start": "day"}
# Each one's number of towns, how they differ, whether their tests are read, and what the model is given.
CASES = {
    "Half are silent": (10, {}, True, {}),
    "None is silent": (5, {"ill": 1.0}, True, {}),
    "No tests": (4, {}, False, {}),
    "A lockdown on day 30": (4, {"lockdown": 30}, True, {}),
}
AT_HOME = "infects_contact: home"


def read(town: towns.Town, tests: bool = True) -> pals.ContactData:
    return pals.ContactData.from_tables(
        town.people, town.contacts, tests=town.tests if tests else None, **COLUMNS
    )


def model(**given: float) -> pals.PALS:
    return pals.PALS("any", states="infection", incubation=towns.INCUBATION, **given)


def precision(truth: pd.Series, scores: pd.Series) -> float:
    return (
        average_precision_score(truth, scores.reindex(truth.index, fill_value=0)) if truth.any() else np.nan
    )


def fitted(seed: int, differs: dict, tests: bool, given: dict) -> tuple[dict, pd.DataFrame]:
    town = towns.town(seed, **differs)
    data, began = read(town, tests), time.process_time()
    with unwarned():
        fit = model(**given).fit(data, jobs=1)
        seconds, posterior = time.process_time() - began, fit.posterior(data)
    timed = pals.PALS("any", incubation=towns.INCUBATION).fit(read(town, False))
    onset, (caught, _, last) = town.people["onset"], town.truth.T.to_numpy()
    positive = town.people["id"].isin(town.tests.query("result == 1")["id"]) & tests
    infected = pd.Series(np.isfinite(caught))[onset.isna() & ~positive]
    infectious = pd.Series((caught < towns.DAYS) & (last >= towns.DAYS))[onset.isna()]

    met = town.meetings.assign(onset=onset[town.meetings["source"]].to_numpy()).dropna()
    near, lately = (met["day"] - met["onset"]).abs() <= 5, met["day"] > towns.DAYS - 10
    today, figures = posterior.timeline["p_spreader"].xs(towns.DAYS, level="time"), fit.transmission()
    estimate, lower, upper = figures.loc["undetected_infections"]
    result = {
        "Undetected": infected.sum(),
        "Estimate": estimate,
        "Error": estimate / infected.sum() - 1 if infected.any() else np.nan,
        "Covered": lower <= infected.sum() <= upper,
        "Share ill": figures.at["share_with_onset", "estimate"],
        "Infected: PALS": precision(infected, posterior.spreader),
        "Infected: meetings": precision(infected, met[near].value_counts("target")),
        "Today: PALS": precision(infectious, today),
        "Today: met a case": precision(infectious, met[lately].value_counts("target")),
        "Today: near its onset": precision(infectious, met[lately & near].value_counts("target")),
        "Infectious": infectious.sum(),
        "Expected": today[infectious.index].sum(),
        "Infects at home": figures.at[AT_HOME, "estimate"],
        "By the timed fit": timed.transmission().at[AT_HOME, "estimate"],
        "Timed fit points here": "many_unexplained" in timed.diagnose().codes,
        "Findings": len(fit.diagnose()),
        "Draws": len(fit.history),
        "R-hat": fit.summary()["r_hat"].max(),
        "CPU s": seconds,
    }
    return result, pd.DataFrame({"chance": posterior.spreader[infected.index], "infected": infected})


def main(first_seed: int = 0, most: int = 10) -> None:
    model().fit(read(towns.town(0, 400)))  # so that none of the rows compiles
    for title, (count, *case) in CASES.items():
        seeds = range(first_seed, first_seed + min(count, most))
        results, people = zip(*Parallel(-1)(delayed(fitted)(seed, *case) for seed in seeds), strict=True)
        table, people = pd.DataFrame(results, seeds).astype(float), pd.concat(people)
        header(title, *map(str, seeds), "Mean")
        for name, values in table.items():
            row(name, *map("{:.3g}".format, [*values, values.mean()]))
        header("Chance of having been infected", "People", "Mean chance", "Share who were")
        for chances, own in people.groupby(
            pd.cut(people["chance"], BINS, include_lowest=True), observed=True
        ):
            row(chances, f"{len(own):,}", *map("{:.3f}".format, own.mean()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
