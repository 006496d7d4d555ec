"""Hospital tables after checking, with admissions as row positions and dates as day numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

OPEN = 2**23  # the day on which something that has not happened yet happens: later than any date


@dataclass(frozen=True, eq=False, kw_only=True)
class Records:
    """In every table but the first two, `who` is a row of `admissions`. A table not given is empty."""

    admissions: pd.DataFrame  # id, patient, admitted, discharged (or OPEN), age
    traits: pd.DataFrame  # what is known on admission: one row per admission, numbers or text
    rooms: pd.DataFrame  # who, start, end, ward, place (a number, or −1 for none)
    drugs: pd.DataFrame  # who, day, name, nurse
    events: pd.DataFrame  # who, day, name
    labs: pd.DataFrame  # who, day, time, name, value
    tests: pd.DataFrame  # who, day, result; at most one per admission and day
    last_day: int  # of any record
    simulated: bool
    notes: tuple[str, ...]


def as_dates(days: np.ndarray) -> np.ndarray:
    """Day numbers as dates, with OPEN as missing."""
    return np.where(days == OPEN, np.datetime64("NaT", "s"), days.astype("datetime64[D]"))


def as_key(who: np.ndarray | pd.Series, day: np.ndarray | pd.Series) -> np.ndarray:
    """One integer per pair, which sorts by admission and then by day."""
    return np.asarray(who, dtype=np.int64) * (4 * OPEN) + np.asarray(day, dtype=np.int64)
