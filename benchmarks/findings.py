"""How often `diagnose` speaks up on simulated line lists, with a fault and without; and whether each remedy works."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks import hazards
from benchmarks.hazards import Study
from benchmarks.measure import header, row

SEEDS = range(20)
FAULTS: dict[str, tuple[str, Callable[[int], Study]]] = {
    "A town of 1,200, reported 3 days late": ("reporting_delay", partial(hazards.town, delay=3)),
    "A town of 600, reported 3 days late": ("reporting_delay", partial(hazards.town, homes=150, delay=3)),
    "300 enrolled homes, with no entry": ("default_entry", hazards.without_entry),
    "400 homes, in periods of 7 days": (
        "weekly_period",
        lambda seed: hazards.households(seed) | {"period": 7},
    ),
    "150 homes, two in five at one meal": ("shared_meal", hazards.meal),
    "400 homes, one in five at one meal": ("shared_meal", partial(hazards.meal, homes=400, share=0.2)),
    "300 homes, with no spread": ("no_exposure_evidence", hazards.no_spread),
}
CLEAN: dict[str, Callable[[int], Any]] = {
    "200 homes, a case infects 15%": partial(hazards.households, homes=200),
    "400 homes, 15%": hazards.households,
    "400 homes, 50%": partial(hazards.households, attack=0.5),
    "400 homes, 15%, all enrolled on one day": partial(hazards.households, recruiting=0),
    "A town of 300 homes, for 20 days": hazards.town,
    "The same, for 40 days": partial(hazards.town, days=40),
    "`simulate`'s 1,000 people, whose risk falls at the end": lambda seed: (
        pals.simulate(1_000, contacts=8, periods=40, seed=seed).data
    ),
}


def fitted(study: Study | pals.ContactData) -> tuple[pals.Fit, pals.ContactData]:
    warnings.simplefilter("ignore", pals.PalsWarning)
    data = study if isinstance(study, pals.ContactData) else pals.ContactData.from_tables(**study)
    return pals.PALS("any").fit(data), data


def codes(make: Callable[[int], Study], seed: int) -> tuple[tuple[str, ...], bool]:
    """The findings, and whether the draws failed their check."""
    fit = fitted(make(seed))[0]
    return fit.diagnose().codes, fit.summary().attrs["importance_check"] != "passed"


def tally(make: Callable[[int], Study]) -> tuple[Counter[str], int, int]:
    found, failed = zip(*Parallel(-1)(delayed(codes)(make, seed) for seed in SEEDS), strict=True)
    return Counter(code for each in found for code in each), sum(map(bool, found)), sum(failed)


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"`{code}` {n}" for code, n in counts.most_common()) or "none"


def late_reports(seed: int) -> list[float]:
    """Next week's cases, true and forecast. Then a case's chance at home: from all, as reported, and mended."""
    study, rng = hazards.town(seed, delay=3), np.random.default_rng(seed)
    (fit, data), people = fitted(study), study["people"]
    futures = [
        hazards.spread(rng, people, hazards.IN_A_TOWN, np.array(people.attrs["true_onset"]), range(21, 28))
        for _ in range(50)
    ]
    advice = "".join(each.advice for each in fit.diagnose() if each.code == "reporting_delay")
    last = int(found[1]) if (found := re.search(r"later than (\d+)", advice)) else 20
    mended, (whole, complete) = (
        fitted(study | {"people": people.assign(exit=last)})[0],
        fitted(hazards.town(seed)),
    )
    at_home = [each.transmission().loc["infects_contact: home", "estimate"] for each in (whole, fit, mended)]
    truth = np.mean([((each > 20) & (each < 28)).sum() for each in futures])
    return [
        truth,
        whole.forecast(complete).sum(),
        fit.forecast(data).sum(),
        fit.forecast(data, complete=True).sum(),
        *at_home,
    ]


def enrolment(seed: int) -> list[float]:
    """The vaccine's effectiveness: with the true follow-up, with none, and from each home's first onset."""
    studies = (
        hazards.households(seed, 300),
        hazards.without_entry(seed),
        hazards.without_entry(seed) | {"entry": "first-onset"},
    )
    return [
        1 - fitted(each)[0].effects().loc[("susceptibility", "vaccinated"), "estimate"] for each in studies
    ]


def periods(seed: int) -> list[float]:
    fits = (fitted(hazards.households(seed) | {"period": period})[0] for period in (7, 1))
    return [fit.transmission().loc["serial_interval", "estimate"] for fit in fits]


def meal_as_a_feature(seed: int) -> bool:
    study = hazards.meal(seed, recorded=True)
    return "appears to spread" not in str(fitted(study)[0])


def remedies() -> None:
    def over_seeds(measure: Callable[[int], object]) -> np.ndarray:
        return np.array(Parallel(-1)(delayed(measure)(seed) for seed in SEEDS[:10]))

    late, (true_entry, none, first), (weekly, daily) = (
        over_seeds(late_reports),
        *(over_seeds(k).mean(axis=0) for k in (enrolment, periods)),
    )
    truth, whole, forecast, unaware, *at_home = late.mean(axis=0)
    header("Mean of 10 studies", "Right", "With the fault", "With the remedy")
    error = np.abs(late[:, 1:4] / late[:, :1] - 1).mean(axis=0)
    row(
        "Next week's cases",
        f"{truth:.0f}; from all reports {whole:.0f} ({error[0]:.0%} off)",
        f"{unaware:.0f} ({error[2]:.0%} off)",
        f"{forecast:.0f} ({error[1]:.0%} off)",
    )
    row("Late reports: a case infects at home", *(f"{each:.1%}" for each in at_home))
    row("No entry: vaccine effectiveness", *(f"{each:.0%}" for each in (true_entry, none, first)))
    row("Weekly periods: serial interval", 3.5, f"{weekly:.1f}", f"{daily:.1f}")
    row(
        "The meal as a feature: claims no spread",
        "10 of 10",
        "",
        f"{over_seeds(meal_as_a_feature).sum()} of 10",
    )


def main() -> None:
    header("Study with a fault", "Its finding", f"Raised, of {len(SEEDS)}", "Other findings")
    for name, (code, make) in FAULTS.items():
        counts = tally(make)[0]
        row(name, f"`{code}`", counts.pop(code, 0), listed(counts))
    header("Clean study", f"Any finding, of {len(SEEDS)}", "Findings", "Draws failed their check")
    for name, make in CLEAN.items():
        counts, any_found, failed = tally(make)
        row(name, any_found, listed(counts), failed)
    remedies()
