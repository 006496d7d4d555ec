"""The reader of stays that `--stays` and `pals cohort` share, against a census taken day by day."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._data.contact_data import events_of

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
N, DAY_0 = 60, pd.Timestamp("2024-01-01")


def hospital():
    """Each patient has two stays, in bays 1 to 3 of two wards."""
    rng, ids = np.random.default_rng(0), [f"P{k}" for k in range(N)]
    times = np.cumsum([rng.integers(0, 50, N), *rng.integers(2, 8, (2, N))], axis=0)
    onset = np.where(rng.random(N) < 0.3, times[1], np.nan)
    came, moved, left, ill = (DAY_0 + pd.to_timedelta(each, unit="D") for each in (*times, onset))
    people = pd.DataFrame(
        {"id": ids, "onset": ill, "came": came, "left": left, "age": rng.integers(20, 90, N)}
    )
    stays = pd.DataFrame({"id": ids * 2, "start": came.append(moved), "end": moved.append(left)})
    return people, stays.assign(ward=rng.choice(["East", "West"], 2 * N), place=rng.integers(1, 4, 2 * N))


PEOPLE, STAYS = hospital()
LAST = STAYS.index >= N


def census(stays=STAYS, by=("ward", "place")):
    """Who was with whom on each day."""
    days = stays.assign(day=[pd.date_range(*each) for each in zip(stays["start"], stays["end"], strict=True)])
    rooms = days.explode("day").groupby(["day", *by])["id"]
    return {(*pair, day) for (day, *_), ids in rooms for pair in permutations(set(ids), 2)}


def read(stays=STAYS, people=PEOPLE, **options):
    roles = {"onset": "onset", "entry": "came", "exit": "left"}
    return pals.ContactData.from_tables(people, stays=stays, **roles | options)


def met(data):
    links = events_of(data).links
    rows = zip(data.ids[links.source], data.ids[links.target], links.start, links.end, strict=True)
    return {
        (one, other, pd.Timestamp(day, unit="D"))
        for one, other, start, end in rows
        for day in range(int(start), int(end) + 1)
    }


def gone(place="Discharged", end=pd.NaT):
    return pd.concat([STAYS, STAYS[LAST].assign(ward="", place=place, start=STAYS["end"], end=end)])


@pytest.mark.parametrize(
    ("stays", "options"),
    [
        (STAYS, {}),
        (STAYS.sample(frac=1, random_state=0).assign(end=None), {}),
        (STAYS.assign(end=STAYS["end"].where(LAST)), {}),
        (STAYS.assign(end=STAYS["end"].astype(str).mask(LAST, "unknown")), {}),
        (STAYS.assign(end=STAYS["end"].astype(str).mask(LAST, "ongoing")), {"no": "end=ongoing"}),
        (STAYS.drop(columns="end"), {"stay_columns": {"end": None}}),
        (gone().assign(end=None), {"missing": "place=Discharged"}),
        (
            STAYS.set_axis(["pid", "intime", "outtime", "careunit", "bay"], axis=1),
            {
                "stay_columns": {
                    "id": "pid",
                    "start": "intime",
                    "end": "outtime",
                    "place": ("careunit", "bay"),
                }
            },
        ),
    ],
)
def test_every_way_to_write_the_same_stays_gives_the_same_contacts(stays, options):
    assert met(read(stays, **options)) == census()


def test_the_ward_can_be_left_out_of_a_place():
    assert met(read(stay_columns={"ward": None})) == census(by=["place"]) > census()


def test_a_ward_under_another_name_is_pointed_out():
    with pytest.warns(pals.PalsWarning, match=r"recur in different values of 'unit'.*'unit\+place'"):
        read(stays := STAYS.rename(columns={"ward": "unit"}))
    assert met(read(stays, stay_columns={"place": "unit+place"})) == census()


def test_a_cohort_reads_open_stays_and_wards_alike():
    admissions = PEOPLE.set_axis(["admission", "onset", "admitted", "discharged", "age"], axis=1)
    rooms = STAYS.rename(columns={"id": "admission", "place": "bay"})
    tests = pd.DataFrame({"admission": PEOPLE["id"], "date": PEOPLE["left"], "result": PEOPLE.index % 4 == 0})

    def pairs(rooms, **columns):
        study = pals.cohort(admissions, rooms=rooms, tests=tests, columns=columns, treatment=[])
        data = study.networks["room"]
        patient, row = data.contacts.nonzero()
        return set(zip(data.ids[patient], data.ids[data.spreader_person[row]], strict=True))

    whole = pairs(rooms, room="bay")
    assert whole and whole <= {(one, other) for one, other, _ in census()}
    assert pairs(rooms.assign(end="unknown"), room="bay") == whole
    assert pairs(rooms.rename(columns={"ward": "unit"}).drop(columns="end"), room="unit+bay", end="") == whole


def test_without_an_exit_a_blank_end_goes_on_and_an_unknown_one_counts_only_its_start():
    row = N + STAYS["start"][LAST].argmin()
    is_it, ends = STAYS.index == row, STAYS["end"].astype(str)
    data = read(STAYS.assign(end=ends.mask(is_it, "")), PEOPLE.assign(left=PEOPLE["left"].mask(is_it[N:])))
    assert any(f"row {row}: 1 stay with no end, no later move and no exit" in note for note in data.notes)
    assert met(data) == census(STAYS.assign(end=STAYS["end"].mask(is_it, STAYS["end"].max()))) > census()
    with pytest.warns(pals.PalsWarning, match=f"row {row}: .*ended at an unknown time"):
        data = read(
            STAYS.assign(end=ends.mask(is_it, "?")), PEOPLE.assign(left=PEOPLE["left"].mask(is_it[N:]))
        )
    assert met(data) == census(STAYS.assign(end=STAYS["end"].mask(is_it, STAYS["start"])))


@pytest.mark.parametrize("place", ["Discharged", "Sortie", "4"])
def test_a_place_that_nobody_leaves_gets_one_warning_whose_remedy_works(place):
    with pytest.warns(pals.PalsWarning, match=f"nobody leaves.*--missing 'place={place}'") as caught:
        read(gone(place))
    assert len(caught) == 1 and met(read(gone(place), missing=f"place={place}")) == census()


@pytest.mark.parametrize("stays", [STAYS[:0], STAYS.assign(place=None)])
def test_stays_with_no_place_at_all_are_pointed_out(stays):
    with pytest.warns(pals.PalsWarning, match="no stay with a place"):
        read(stays, PEOPLE.assign(home=PEOPLE.index // 3), share="home")


def test_time_at_risk_outside_any_stay_is_counted():
    first, last = PEOPLE["onset"].min(), PEOPLE["onset"].max()
    days = [
        row.came <= day <= row.left
        for row in PEOPLE.itertuples()
        for day in pd.date_range(first, last if pd.isna(row.onset) else row.onset)[1:]
    ]
    with pytest.warns(pals.PalsWarning, match=f"{1 - np.mean(days):.0%} of the time at risk.*--entry"):
        read(entry=None, exit=None)


@pytest.mark.parametrize(
    ("stays", "options", "message"),
    [
        (STAYS.rename(columns={"start": "intime"}), {}, "no column 'start'.*--column start=NAME"),
        (STAYS, {"stay_columns": {"begin": "start"}}, "column of stays.*'begin'"),
        (STAYS, {"stay_columns": {"start": None}}, "start of a stay is in one column, not 0"),
        (STAYS.assign(start=STAYS["start"].astype(str).mask(LAST, "?")), {}, "column 'start' is unknown"),
        (None, {"stay_columns": {"start": "intime"}, "share": "age"}, "is for a table of stays"),
    ],
)
def test_refusals(stays, options, message):
    with pytest.raises(pals.PalsError, match=message):
        read(stays, **options)
