"""Who shared a room or a nurse with each main patient, and which view of them counts."""

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._studies.hospital.records import Records


def room_days(records: Records) -> pd.DataFrame:
    """Each (who, day, place) once. A patient who moves is in both rooms that day."""
    stays = records.rooms[records.rooms["place"] >= 0]
    k, day = expand(stays["start"].to_numpy(), np.minimum(stays["end"].to_numpy(), records.last_day) + 1)
    return stays[["who", "place"]].iloc[k].assign(day=day).drop_duplicates(ignore_index=True)


def nurse_days(records: Records) -> pd.DataFrame:
    """Each (who, day, place) once, where the place is a nurse who gave a drug during the admission."""
    drugs = records.drugs
    stay = records.admissions[["admitted", "discharged"]].to_numpy()[drugs["who"].to_numpy()]
    given = drugs[drugs["nurse"].notna() & drugs["day"].between(stay[:, 0], stay[:, 1])]
    return given[["who", "day"]].assign(place=pd.factorize(given["nurse"])[0]).drop_duplicates()


def find_contacts(
    records: Records, presence: pd.DataFrame, main: np.ndarray, cutoff: np.ndarray, test_days: int
) -> pd.DataFrame:
    """One row per main patient and neighbour who shared a place by the main patient's cut-off.

    Returns
    -------
    pandas.DataFrame
        `target` and `who` (the neighbour), the `days` they shared, and the neighbour's view: the `day` on
        which it is cut and the test `result` that it carries, or NaN.
    """
    who = presence["who"].to_numpy()
    at_risk = presence[main[who] & (presence["day"].to_numpy() <= cutoff[who])]
    met = at_risk.rename(columns={"who": "target"}).merge(presence, on=["day", "place"])
    # A patient discharged and readmitted on one day has two admissions in the same room.
    patient = pd.factorize(records.admissions["patient"])[0]
    met = met[patient[met["target"].to_numpy()] != patient[met["who"].to_numpy()]]
    pairs = met.groupby(["target", "who"], as_index=False).agg(day=("day", "max"), days=("day", "nunique"))

    # Every contact soon after a test shares the view of the test's own day. So a test is one spreader row,
    # and one observation, however many people the patient met; and it never reaches an earlier contact.
    pairs = pd.merge_asof(
        pairs.sort_values("day"),
        records.tests.assign(tested=records.tests["day"]).sort_values("day"),
        on="day",
        by="who",
        tolerance=test_days - 1,
    )
    pairs["day"] = pairs.pop("tested").fillna(pairs["day"]).astype(np.int64)
    return pairs.sort_values(["target", "who"], ignore_index=True)
