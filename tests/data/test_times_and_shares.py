"""Reading onsets, dated contacts, shared columns and stays."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pals_pyro as pals
from pals_pyro._data.contact_data import events_of
from pals_pyro._design.standardiser import Standardiser

read = pals.ContactData.from_tables
PEOPLE = pd.DataFrame({"id": list("abcde"), "home": [1, 1, 1, 2, 2], "onset": [2, 5, np.nan, 9, np.nan]})
MET = pd.DataFrame({"source": ["a", "a"], "target": ["d", "e"], "start": [1, 4], "end": [3, 4]})


def pairs_of(data):
    return {(data.ids[j], data.ids[i]) for i, j in zip(*data.contacts.nonzero(), strict=True)}


def periods_of(data):
    events = events_of(data)
    return [list(range(first, last + 1)) for first, last in zip(events.first, events.last, strict=True)]


def contacts_in_periods(data, target, model=None):
    design = Standardiser.learn(data, model or pals.PALS("any")).design(data)
    mine = design.network.person == data.ids.get_loc(target)
    return sorted(zip(design.periods.start[mine].tolist(), design.periods.end[mine].tolist(), strict=True))


def test_by_default_people_are_at_risk_from_after_the_first_onset_to_the_last():
    data = read(PEOPLE, share="home", onset="onset")
    assert [len(each) for each in periods_of(data)] == [0, 3, 7, 7, 7]
    assert list(data.outcome) == [1, 1, 0, 1, 0] and list(data.modelled) == [False, True, True, True, True]
    assert data.summary()[["cases who are only sources", "periods", "person-periods at risk"]].tolist() == [
        1,
        7,
        24,
    ]
    assert list(data.features) == [] and "home" in data.extra


def test_one_column_of_follow_up_does_not_move_the_others_default():
    late = read(PEOPLE.assign(entry=[0, 0, 0, 0, 50]), share="home", onset="onset", entry="entry")
    assert [len(each) for each in periods_of(late)] == [2, 5, 9, 9, 0]


def test_entry_exit_and_period():
    people = PEOPLE.assign(entry=[2, 0, 3, np.nan, 6], exit=[9, 9, 7, 8, np.nan])
    data = read(people, share="home", onset="onset", entry="entry", exit="exit", period=2)
    assert periods_of(data) == [[], [1, 2, 3], [3, 4], [1, 2, 3, 4], [4, 5]]
    assert list(data.outcome) == [1, 1, 0, 0, 0]
    assert any("row 3: 1 onset after exit" in note for note in data.notes)
    assert any("row 0: 1 case ill by the period of entry" in note for note in data.notes)


@pytest.mark.parametrize(
    "onsets",
    [
        ["2024-02-27", "2024-03-01 23:50", "", "2024-03-05T00:10", "NA"],
        ["27/02/2024", "01/03/2024", "", "5 Mar 2024", ""],
        [20240227, 20240301, None, 20240305, None],
        [45349, 45352, None, 45356, None],
        pd.to_datetime(["2024-02-27", "2024-03-01", None, "2024-03-05", None]),
    ],
)
def test_spellings_of_onsets(onsets, tmp_path):
    PEOPLE.assign(onset=onsets).to_csv(tmp_path / "people.csv", index=False)
    for people in (tmp_path / "people.csv", PEOPLE.assign(onset=onsets)):
        assert [len(each) for each in periods_of(read(people, share="home", onset="onset"))] == [
            0,
            3,
            7,
            7,
            7,
        ]


def test_the_order_of_dates_can_be_given():
    people = PEOPLE.assign(onset=["01/02/2024", "01/03/2024", "", "01/04/2024", ""])
    with pytest.raises(pals.PalsError, match="--date-order"):
        read(people, share="home", onset="onset")
    spans = [
        read(people, share="home", onset="onset", date_order=order).summary()["periods"]
        for order in ("dmy", "mdy")
    ]
    assert spans == [60, 2]


def test_a_case_with_no_onset_is_counted_and_named(tmp_path):
    PEOPLE.assign(ill=["yes", "", "yes", "yes", "no"]).to_csv(tmp_path / "people.csv", index=False)
    with pytest.warns(pals.PalsWarning, match="row 4: 1 case with no onset"):
        data = read(tmp_path / "people.csv", None, "ill", share="home", onset="onset")
    assert (
        list(data.modelled) == [False, True, False, True, True] and data.summary()["cases with no onset"] == 1
    )
    assert any("row 3: 1 onset with a blank outcome" in note for note in data.notes)
    assert list(pals.PALS("any").fit(data).forecast(data, 3).index) == ["b", "d", "e"]


def test_hiding_an_outcome_hides_its_onset():
    hidden = read(PEOPLE, share="home", onset="onset").hide(outcomes=np.arange(5) == 1)
    assert list(events_of(hidden).onset) == [2, np.inf, np.inf, 9, np.inf] and not hidden.modelled[1]


STAYS = pd.DataFrame({"id": ["a", "b"], "place": "x", "start": [1, 2], "end": [3, 4]})
TIMED = {"share": "home", "onset": "onset"}
DATED = {"onset": "onset", "contact_start": "start", "contact_end": "end"}


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        (PEOPLE, {}, r"Give a table of contacts.*--share.*--stays"),
        (PEOPLE, {"share": "hom"}, "no column 'hom'. Did you mean 'home'"),
        (PEOPLE, {"share": "home", "entry": "onset"}, r"--entry.*is for data with onsets"),
        (PEOPLE, {"share": "home", "period": 7}, r"--period.*is for data with onsets"),
        (
            PEOPLE,
            {"contacts": MET, "contact_features": "end"},
            r"--contact-features.*is for data with onsets",
        ),
        (PEOPLE, TIMED | {"contact_start": "start"}, "for a table of contacts, and there is none"),
        (
            PEOPLE,
            TIMED | {"contacts": MET, "contact_time": "end"},
            r"--share.*can't be used with --contact-time",
        ),
        (PEOPLE, TIMED | {"period": 0}, "period must be a number above 0"),
        (PEOPLE, TIMED | {"exit": "onset"}, "onset and exit both name"),
        (PEOPLE, TIMED | {"features": "onset"}, "can't be a feature"),
        (
            PEOPLE.assign(ill=[1, 0, 0, 1, 0]),
            TIMED | {"outcome": "ill"},
            r"row 1: column 'onset' gives an onset",
        ),
        (
            PEOPLE.assign(onset=["2", "5", "soon", "9", ""]),
            TIMED,
            r"row 2: column 'onset' is not a number: 'soon'",
        ),
        (
            PEOPLE.assign(a=3, b=[9, 9, 1, 9, 9]),
            TIMED | {"entry": "a", "exit": "b"},
            "row 2: column 'b' is before the entry",
        ),
        (
            PEOPLE.assign(b="2024-01-01"),
            TIMED | {"exit": "b"},
            r"'b' holds dates, but 'onset'.*holds numbers",
        ),
        (PEOPLE, DATED | {"contacts": MET.assign(end=[3, 2])}, r"row 1: column 'end' is before 'start'"),
        (PEOPLE, {"stays": STAYS.assign(end=[0, 4])}, r"stays table, row 0: column 'end' is before 'start'"),
        (PEOPLE, {"stays": STAYS.assign(start=[1, None])}, r"row 1: column 'start' is blank"),
        (
            PEOPLE,
            {"stays": STAYS.assign(id=["a", "z"])},
            r"row 1: 1 of 2 stays name 1 unknown id: 'z'.*--drop-unknown",
        ),
        (PEOPLE, {"stays": STAYS.drop(columns="place")}, "has the columns id, place, start, end"),
    ],
)
def test_bad_tables(people, options, message):
    with pytest.raises(pals.PalsError, match=message):
        read(people, **options)


def test_a_huge_group_is_refused_before_any_pair_is_made():
    people = pd.DataFrame({"id": range(100_000), "ward": "North"})
    with pytest.raises(pals.PalsError, match=r"4,999,950,000 pairs.*'North', has 100,000 rows"):
        read(people, share="ward")
    with pytest.raises(pals.PalsError, match="4,999,950,000 pairs"):
        read(people, stays=people.assign(place="A", start=0, end=np.nan))


def test_a_slip_in_a_date_is_refused_before_its_periods_are_made():
    data = read(PEOPLE.assign(onset=["1024-01-02", "2024-01-05", "", "2024-01-09", ""]), **TIMED)
    with pytest.raises(pals.PalsError, match=r"periods, from 1024-01-02 to 2024-01-09.*--period"):
        pals.PALS("any").fit(data)


values = st.sampled_from(["1", "1.0", "2", "01", "", " ", "NA", "null", None])


@pytest.mark.filterwarnings("ignore:There are no contacts")
@given(st.lists(st.tuples(values, values), min_size=1, max_size=8))
def test_people_who_share_a_value_are_contacts(rows):
    people = pd.DataFrame(rows, columns=["home", "class"]).assign(id=range(len(rows)), onset=1)
    key = {"1": 1, "1.0": 1, "2": 2, "01": 3}.get
    expected = {
        (i, j, name)
        for name in ("home", "class")
        for i, j in permutations(range(len(rows)), 2)
        if key(people[name][i]) and key(people[name][i]) == key(people[name][j])
    }
    links = events_of(read(people, share=["home", "class"], onset="onset")).links
    assert sorted(zip(links.source, links.target, links.features["kind"], strict=True)) == sorted(expected)
    assert pairs_of(read(people, share=["home", "class"])) == {(i, j) for i, j, _ in expected}


stays = st.tuples(
    st.sampled_from("abcde"),
    st.sampled_from(["x", "y", ""]),
    st.integers(0, 9),
    st.none() | st.integers(0, 4),
)


@pytest.mark.filterwarnings(
    "ignore:There are no contacts", "ignore:.*outside any stay", "ignore:.*no stay with"
)
@given(st.lists(stays, min_size=1, max_size=9))
def test_stays_that_overlap_are_contacts(rows):
    rows = [
        (who, place, start, np.inf if length is None else start + length)
        for who, place, start, length in rows
    ]

    def next_move(who, start):
        return min((row[2] for row in rows if row[0] == who and row[2] > start), default=np.inf)

    closed = [(*row[:3], next_move(row[0], row[2]) if row[3] == np.inf else row[3]) for row in rows]
    expected = [
        (one[0], other[0], max(one[2], other[2]), min(one[3], other[3]))
        for one, other in permutations(closed, 2)
        if one[0] != other[0] and one[1] == other[1] != "" and max(one[2], other[2]) <= min(one[3], other[3])
    ]
    table = pd.DataFrame(rows, columns=["id", "place", "start", "end"]).replace(np.inf, np.nan)
    data = read(PEOPLE, stays=table, onset="onset")
    links = events_of(data).links
    assert sorted(
        zip(data.ids[links.source], data.ids[links.target], links.start, links.end, strict=True)
    ) == sorted(expected)
    assert pairs_of(read(PEOPLE, stays=table)) == {row[:2] for row in expected}


def test_times_of_day_decide_an_overlap_and_a_bare_end_lasts_all_day():
    start = ["2024-01-01 08:00", "2024-01-01 14:00", "2024-01-01 20:00"]
    table = pd.DataFrame(
        {
            "id": list("abc"),
            "place": 1,
            "start": start,
            "end": ["2024-01-01 12:00", "2024-01-01", "2024-01-02"],
        }
    )
    assert pairs_of(read(PEOPLE, stays=table)) == {("b", "c"), ("c", "b")}


def test_rows_of_one_pair_and_kind_count_once_in_a_period():
    spans = [(3, 4, "x"), (4, 5, "x"), (6, 6, "x"), (8, 9, "x"), (3, 4, "y"), (3, 4, "x")]
    met = pd.DataFrame(spans, columns=["start", "end", "kind"]).assign(
        source=list("aaaaab"), target=list("bbbbba")
    )
    data = read(PEOPLE.assign(entry=0), met, **DATED, entry="entry", contact_features="kind")
    assert contacts_in_periods(data, "a") == contacts_in_periods(data, "b") == [(3, 4), (3, 6), (8, 9)]
    assert data.n_contacts == 2 and "Merged 1 pair listed as both A-B and B-A." in data.notes


def test_a_start_alone_dates_one_meeting_and_times_add_up():
    met = pd.DataFrame({"source": "a", "target": "b", "day": [3, 3, 4], "hours": [1, 2, 5]})
    data = read(
        PEOPLE.assign(entry=0), met, onset="onset", entry="entry", contact_start="day", contact_time="hours"
    )
    links = events_of(data).links
    assert sorted(zip(links.target, links.start, links.end, links.time, strict=True))[:2] == [
        (0, 3, 3, 3),
        (0, 4, 4, 5),
    ]
    assert list(data.contact_time) == [8, 8]


def test_listed_and_shared_contacts_join_and_keep_their_kinds():
    data = read(
        PEOPLE,
        MET.assign(Kind=[1, 2], metres=[2, 3]),
        share="home",
        onset="onset",
        contact_features=["Kind", "metres"],
        directed=True,
    )
    features = events_of(data).links.features
    assert (
        features["Kind"].value_counts().to_dict() == {"home": 8, "1": 1, "2": 1}
        and features["metres"].count() == 2
    )
    plain = events_of(read(PEOPLE, MET, share="home", onset="onset")).links.features
    assert plain["kind"].value_counts().to_dict() == {"home": 8, "listed": 4}


@pytest.mark.parametrize(
    ("name", "values", "hinted"),
    [
        ("Date_of_onset", ["2024-01-02", "2024-01-05", "", "2024-01-09", ""], True),
        ("onsetDay", [2, 5, None, 9, None], True),
        ("debut", ["2024-01-02", "2024-01-05", "", "2024-01-09", ""], True),
        ("sudden_onset", [1, 0, 0, 1, None], False),
        ("admitted", ["2024-01-02"] * 5, False),
    ],
)
def test_a_column_like_an_onset_earns_a_hint(name, values, hinted):
    people = PEOPLE.drop(columns="onset").assign(ill=[1, 1, 0, 1, 0], **{name: values})
    assert any(f"--onset {name!r}" in note for note in read(people, MET, "ill").notes) == hinted


def test_a_column_that_follows_the_onset_is_no_feature_even_if_everyone_fell_ill():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(60), "home": np.arange(60) // 3, "onset": rng.integers(0, 40, 60)})
    people = people.assign(rash=people["onset"] + rng.integers(2, 5, 60), age=rng.integers(1, 15, 60))
    with pytest.warns(
        pals.PalsWarning, match=r"'rash' gives away the outcome: among cases it follows the onset"
    ):
        data = read(people, **TIMED)
    assert list(data.features) == ["age"]
    with warnings.catch_warnings(action="error"):
        assert pals.PALS("any").fit(data).converged


@pytest.mark.parametrize(("largest", "expected"), [(20, {}), (21, {20: 420, 2: 6})])
def test_the_size_of_a_group_is_a_feature_where_some_are_large(largest, expected):
    people = pd.DataFrame({"id": range(largest + 3), "ward": ["A"] * largest + ["B"] * 3})
    data = read(people.assign(onset=people["id"] % 7), share="ward", onset="onset")
    contact = Standardiser.learn(data, pals.PALS("any")).time_encoder.contact
    assert contact.names == ["log_others_in_group"] * bool(expected)
    others = np.exp(events_of(data).links.features.filter(contact.names)).round()
    assert others.stack().value_counts().to_dict() == expected
