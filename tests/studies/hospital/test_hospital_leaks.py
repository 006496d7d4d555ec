"""No view may depend on a record dated after its cut-off."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pals_pyro as pals
from pals_pyro._studies.hospital.reading import COLUMNS, Conventions, read_records
from pals_pyro._studies.hospital.views import cut_views, list_facts

START = pd.Timestamp("2012-05-01")
DAY = pd.Timedelta(days=1)


@cache
def hospital():
    simulated = pals.simulate_hospital(300, seed=0)
    tables = {name: getattr(simulated, name) for name in COLUMNS}
    # Far more tests than the simulator orders, so that many views carry one.
    tested = tables["drugs"].sample(250, random_state=0)[["admission", "date"]]
    return tables | {"tests": tested.assign(result=(np.arange(250) % 4 == 0).astype(int))}


def rewrite_future(tables, today, seed):
    """Drop, move, alter and add records after `today`, in every table."""
    rng, tomorrow = np.random.default_rng(seed), today + DAY

    def later(dates):
        """Other future dates, or still missing, for those that are not past."""
        return dates.where(dates < tomorrow, tomorrow + rng.integers(0, 9, len(dates)) * DAY)

    admissions = tables["admissions"].copy()
    future = admissions["admitted"] >= tomorrow
    admissions.loc[future, "age"] = rng.integers(1, 99, future.sum())
    back = admissions.groupby("patient")["admitted"].shift(-1)
    leaves = later(admissions["discharged"]).clip(lower=admissions["admitted"])
    admissions["discharged"] = leaves.mask(leaves > back, back)

    rooms = tables["rooms"].copy()
    future = rooms["start"] >= tomorrow
    for column in ("ward", "room"):
        rooms.loc[future, column] = rng.choice([*rooms[column].unique(), "new"], future.sum())
    rooms["end"] = later(rooms["end"]).clip(lower=rooms["start"])

    changed = {"admissions": admissions, "rooms": rooms}
    for name in ("drugs", "events", "labs", "tests"):
        table = tables[name]
        invented = pd.DataFrame({column: rng.choice(table[column], 400) for column in table})
        invented["date"] = tomorrow + rng.integers(0, 72, 400) * pd.Timedelta(hours=1)
        for column, novel in (("drug", "novel"), ("event", "novel"), ("lab", "novel"), ("value", 1e6)):
            if column in table:
                invented.loc[:50, column] = novel
        kept = table[(table["date"] < tomorrow) | (rng.random(len(table)) < 0.5)]
        changed[name] = pd.concat([kept, invented]).sample(frac=1, random_state=seed, ignore_index=True)
    return changed


def views_by(study, today):
    """Everything that the cohort says about each view cut by `today`."""

    def rows(features):
        names = np.array(features.columns)
        return [frozenset(names[row]) for row in features.matrix.tolil().rows]

    views = {}
    for name, data in study.networks.items():
        own, theirs = rows(data.features), rows(data.spreader_features)
        ids, view_ids = list(data.ids), list(data.spreader_ids)
        states = np.nan_to_num(data.observed_spreader, nan=-1)
        for i in np.flatnonzero(data.extra["prediction_date"] <= today):
            span = slice(*data.contacts.indptr[i : i + 2])
            met = zip(data.contacts.indices[span], data.contact_time[span], strict=True)
            views[name, ids[i]] = own[i], {(view_ids[j], theirs[j], states[j], t) for j, t in met}
    return views


@settings(max_examples=10, phases=[Phase.generate])
@given(day=st.integers(15, 45), split_lead=st.integers(-1, 8), seed=st.integers(0, 999))
@pytest.mark.filterwarnings("ignore:.*no discharge date")
@pytest.mark.slow
def test_later_records_change_no_patients_features_contacts_or_neighbour_views(day, split_lead, seed):
    today = START + day * DAY
    options = {"split": today - split_lead * DAY, "min_count": 2}
    before = pals.cohort(**hospital(), **options)
    after = pals.cohort(**rewrite_future(hospital(), today, seed), **options)
    views = views_by(before, today)
    assert any(state >= 0 for _, met in views.values() for _, _, state, _ in met)
    assert views_by(after, today) == views
    assert views_by(after, today + 3 * DAY) != views_by(before, today + 3 * DAY)


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(day=st.integers(0, 45), seed=st.integers(0, 999))
@pytest.mark.filterwarnings("ignore:.*no discharge date")
def test_before_binning_the_same_holds_for_any_view_in_the_training_period_too(day, seed):
    today = START + day * DAY
    who = np.flatnonzero(hospital()["admissions"]["admitted"] <= today)

    def views(tables):
        facts = list_facts(read_records(tables, Conventions(), features=[], need_age=True))
        columns = cut_views(facts, who, np.full(len(who), (today - pd.Timestamp(0)).days))
        return {
            column.name: (list(column.views), None if column.value is None else list(column.value))
            for column in columns
            if len(column.views)
        }

    before = views(hospital())
    assert len(before) > 15
    assert views(rewrite_future(hospital(), today, seed)) == before


def test_networks_agree_with_a_day_by_day_search():
    tables = hospital()
    admissions = tables["admissions"].set_index("admission")
    last = tables["drugs"]["date"].max().normalize()
    present = {
        "room": {
            (row.admission, day, row.room)
            for row in tables["rooms"].fillna({"end": last}).itertuples()
            for day in pd.date_range(row.start, row.end)
        },
        "nurse": {(row.admission, row.date.normalize(), row.nurse) for row in tables["drugs"].itertuples()},
    }
    patient, cutoff = admissions["patient"].to_dict(), (admissions["admitted"] + 4 * DAY).to_dict()
    study = pals.cohort(**tables, test_days=1)
    for name, data in study.networks.items():
        there, expected = {}, {}
        for who, day, place in present[name]:
            there.setdefault((day, place), []).append(who)
        for who, day, place in sorted(present[name]):
            if study.roles[who] == "main" and day <= cutoff[who]:
                expected |= {
                    (who, other): day for other in there[day, place] if patient[other] != patient[who]
                }
        target, view = data.contacts.nonzero()
        found = set(zip(data.ids[target], data.spreader_ids[view], strict=True))
        assert found == {(who, f"{other}@{day.date()}") for (who, other), day in expected.items()}
