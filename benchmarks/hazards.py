"""Simulated line lists from additive hazards. They share no code with the fit, and are not of its form.

Children are twice as susceptible and 1.5 times as infectious, and a vaccine halves the hazard. The serial interval is a
log-normal with a mean of 3.5 days.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import lognorm

TRUTH = {
    ("susceptibility", "child"): 2.0,
    ("susceptibility", "vaccinated"): 0.5,
    ("infectivity", "child"): 1.5,
}
TRUTH |= {("infectivity", "vaccinated"): 1.0}
HOME, WORK = 0.22, 0.041  # the hazard that an adult case adds, over all their days
IN_A_TOWN = {"home": HOME, "work": WORK}
COLUMNS = {"onset": "onset", "entry": "entry", "exit": "exit"}
_BY_LAG = np.diff(
    lognorm.cdf(np.r_[0, np.arange(1.5, 100)], 0.45, scale=3.5 / np.exp(0.45**2 / 2)), prepend=0
)
Study = dict[str, Any]  # the arguments of `ContactData.from_tables`


def _people(rng: np.random.Generator, homes: int) -> pd.DataFrame:
    home = np.arange(homes).repeat(rng.choice([3, 4, 5], homes))
    child, vaccinated = 1 * (rng.random((2, len(home))) < 0.4)
    return pd.DataFrame({"id": range(len(home)), "home": home, "child": child, "vaccinated": vaccinated})


def spread(
    rng: np.random.Generator, people: pd.DataFrame, groups: dict[str, float], onset: np.ndarray, days: range
) -> np.ndarray:
    """Everyone's onset after these days, or inf. `groups` has the hazard that an adult case adds in each."""
    own = (2.0 ** people["child"] * 0.5 ** people["vaccinated"]).to_numpy()
    strength, groups = (
        1.5 ** people["child"].to_numpy(),
        [(people[k].to_numpy(), v) for k, v in groups.items()],
    )
    for day in days:
        force = strength * _BY_LAG[np.clip(day - onset, 0, 99).astype(int)]
        hazard = own * (0.001 + sum(total * np.bincount(group, force)[group] for group, total in groups))
        onset = np.where(np.isinf(onset) & (rng.random(len(onset)) < -np.expm1(-hazard)), day, onset)
    return onset


def _study(people: pd.DataFrame, onset: np.ndarray, share: list[str], entry: Any, days: int) -> Study:
    onset = np.where(onset <= days, onset + entry, np.nan)
    return {"people": people.assign(onset=onset, entry=entry, exit=entry + days), "share": share} | COLUMNS


def households(seed: int, homes: int = 400, attack: float = 0.15, recruiting: int = 120) -> Study:
    """Each home is enrolled by an index case, on one of so many days, and followed for 21."""
    rng = np.random.default_rng(seed)
    people = _people(rng, homes)
    index = np.where(people["home"].duplicated(), np.inf, 0)
    onset = spread(rng, people, {"home": -np.log1p(-attack)}, index, range(1, 22))
    return _study(people, onset, ["home"], rng.integers(0, recruiting + 1, homes)[people["home"]], 21)


def without_entry(seed: int, homes: int = 300) -> Study:
    study = households(seed, homes)
    return study | {"people": study["people"].drop(columns=["entry", "exit"]), "entry": None, "exit": None}


def town(seed: int, homes: int = 300, days: int = 20, delay: float = 0.0) -> Study:
    """Homes, and workplaces of 12. One in 75 starts ill. Each case is reported after a Poisson `delay`."""
    rng = np.random.default_rng(seed)
    people = _people(rng, homes)
    people["work"] = rng.permutation(len(people)) // 12
    first = np.where(rng.permutation(len(people)) < len(people) / 75, 0, np.inf)
    onset = spread(rng, people, IN_A_TOWN, first, range(1, days + 1))
    study = _study(
        people,
        np.where(onset + rng.poisson(delay, len(onset)) <= days, onset, np.inf),
        ["home", "work"],
        0,
        days,
    )
    study["people"].attrs["true_onset"] = tuple(onset)
    return study


def school(seed: int, pupils: int) -> Study:
    """One group, in which a case infects about 1.2 others at first."""
    rng = np.random.default_rng(seed)
    people = _people(rng, pupils // 3).iloc[:pupils].assign(home=0).rename(columns={"home": "school"})
    first = np.where(rng.permutation(pupils) < pupils / 200, 0, np.inf)
    onset = spread(rng, people, {"school": 0.8 / pupils}, first, range(1, 61))
    return _study(people, onset, ["school"], 0, 60)


def meal(seed: int, homes: int = 150, share: float = 0.4, recorded: bool = False) -> Study:
    """Nothing spreads. This share of homes eat one bad meal on day 10, and half of their members fall ill."""
    rng = np.random.default_rng(seed)
    people = _people(rng, homes)
    n = len(people)
    ate = (rng.random(homes) < share)[people["home"]]
    poisoned, people = ate & (rng.random(n) < 0.5), people.assign(ate=1 * ate) if recorded else people
    onset = np.where(poisoned, 10 + np.ceil(rng.lognormal(np.log(4), 0.4, n)), np.inf)
    return _study(people, np.minimum(onset, np.ceil(rng.exponential(2_000, n))), ["home"], 0, 40)


def no_spread(seed: int, homes: int = 300) -> Study:
    """Everyone falls ill by themselves, over 100 days."""
    rng = np.random.default_rng(seed)
    people = _people(rng, homes)
    return _study(
        people, spread(rng, people, {}, np.full(len(people), np.inf), range(1, 101)), ["home"], 0, 100
    )
