"""How often the checks on reading speak up: on simulated data that have the fault, and on data that do not."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks import line_lists
from benchmarks.line_lists import Study
from benchmarks.measure import header, row
from pals_pyro._io.outliers import outlying_dates, outlying_numbers, swapped_dates

SIZES = (30, 100, 1000)
RUNS, CLEAN_STUDIES = 200, (100, 2000)
Check = Callable[[np.random.Generator, int], bool]


def said(study: Study) -> str:
    """The warnings that reading a study gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pals.ContactData.from_tables(**study)
    return "\n".join(str(each.message) for each in caught)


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
        people = pd.DataFrame({"id": range(n), "y": data.outcome})
        return "give away" in said({"people": people, "contacts": pairs, "outcome": "y"})

    return check


def numbers(draw: Callable[[np.random.Generator, int], np.ndarray], *codes: float) -> Check:
    return lambda rng, n: bool(outlying_numbers(np.append(draw(rng, n - len(codes)), codes)).any())


def dates(days: int, fault: str = "") -> Check:
    def check(rng: np.random.Generator, n: int) -> bool:
        seen = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, days, n), unit="D"))
        typed = ((seen.dt.day > 12) & (fault == "Excel")).to_numpy()
        if fault in ("Excel", "swapped"):
            seen = seen.map(lambda day: day.replace(month=day.day, day=day.month) if day.day <= 12 else day)
        elif fault == "year":
            seen[0] = pd.Timestamp("2023-01-10")
        return bool(outlying_dates(seen.to_numpy()).any() or swapped_dates(seen.to_numpy(), typed).any())

    return check


def line_list(fault: Callable[[pd.DataFrame], dict[str, object]], sign: str) -> Check:
    """Households in a 60-day outbreak that runs over the new year, with the columns that `fault` changes."""

    def check(rng: np.random.Generator, n: int) -> bool:
        study = line_lists.households(rng, n, pd.Timestamp("2020-11-25"), 60)
        return sign in said(study | {"people": study["people"].assign(**fault(study["people"]))})

    return check


def old_year(people: pd.DataFrame, last: str) -> dict[str, object]:
    onset = people["onset"]
    return {"onset": onset.mask(onset.between("2021-01-01", last), onset - pd.DateOffset(years=1))}


def restarted(people: pd.DataFrame) -> dict[str, object]:
    """Households numbered from 1 in each of three sites."""
    number, site = np.divmod(pd.factorize(people["household"])[0], 3)
    return {"household": number + 1, "site": site}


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
    "Onsets moved to their Monday": line_list(
        lambda people: {"onset": people["onset"].dt.to_period("W").dt.start_time}, "to the week"
    ),
    "Onsets moved to the first of their month": line_list(
        lambda people: {"onset": people["onset"].dt.to_period("M").dt.start_time}, "to the month"
    ),
    "Onsets as year-and-week numbers": line_list(
        lambda people: {"onset": people["onset"].dt.strftime("%G%V")}, "a year and a"
    ),
    "Onsets as week numbers that wrap": line_list(
        lambda people: {"onset": people["onset"].dt.strftime("%V")}, "wrap"
    ),
    "Onsets of 1 to 10 January with the old year": line_list(
        lambda people: old_year(people, "2021-01-10"), "year"
    ),
    "All January's onsets with the old year": line_list(
        lambda people: old_year(people, "2021-01-31"), "year"
    ),
    "A fifth of the households given as `refused`": line_list(
        lambda people: {"household": people["household"].astype(str).mask(people.index % 5 == 0, "refused")},
        "far larger",
    ),
    "Households numbered afresh in each of three sites": line_list(restarted, "site+household"),
}


def share_that_warn(check: Check, n: int) -> float:
    return float(np.mean([check(np.random.default_rng(seed), n) for seed in range(RUNS)]))


def clean_studies() -> None:
    """Every warning here is a false alarm."""
    warned = np.array(
        Parallel(-1)(
            delayed(lambda seed: bool(said(line_lists.clean_study(seed))))(seed)
            for seed in range(max(CLEAN_STUDIES))
        )
    ).reshape(-1, len(line_lists.SHAPES))
    header("Clean studies", *(f"Warned, of the first {total:,}" for total in CLEAN_STUDIES))
    for shape, each in zip(line_lists.SHAPES, warned.T, strict=True):
        row(shape.__name__, *(each[: total // warned.shape[1]].sum() for total in CLEAN_STUDIES))


def main() -> None:
    header("Data", *(f"{n:,} people" for n in SIZES))
    for name, check in CHECKS.items():
        shares = Parallel(-1)(delayed(share_that_warn)(check, n) for n in SIZES)
        row(name, *(f"{share:.1%}".replace(".0%", "%") for share in shares))
    clean_studies()
