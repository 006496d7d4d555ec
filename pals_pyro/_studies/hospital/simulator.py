"""Simulated hospital records, as the tables that a hospital would export."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._errors import require_count
from pals_pyro._io.writing import output_folder, write_table
from pals_pyro._progress import progress_bar
from pals_pyro._studies.hospital import wards as rates
from pals_pyro._studies.hospital.wards import NEVER, Wards

FULL_SIZE = 50_000  # admissions, of which about 20,000 are main patients
_FULL_WARDS = 13
_FIRST_DAY = np.datetime64("2012-05-01", "s")
# Lab: (mean, change per unit of frailty, noise).
_LABS = {
    "albumin": (3.7, -0.35, 0.4),
    "creatinine": (1.2, 0.2, 0.25),
    "white_cells": (9.0, 1.0, 2.0),
    "sodium": (139.0, 0.0, 3.0),
}
# Condition, recorded on admission: (log odds, change per unit of frailty).
_HISTORY = {"diabetes": (-1.3, 0.4), "kidney_disease": (-2.2, 0.9), "cancer": (-2.0, 0.5)}
# Procedure: (log odds per day, change per unit of frailty).
_PROCEDURES = {"surgery": (-3.2, -0.1), "x_ray": (-2.3, 0.1), "feeding_tube": (-5.0, 0.8)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedHospital:
    """Simulated hospital tables. Pass the object, or the folder it was saved in, to `cohort`.

    Attributes
    ----------
    admissions, rooms, drugs, events, labs, tests : pandas.DataFrame
        What the hospital would record; see `cohort`. The column `simulated` of `admissions` keeps every
        result made from them labelled.
    truth : pandas.DataFrame
        What it would not, per admission: `carrier`, `imported` (a carrier on arrival), and the dates
        `carrier_from` and `ill_from`.
    """

    admissions: pd.DataFrame
    rooms: pd.DataFrame
    drugs: pd.DataFrame
    events: pd.DataFrame
    labs: pd.DataFrame
    tests: pd.DataFrame
    truth: pd.DataFrame

    def save(self, folder: str | Path) -> Path:
        """Write each table to `folder` as NAME.csv, and return the folder."""
        with output_folder(folder) as staging:
            for table in fields(self):
                write_table(getattr(self, table.name), staging / f"{table.name}.csv")
        return Path(folder).expanduser()

    def __repr__(self) -> str:
        return (
            f"SimulatedHospital({len(self.admissions):,} admissions, "
            f"{self.truth['carrier'].sum():,} carriers, "
            f"{len(self.tests):,} tests, {self.tests['result'].sum():,} positive)"
        )


def simulate_hospital(
    admissions: int = FULL_SIZE, *, seed: int = 0, progress: bool | None = None
) -> SimulatedHospital:
    """Simulate a hospital's records while a pathogen spreads through roommates, surfaces and nurses.

    Parameters
    ----------
    admissions : int
        All admissions, at least 100. About 40% become main patients. The default is the size of the paper's
        study: two years and about 20,000 main patients. A smaller hospital has fewer wards and fewer days.
    seed : int
    progress : bool, optional
        By default a bar is drawn on a terminal only.
    """
    admissions = require_count("admissions", admissions, 100)
    seed = require_count("seed", seed, 0)
    rng = np.random.default_rng(seed)
    wards = Wards(admissions, max(1, round(_FULL_WARDS * np.sqrt(admissions / FULL_SIZE))), rng)
    with progress_bar("Simulating admissions", admissions, progress) as advance:
        while (before := wards.n_admitted) < admissions:
            wards.run_day()
            for _ in range(wards.n_admitted - before):
                advance()
    return _tables(wards, rng)


def _dates(days: np.ndarray, hours: Any = 0) -> np.ndarray:
    stamps = _FIRST_DAY + (24 * days + hours).astype("timedelta64[h]")
    return np.where(days == NEVER, np.datetime64("NaT", "s"), stamps)


def _names(prefix: str, numbers: np.ndarray) -> np.ndarray:
    return np.array([f"{prefix}{k + 1}" for k in range(numbers.max(initial=0) + 1)], dtype=object)[numbers]


def _records(who: np.ndarray, days: np.ndarray, hours: Any = 0, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"admission": _names("A", who), "date": _dates(days, hours), **columns})


def _tables(wards: Wards, rng: np.random.Generator) -> SimulatedHospital:
    log = {name: np.concatenate(rows).T for name, rows in wards.log.items()}
    ids = _names("A", np.arange(len(wards.patient)))
    discharged = np.where(wards.leaves < wards.day, wards.leaves, NEVER)  # some are still in at the end
    who, day = expand(wards.admitted, np.minimum(wards.leaves, wards.day))  # each night in hospital

    given_to, given_on, hour, drug, nurse = log["drugs"]
    tested, tested_on, result = log["tests"]
    return SimulatedHospital(
        admissions=pd.DataFrame(
            {
                "admission": ids,
                "patient": _names("P", wards.patient),
                "admitted": _dates(wards.admitted),
                "discharged": _dates(discharged),
                "age": wards.age,
                "sex": np.where(wards.female, "F", "M"),
                "simulated": 1,
            }
        ),
        rooms=_room_stays(log["rooms"], discharged),
        drugs=_records(given_to, given_on, hour, drug=np.array(rates.DRUGS)[drug], nurse=_names("N", nurse)),
        events=_events(wards, who, day, log["diarrhoea"], rng),
        labs=_labs(wards.frailty, who, day, rng),
        tests=_records(tested, tested_on, result=result),
        truth=pd.DataFrame(
            {
                "admission": ids,
                "carrier": (wards.carrier_from != NEVER).astype(int),
                "imported": wards.imported.astype(int),
                "carrier_from": _dates(wards.carrier_from),
                "ill_from": _dates(wards.ill_from),
            }
        ),
    )


def _room_stays(moves: np.ndarray, discharged: np.ndarray) -> pd.DataFrame:
    who, start, room = moves[:, np.argsort(moves[0], kind="stable")]
    moves_on = np.append(who[1:] == who[:-1], False)
    return pd.DataFrame(
        {
            "admission": _names("A", who),
            "ward": _names("W", room * rates.BEDS_PER_ROOM // rates.BEDS_PER_WARD),
            "room": _names("R", room),
            "start": _dates(start),
            "end": _dates(np.where(moves_on, np.roll(start, -1), discharged[who])),
        }
    )


def _events(
    wards: Wards, who: np.ndarray, day: np.ndarray, diarrhoea: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    charted = diarrhoea[:, rng.random(diarrhoea.shape[1]) < 0.6]
    parts = [
        _records(*charted, event="diarrhoea"),
        _records(np.flatnonzero(wards.care_home), wards.admitted[wards.care_home], event="from_care_home"),
    ]
    for name, (base, slope) in _HISTORY.items():
        luck = rng.random(len(wards.patient))[wards.patient]  # the same at each of a patient's admissions
        has = np.flatnonzero(luck < expit(base + slope * wards.frailty))
        parts.append(_records(has, wards.admitted[has], event=name))
    for name, (base, slope) in _PROCEDURES.items():
        done = rng.random(len(who)) < expit(base + slope * wards.frailty[who])
        parts.append(_records(who[done], day[done], event=name))
    return pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)


def _labs(frailty: np.ndarray, who: np.ndarray, day: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for name, (mean, slope, noise) in _LABS.items():
        drawn = rng.random(len(who)) < 0.35
        value = rng.normal(mean + slope * frailty[who[drawn]], noise).clip(0.1).round(2)
        parts.append(_records(who[drawn], day[drawn], lab=name, value=value))
    return pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)
