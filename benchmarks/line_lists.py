"""Simulated studies of varied shape, as the tables that a user would bring. Nothing is wrong with any of them.

Each shape returns the arguments of `ContactData.from_tables`. The outbreaks share no code with the package.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Study = dict[str, Any]
Rng = np.random.Generator
_SYLLABLES = ["ba", "do", "fi", "ku", "le", "mo", "na", "pe", "ri", "su", "ta", "vo"]


def residents(rng: Rng, n: int) -> pd.DataFrame:
    """People in households, which are numbered or named through all the sites, in sorted or shuffled rows."""
    sizes = 1 + rng.negative_binomial(rng.choice([2, 4, 50]), 0.5, n) * rng.uniform(0.05, 1)
    sizes = np.ceil(sizes * rng.uniform(2.5, 5) / sizes.mean()).astype(int)
    home = np.repeat(np.arange(n), sizes)[:n]
    names = ["".join(_SYLLABLES[k // 12**place % 12] for place in range(3)).title() for k in home]
    labels = [home + 1, [f"H{k:03}" for k in home], names][rng.integers(3)]
    site = np.array(list("ABCDE"))[home * rng.integers(1, 6) // (home.max() + 1)]
    people = pd.DataFrame({"id": [f"P{k}" for k in range(n)], "site": site, "household": labels})
    people = people.assign(age=rng.integers(0, 90, n), sex=rng.choice(["F", "M"], n))
    order = [[], ["sex"], ["age"], ["site", "sex"]][rng.integers(4)]
    return people.sort_values(order, kind="stable", ignore_index=True) if order else people


def outbreak(rng: Rng, groups: Any, days: float) -> np.ndarray:
    """The time of each onset, or NaN: a wave from outside, and chains within each group."""
    group = pd.factorize(np.asarray(groups))[0]
    n, shape = len(group), rng.choice([1, 2, 4])
    onset = np.where(rng.random(n) < rng.uniform(0.08, 0.25), days * rng.beta(shape, shape, n), np.inf)
    spreading, interval = np.isfinite(onset), rng.uniform(2.5, 7)
    while spreading.any():
        case = np.flatnonzero(spreading)[onset[spreading].argmin()]
        others = np.flatnonzero(group == group[case])
        caught = others[rng.random(len(others)) < min(0.25, 1 / len(others))]
        times = onset[case] + rng.gamma(4, interval / 4, len(caught))
        spreading[caught[times < onset[caught]]] = True
        onset[caught], spreading[case] = np.minimum(onset[caught], times), False
    return np.where(onset <= days, onset, np.nan)


def on_calendar(start: pd.Timestamp, days: Any) -> pd.Series:
    return pd.Series(start + pd.to_timedelta(np.floor(days), unit="D"))


def some_day(rng: Rng) -> pd.Timestamp:
    return pd.Timestamp("2019-01-01") + pd.Timedelta(days=int(rng.integers(1500)))


def households(rng: Rng, n: int, start: pd.Timestamp | None = None, days: int | None = None) -> Study:
    people = residents(rng, n)
    onset = outbreak(rng, people["household"], days or rng.choice([20, 60, 150, 400]))
    people["onset"] = on_calendar(start or some_day(rng), onset)
    return {"people": people, "onset": "onset", "share": ["household"]}


def day_numbers(rng: Rng, n: int) -> Study:
    people, days = residents(rng, n), rng.choice([12, 30, 53, 120, 365])
    people["onset"] = np.floor(outbreak(rng, people["household"], days)) + rng.choice([0, 1, 100])
    return {"people": people, "onset": "onset", "share": ["household"]}


def seasons(rng: Rng, n: int) -> Study:
    """Two to four winters, with one cohort throughout or new households in each."""
    people = residents(rng, n)
    home, winters = pd.factorize(people["household"])[0], rng.integers(2, 5)
    winter = rng.choice(winters, n, p=rng.dirichlet(np.full(winters, 3)))[home]
    starts = 365 * np.arange(winters) + rng.integers(0, 45, winters)
    start, days, design = pd.Timestamp("2018-11-15"), rng.choice([45, 90, 130]), rng.integers(3)
    onsets, began = np.array([each + outbreak(rng, home, days) for each in starts]), starts[winter]
    people["onset"] = on_calendar(start, onsets[winter, np.arange(n)] if design else np.fmin.reduce(onsets))
    study = {"people": people, "onset": "onset", "share": ["household"]}
    if design < 2:
        return study
    people["entry"], people["exit"] = on_calendar(start, began - 1), on_calendar(start, began + days)
    return study | {"entry": "entry", "exit": "exit"}


def index_cases(rng: Rng, n: int) -> Study:
    """Each household is followed for two weeks from its first case, over up to three years."""
    people = residents(rng, n)
    home = pd.factorize(people["household"])[0]
    began, start = rng.integers(0, rng.choice([90, 1000]), n)[home], some_day(rng)
    onset = np.where(people["household"].duplicated(), 1 + outbreak(rng, home, 13), 0)
    times = {"onset": began + onset, "entry": began, "exit": began + 14}
    people = people.assign(**{name: on_calendar(start, days) for name, days in times.items()})
    return {"people": people, "share": ["household"]} | {name: name for name in times}


def big_school(rng: Rng, n: int) -> Study:
    """Most children go to one school, and the others to none, or to a few small ones."""
    study, small = households(rng, n), rng.choice([0, 3, 12])
    school = np.where(rng.random(n) < (0.6 if small else 1), 0, rng.integers(1, small + 2, n))
    names = [f"S{k + 1}" if n % 2 else f"{_SYLLABLES[k % 12].title()}ton School" for k in school]
    study["people"]["school"] = pd.Series(names).where(study["people"]["age"] < 40)
    return study | {"share": ["household", "school"]}


def workplaces(rng: Rng, n: int) -> Study:
    """Their sizes have a long tail."""
    study, weights = households(rng, n), rng.lognormal(0, 1, max(3, n // 15))
    works = pd.Series(rng.choice(len(weights), n, p=weights / weights.sum())).map("W{}".format)
    study["people"]["workplace"] = works.where(study["people"]["age"].between(18, 65))
    return study | {"share": ["household", "workplace"]}


def weekly_visits(rng: Rng, n: int) -> Study:
    study = households(rng, n, days=rng.choice([60, 150, 400]))
    onset = study["people"]["onset"]
    onset = onset - pd.to_timedelta(onset.dt.day_of_week, unit="D")
    study["people"]["onset"] = onset.dt.strftime("%G-W%V") if rng.random() < 0.5 else onset
    return study | {"period": 7}


def clinic_days(rng: Rng, n: int) -> Study:
    """Onsets are recorded with the time of day, in UTC, and those of a weekend on the Monday."""
    study = households(rng, n)
    onset = study["people"]["onset"]
    late = np.where(onset.dt.day_of_week > 4, 7 - onset.dt.day_of_week, 0) + rng.integers(8, 19, n) / 24
    study["people"]["onset"] = (onset + pd.to_timedelta(late, unit="D")).dt.strftime("%Y-%m-%dT%H:%M:00Z")
    return study | {"period": rng.choice([0.5, 1])}


def meetings(rng: Rng, n: int) -> Study:
    start, days = some_day(rng), rng.choice([8, 60])
    study = households(rng, n, start, days)
    met = pd.DataFrame(rng.choice(study["people"]["id"], (4 * n, 2)), columns=["source", "target"])
    met["date"] = on_calendar(start, rng.uniform(-10, days, 4 * n))
    return study | {"contacts": met, "contact_start": "date"}


def ward_stays(rng: Rng, n: int) -> Study:
    """Most patients come through one admissions unit to the bays of a few wards. Some are still there."""
    start, days = some_day(rng), rng.choice([30, 90, 300])
    came, length = np.floor(rng.uniform(0, days, n)), np.ceil(rng.lognormal(1.8, 0.7, n))
    left = np.where(came + length > days, np.nan, came + length)
    ward, rows, bays = rng.choice(["East", "West", "North"], n), [], rng.integers(2, 7)
    for k in range(n):
        moves = np.unique(np.append(came[k], came[k] + rng.integers(0, length[k], 2)))
        moves = moves[moves <= days]
        for begin, end in zip(moves, [*moves[1:], left[k]], strict=True):
            is_new = begin == came[k] and len(moves) > 1
            place = (
                ("Admissions", "Admissions unit") if is_new else (ward[k], f"Bay {1 + rng.integers(bays)}")
            )
            rows.append((f"P{k}", *place, begin, end))
    stays = pd.DataFrame(rows, columns=["id", "ward", "place", "start", "end"])
    stays[["start", "end"]] = stays[["start", "end"]].apply(lambda each: on_calendar(start, each))
    onset = came + np.ceil(rng.exponential(30, n))
    times = {"onset": np.where(onset <= np.fmin(left, days), onset, np.nan), "entry": came, "exit": left}
    people = residents(rng, n)[["age", "sex"]].assign(id=[f"P{k}" for k in range(n)])
    people = people.assign(**{name: on_calendar(start, each) for name, each in times.items()})
    return {"people": people, "stays": stays} | {name: name for name in times}


SHAPES: list[Callable[[Rng, int], Study]] = [
    households,
    day_numbers,
    seasons,
    index_cases,
    big_school,
    workplaces,
    weekly_visits,
    clinic_days,
    meetings,
    ward_stays,
]


def clean_study(seed: int, n: int | None = None) -> Study:
    """The shapes take turns. By default a study has 30 to 1,000 people."""
    rng = np.random.default_rng(seed)
    return SHAPES[seed % len(SHAPES)](rng, n or int(np.exp(rng.uniform(np.log(30), np.log(1000)))))
