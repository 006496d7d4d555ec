"""Wards with hidden carriage, simulated without the package's code, and not quite by its model.

Stays are log-normal, and carriage lasts a gamma time, where the model's is geometric. Each day's events are drawn
carrier by carrier, so the true source of each acquisition is known.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import pals_pyro as pals

OUTSIDE, PER_CARRIER, ON_ANTIBIOTICS = 0.002, 0.004, 2.0
ON_ADMISSION, DURATION, SENSITIVITY, SWABBED = 0.1, 60.0, 0.75, 0.9


class Wards(NamedTuple):
    tables: dict[str, pd.DataFrame]  # the keywords of `from_tables`
    truth: pd.DataFrame  # `carrying` and `caught`, by id and time
    sources: pd.Series  # by the id of each patient who caught it: the first carrier's id, or "outside"

    @property
    def data(self) -> pals.ContactData:
        return pals.ContactData.from_tables(**self.tables)

    @property
    def first_positive_after_48_hours(self) -> int:
        tests, admitted = self.tables["tests"], self.tables["stays"].set_index("id")["start"]
        first = tests[tests["result"] == 1].groupby("id")["time"].min()
        return int((first - admitted[first.index] >= 2).sum())


def wards(
    seed: int, n_wards: int = 4, beds: int = 12, days: int = 300, per_carrier: float = PER_CARRIER
) -> Wards:
    rng, size = np.random.default_rng(seed), n_wards * beds
    ward, patient, start, end, clears = np.arange(size) // beds, *np.full((4, size), -1)
    treated, swabbed = np.zeros((2, size), bool)
    people, stays, tests, truth, sources = [], [], [], [], {}

    def lasts(count: int) -> np.ndarray:
        return np.ceil(rng.gamma(2.0, DURATION / 2, count))

    for day in range(days):
        new = np.flatnonzero(end < day)
        patient[new], start[new] = patient.max() + 1 + np.arange(len(new)), day
        end[new] = np.minimum(day + np.ceil(rng.lognormal(1.45, 0.7, len(new))) - 1, days - 1)
        treated[new], swabbed[new] = rng.random((2, len(new))) < [[0.3], [SWABBED]]
        # Someone who brings it in is part of the way through a spell, and long spells are likelier to be met.
        left = np.ceil(rng.gamma(3.0, DURATION / 2, len(new)) * rng.random(len(new)))
        clears[new] = np.where(rng.random(len(new)) < ON_ADMISSION, day + left, -1)
        people.append(np.column_stack([patient[new], treated[new]]))
        stays.append(np.column_stack([patient[new], ward[new], start[new], end[new]]))

        carrying = clears > day
        due = np.flatnonzero(swabbed & ((start == day) | (day % 7 == 0)))
        found = carrying[due] & (rng.random(len(due)) < SENSITIVITY)
        tests.append(np.column_stack([patient[due], np.full(len(due), day), found]))
        # Each carrier on the ward, and the outside, sends it after an exponential wait. The first within the day wins.
        rates = np.column_stack([per_carrier * carrying.reshape(n_wards, beds)[ward], np.full(size, OUTSIDE)])
        with np.errstate(divide="ignore"):
            waits = rng.exponential(size=rates.shape) / (
                rates * np.where(treated, ON_ANTIBIOTICS, 1.0)[:, None]
            )
        caught = ~carrying & (waits.min(axis=1) < 1)
        for bed in np.flatnonzero(caught):
            by = waits[bed].argmin()
            sources.setdefault(patient[bed], "outside" if by == beds else patient[ward[bed] * beds + by])
        clears[caught] = day + 1 + lasts(caught.sum())
        truth.append(np.column_stack([patient, np.full(size, day), carrying, caught]))

    def table(rows: list[np.ndarray], *columns: str) -> pd.DataFrame:
        return pd.DataFrame(np.vstack(rows), columns=list(columns))

    tables = {
        "people": table(people, "id", "antibiotics"),
        "stays": table(stays, "id", "place", "start", "end"),
        "tests": table(tests, "id", "time", "result"),
    }
    by_time = table(truth, "id", "time", "carrying", "caught").set_index(["id", "time"]).sort_index()
    return Wards(tables, by_time, pd.Series(sources, dtype=object))
