"""How often the checks on reading speak up: on simulated data that have the fault, and on data that do not."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._io.outliers import stray_dates, stray_numbers, swapped_dates

SIZES = (30, 100, 1000)
RUNS = 200
Check = Callable[[np.random.Generator, int], bool]


def network(kind: str) -> Check:
    def check(rng: np.random.Generator, n: int) -> bool:
        data = pals.simulate(n, contacts=4, seed=int(rng.integers(2**31))).data
        pairs = pd.DataFrame(np.transpose(data.contacts.nonzero()), columns=["source", "target"])
        cases = np.flatnonzero(data.outcome == 1)
        if kind == "traced":
            pairs = pairs[pairs["source"].isin(cases)]
        elif kind == "infectors":
            earlier = (rng.random(len(cases)) * np.arange(len(cases))).astype(int)
            pairs = pd.DataFrame({"source": cases[earlier], "target": cases})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pals.ContactData.from_tables(pd.DataFrame({"id": range(n), "y": data.outcome}), pairs, "y")
        return any("give away" in str(each.message) for each in caught)

    return check


def numbers(draw: Callable[[np.random.Generator, int], np.ndarray], *codes: float) -> Check:
    return lambda rng, n: bool(stray_numbers(np.append(draw(rng, n - len(codes)), codes)).any())


def dates(days: int, fault: str = "") -> Check:
    def check(rng: np.random.Generator, n: int) -> bool:
        seen = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, days, n), unit="D"))
        typed = ((seen.dt.day > 12) & (fault == "Excel")).to_numpy()
        if fault in ("Excel", "swapped"):
            seen = seen.map(lambda day: day.replace(month=day.day, day=day.month) if day.day <= 12 else day)
        elif fault == "year":
            seen[0] = pd.Timestamp("2023-01-10")
        return bool(stray_dates(seen.to_numpy()).any() or swapped_dates(seen.to_numpy(), typed).any())

    return check


def ages(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(0, 90, n)


CHECKS = {
    "Contacts made from infectors": network("infectors"),
    "Contacts traced from cases": network("traced"),
    "Honest contacts": network("honest"),
    "One age of 999": numbers(ages, 999),
    "One age of −1": numbers(ages, -1),
    "Three ages of 99": numbers(ages, 99, 99, 99),
    "Honest ages": numbers(ages),
    "Honest counts, with a long tail": numbers(lambda rng, n: rng.negative_binomial(1, 0.4, n)),
    "Honest log-normal values": numbers(lambda rng, n: rng.lognormal(3, 1, n).round()),
    "A year's dates, half swapped by Excel": dates(366, "Excel"),
    "Three months' dates, half swapped and saved as dates": dates(90, "swapped"),
    "A year's dates, half swapped and saved as dates": dates(366, "swapped"),
    "Three months' dates, one a year early": dates(90, "year"),
    "Honest dates, three months": dates(90),
    "Honest dates, a year": dates(366),
}


def main() -> None:
    header("Data", *(f"{n:,} people" for n in SIZES))
    for name, check in CHECKS.items():
        shares = (np.mean([check(np.random.default_rng(seed), n) for seed in range(RUNS)]) for n in SIZES)
        row(name, *(f"{share:.1%}".replace(".0%", "%") for share in shares))
