"""The paper's cohort: from a hospital's tables to one `ContactData` per network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.features.frames import SparseFeatures, take_rows
from pals_pyro._errors import PalsError, recorded_warnings, require_count, suggest, warn
from pals_pyro._io.tables import Source
from pals_pyro._io.words import Codes, Words
from pals_pyro._progress import progress_bar
from pals_pyro._studies.evaluate.columns import day_number
from pals_pyro._studies.hospital.networks import find_contacts, nurse_days, room_days
from pals_pyro._studies.hospital.reading import Conventions, read_records
from pals_pyro._studies.hospital.records import OPEN, Records, as_dates, as_key
from pals_pyro._studies.hospital.simulator import SimulatedHospital
from pals_pyro._studies.hospital.sources import find_tables
from pals_pyro._studies.hospital.study import Cohort
from pals_pyro._studies.hospital.views import Column, Fact, binary_features, cut_views, list_facts
from pals_pyro._studies.hospital.wards import DRUGS, TREATMENT


def cohort(
    admissions: Source | SimulatedHospital,
    *,
    rooms: Source | None = None,
    drugs: Source | None = None,
    events: Source | None = None,
    labs: Source | None = None,
    tests: Source | None = None,
    treatment: Sequence[str] | None = None,
    features: Sequence[str] = (),
    prediction_day: int = 5,
    min_age: int = 18,
    split: Any = None,
    test_days: int = 3,
    min_count: int = 10,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Codes | None = None,
    yes: Codes | None = None,
    no: Codes | None = None,
    progress: bool | None = None,
) -> Cohort:
    """Build the room and nurse networks, features and outcomes of the paper's hospital study.

    Each table is a path or a data frame. `tests` is needed, and `rooms` or `drugs`.

    Parameters
    ----------
    admissions : table, folder or simulated hospital
        Columns admission, admitted, discharged, age; optionally patient and sex. In a folder, each table is
        found by its name, such as rooms.csv.
    rooms : table, optional
        Columns admission, room, start, end; optionally ward.
    drugs : table, optional
        Columns admission, date, drug; and nurse, for the nurse network.
    events : table, optional
        Columns admission, date, event.
    labs : table, optional
        Columns admission, date, lab, value.
    tests : table
        Columns admission, date (when the result was known), result.
    treatment : sequence of str, optional
        Drugs that treat the infection. Only neighbour views show them.
    features : sequence of str
        More columns of `admissions` that are known on admission.
    prediction_day : int
        Predictions are made at the end of this day of the stay. The day of admission is day 1.
    min_age : int
    split : date, optional
        The first prediction date that is held out. By default the median.
    test_days : int
        For how many days, counting its own, a test gives the patient's spreader state.
    min_count : int
        A feature is kept if at least this many training admissions have it.
    columns : mapping, optional
        Your names for columns, such as ``{"admission": "hadm_id", "rooms.start": "intime"}``.
    date_order : {"dmy", "mdy"}, optional
    encoding : str, optional
    decimal : {"point", "comma"}, optional
    missing, yes, no : optional
        Your own codes for unknown, positive and negative, as for `ContactData.from_tables`.
    progress : bool, optional
        By default a bar is drawn on a terminal only.
    """
    prediction_day = require_count("prediction_day", prediction_day)
    min_age = require_count("min_age", min_age, 0)
    test_days = require_count("test_days", test_days)
    min_count = require_count("min_count", min_count)
    split_day = None if split is None else math.floor(day_number(split))
    given = {"rooms": rooms, "drugs": drugs, "events": events, "labs": labs, "tests": tests}
    sources = find_tables(admissions, given)
    with progress_bar("Building the cohort", 4, progress) as advance, recorded_warnings() as warned:
        style = Conventions(
            columns or {}, date_order, encoding, decimal, Words.of({"missing": missing, "yes": yes, "no": no})
        )
        records = read_records(sources, style, features=_listed(features), need_age=min_age > 0)
        advance()
        people = _people(records, prediction_day, min_age)
        main, cutoff = (people["role"] == "main").to_numpy(), people["cutoff"].to_numpy()
        split_day = _checked_split(cutoff[main], split_day)
        training = main & (cutoff < split_day)
        facts = list_facts(records)
        everyone = np.arange(len(people))
        views = cut_views(facts, everyone, cutoff, without=_treatment(records, treatment))
        own = binary_features(views, everyone, training, min_count)
        advance()
        networks = {}
        for name, presence in (("room", room_days(records)), ("nurse", nurse_days(records))):
            if len(pairs := find_contacts(records, presence, main, cutoff, test_days)):
                networks[name] = _network(records, people, own, facts, pairs, training, min_count)
            advance()
    if not networks:
        raise PalsError(
            "No main patient shares a room or a nurse with anyone. "
            "Give a rooms table, or a drugs table with a nurse column."
        )
    return _assemble(records, people, networks, split_day, tuple(dict.fromkeys(warned)))


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _people(records: Records, prediction_day: int, min_age: int) -> pd.DataFrame:
    """Per admission: its role, the cut-off of its main view, its outcome and the day that was known."""
    admissions = records.admissions
    discharged, age = admissions["discharged"].to_numpy(), admissions["age"].to_numpy()
    cutoff = admissions["admitted"].to_numpy() + min(prediction_day - 1, OPEN)
    positives = records.tests[records.tests["result"] == 1]
    first_positive = np.full(len(admissions), OPEN)
    np.minimum.at(first_positive, positives["who"].to_numpy(), positives["day"].to_numpy())
    known = np.minimum(first_positive, discharged)
    reasons = {
        "age unknown": np.isnan(age) & (min_age > 0),
        "too young": age < min_age,
        "short stay": (discharged <= cutoff) | (cutoff > records.last_day),
        "positive by the prediction day": first_positive <= cutoff,
    }
    role = np.select(list(reasons.values()), list(reasons), "main")
    if not (role == "main").any():
        counts = ", ".join(f"{why}: {count:,}" for why, count in pd.Series(role).value_counts().items())
        raise PalsError(f"Every admission is excluded ({counts}). Lower --prediction-day or --min-age.")
    return pd.DataFrame(
        {
            "role": role,
            "cutoff": np.minimum(cutoff, np.minimum(discharged, records.last_day)),
            "outcome": np.where(known == OPEN, np.nan, first_positive == known),
            "known": known,
        }
    )


def _checked_split(cutoffs: np.ndarray, split_day: int | None) -> int:
    first, last = cutoffs.min(), cutoffs.max()
    if split_day is None:
        return int(max(np.median(cutoffs), first + 1))
    if split_day <= first:
        dates = as_dates(np.array([split_day, first, last])).astype("datetime64[D]")
        raise PalsError(
            f"No main patient is predicted before the split, {dates[0]}. "
            f"Choose a date after {dates[1]}; the last prediction date is {dates[2]}."
        )
    return split_day


def _treatment(records: Records, treatment: Sequence[str] | None) -> set[str]:
    """The names of the facts that main views must not show."""
    given = list(records.drugs["name"].cat.categories)
    if treatment is None and records.simulated:
        return {f"drug:{DRUGS[TREATMENT]}"}
    if treatment is None and given:
        warn(
            "No treatment drugs were named, so treatment begun on suspicion can give the outcome away. "
            "Name them with --treatment A,B, or give --treatment '' (in Python, treatment=[]) for none."
        )
    names = [name.strip().casefold() for name in _listed(treatment or ())]
    for name in names:
        if name not in given:
            raise PalsError(f"The treatment {name!r} is not in the drugs table. {suggest(name, given)}")
    return {f"drug:{name}" for name in names}


def _network(
    records: Records,
    people: pd.DataFrame,
    own: SparseFeatures,
    facts: list[Fact],
    pairs: pd.DataFrame,
    training: np.ndarray,
    min_count: int,
) -> ContactData:
    """One network over every admission, with one spreader row per neighbour view."""
    _, first, view = np.unique(as_key(pairs["who"], pairs["day"]), return_index=True, return_inverse=True)
    who, day, result = (pairs[name].to_numpy()[first] for name in ("who", "day", "result"))
    target, ids = pairs["target"].to_numpy(), records.admissions["id"].to_numpy()
    days = sparse.csr_array((pairs["days"].to_numpy(), (target, view)), shape=(len(people), len(who)))
    day_of_stay = day - records.admissions["admitted"].to_numpy()[who] + 1
    columns = [*cut_views(facts, who, day), Column("day_of_stay", np.arange(len(who)), day_of_stay)]
    data = ContactData.from_arrays(
        own,
        days,
        people["outcome"],
        binary_features(columns, who, days.T @ training > 0, min_count),
        result,
        auxiliary=people["role"] != "main",
        spreader_person=who,
        contact_time=days,
        ids=ids,
    )
    names = ids[who] + "@" + day.astype("datetime64[D]").astype(str).astype(object)
    return replace(data, spreader_ids=pd.Index(names, name="view"))


def _assemble(
    records: Records,
    people: pd.DataFrame,
    networks: dict[str, ContactData],
    split_day: int,
    warnings: tuple[str, ...],
) -> Cohort:
    """Keep the main patients, and the others who are a contact in some network."""
    main = (people["role"] == "main").to_numpy()
    kept = main.copy()
    for data in networks.values():
        kept[data.spreader_person] = True
    extra = pd.DataFrame(
        {
            "patient_id": records.admissions["patient"],
            "prediction_date": as_dates(np.where(main, people["cutoff"], OPEN)),
            "outcome_date": as_dates(people["known"].to_numpy()),
            **({"simulated": 1} if records.simulated else {}),
        }
    )
    trimmed = {
        name: replace(
            data,
            ids=data.ids[kept],
            features=take_rows(data.features, kept),
            contacts=data.contacts[np.flatnonzero(kept)],
            outcome=data.outcome[kept],
            auxiliary=data.auxiliary[kept],
            spreader_person=(np.cumsum(kept) - 1)[data.spreader_person],
            extra=extra[kept].reset_index(drop=True),
            notes=warnings,
            _warnings=warnings,
        )
        for name, data in networks.items()
    }
    return Cohort(
        networks=trimmed,
        split=pd.Timestamp(np.datetime64(split_day, "D")),
        simulated=records.simulated,
        notes=(*records.notes, *warnings),
        roles=people["role"].set_axis(pd.Index(records.admissions["id"], name="id")),
        _tested=float(np.isin(np.flatnonzero(main), records.tests["who"]).mean()),
    )
