"""Reading a table of dated tests, and who is followed when."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from carriers import MODEL, table, ward

import pals_pyro as pals
from benchmarks.wards import wards
from pals_pyro._design.standardise import learn_scale

STUDY = ward()
PLAIN = pals.PALS("any", states="carriage")


def read(tests=STUDY.tests, people=STUDY.people, **options):
    return pals.ContactData.from_tables(people, tests=tests, **{"stays": STUDY.stays} | options)


def timeline(data):
    return MODEL.infer(data, STUDY.weights, "exact").timeline


def followed(data):
    design = learn_scale(PLAIN, data).design(data)
    person, period, present, _ = design.cells
    return {
        data.ids[i]: (design.origin + period[present & (person == i)]).tolist()
        for i in np.unique(person[present])
    }


def more(*rows):
    return pd.concat([STUDY.tests, table("id time result kind", *rows)], ignore_index=True)


def test_a_laboratorys_export_reads_as_the_clean_table(tmp_path):
    def dates(days):
        return (pd.Timestamp("2024-03-13") + pd.to_timedelta(days, "D")).dt.strftime("%d/%m/%Y")

    tests = more(("a", 1, "Inconclusive", "nose"), ("c", 3, "", "nose"), ("a", 0, 0, "NOSE."))
    export = pd.DataFrame(
        {
            "Specimen": tests["kind"],
            "Collected": dates(tests["time"]) + " 09:30",
            "Patient": tests["id"],
            "MRSA": tests["result"].replace({0: "Not detected", 1: "DETECTED"}),
        }
    )
    export.to_csv(tmp_path / "lab.csv", sep=";", index=False)
    stays = STUDY.stays.assign(start=dates(STUDY.stays["start"]), end=dates(STUDY.stays["end"]))
    names = {"id": "patient", "time": "collected", "result": "mrsa", "kind": "specimen"}
    with warnings.catch_warnings(action="error"):
        data = read(tmp_path / "lab.csv", stays=stays, test_columns=names)
    np.testing.assert_allclose(found := timeline(data), STUDY.timeline, atol=1e-10)
    assert found.index[1] == ("a", pd.Timestamp("2024-03-14"))
    notes = " ".join(data.notes)
    assert (
        "rows 10, 11: 2 tests with no result ('Inconclusive')" in notes and "row 12: 1 repeated test" in notes
    )
    assert "row 6: 1 test outside the person's stays" in notes
    assert "Tests: 5 'nose', of which 2 positive; 3 'rectal', of which 1 positive." in str(data)
    assert data.summary()[["positive tests", "negative tests"]].tolist() == [3, 5]


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_changes_nothing(seed):
    data = read(STUDY.tests.sample(frac=1, random_state=seed), STUDY.people[::-1], stays=STUDY.stays[::-1])
    np.testing.assert_allclose(timeline(data).sort_index(), STUDY.timeline, atol=1e-10)


def test_tests_that_disagree_both_count_unless_they_are_perfect():
    tests = more(("a", 2, 0, "nose"))
    data = read(tests)
    assert "disagree. Both count" in " ".join(data.notes)
    np.testing.assert_allclose(timeline(data), replace(STUDY, tests=tests).timeline, atol=1e-10)
    with pytest.raises(pals.PalsError, match=r"disagree in 1 person-periods.*Leave out --sensitivity"):
        replace(PLAIN, sensitivity=1).fit(data)


def test_a_test_with_no_time_or_an_unknown_id_is_never_lost_in_silence():
    with pytest.warns(pals.PalsWarning, match="row 8: column 'time' is blank or unknown for 1 test"):
        assert timeline(read(more(("a", "unknown", 1, "nose")))).equals(timeline(STUDY.data))
    with pytest.raises(pals.PalsError, match=r"1 of 9 tests name 1 unknown id: 'z'.*--drop-unknown-contacts"):
        read(more(("z", 1, 1, "nose")))
    assert (
        "Dropped 1 test row naming unknown ids: 'z'."
        in read(more(("z", 1, 1, "nose")), drop_unknown_contacts=True).notes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"tests": more(("a", 1, "scanty", "nose"))},
            "row 8: column 'result' is neither yes nor no: 'scanty'",
        ),
        ({"tests": STUDY.tests.rename(columns={"time": "when"})}, "no column 'time'.*--column time=NAME"),
        ({"tests": STUDY.tests.assign(result="pending")}, "no test with an id, a time and a result"),
        ({"tests": STUDY.tests[:0]}, "no test with an id"),
        ({"tests": STUDY.tests.assign(time="2024-01-05")}, "holds dates|not a date"),
        ({"tests": more(("a", 99_999, 0, "nose"))}, "row 8: column 'time' stretches the study"),
        ({"test_columns": {"tiem": "x"}}, "Did you mean 'time'"),
        ({"test_columns": "time"}, "test_columns takes your names"),
        ({"tests": None, "test_columns": {"time": "x"}}, "Give them with --tests"),
        ({"outcome": "age"}, "an illness needs its time.*--onset"),
        ({"observed_spreader": "age"}, "Put those results in the table of tests"),
        ({"auxiliary": "age"}, "everyone's path is modelled"),
    ],
)
@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
def test_bad_input_is_refused_with_its_remedy(options, message):
    with pytest.raises(pals.PalsError, match=message):
        read(**options)


def test_tests_and_stays_that_barely_meet_get_a_warning():
    with pytest.warns(pals.PalsWarning, match="8 tests outside the person's stays.*tell the time alike"):
        shifted = read(STUDY.tests.assign(time=STUDY.tests["time"] + 40))
    with pytest.raises(pals.PalsError, match="Nobody was present"):
        PLAIN.fit(shifted)
    longer = STUDY.stays.assign(end=[3, 1, 30, 30])
    with pytest.warns(
        pals.PalsWarning, match="of the time that people were followed lies before the first test or after"
    ):
        read(stays=longer)
    with warnings.catch_warnings(action="error"):
        assert timeline(read(people=STUDY.people.assign(left=6), stays=longer, exit="left")).equals(
            timeline(STUDY.data)
        )


def test_a_period_that_is_long_beside_the_stays_gets_a_warning():
    with pytest.warns(
        pals.PalsWarning, match="period of 7 is long beside these stays, which then count as 3.2 times"
    ):
        read(period=7)


def test_people_are_followed_during_their_stays_or_else_from_entry_to_exit():
    people = table(
        "id entry exit home",
        ("a", 1, None, 1),
        ("b", None, None, 1),
        ("c", None, 4, 2),
        ("d", 2, 3, 2),
        ("e", None, None, 2),
    )
    by_stays = read(people=people, entry="entry", exit="exit", features=[])
    assert followed(by_stays) == {"a": [1, 2, 3], "b": [0, 1, 5, 6], "c": [2, 3, 4], "d": [2, 3]}
    assert "row 4: 1 row with no stay and no entry" in " ".join(by_stays.notes)
    people["entry"] = ["unknown", 0, 2, 2, 5]
    by_home = read(people=people, entry="entry", exit="exit", features=[], stays=None, share=["home"])
    assert followed(by_home) == {"a": [*range(7)], "b": [*range(7)], "c": [2, 3, 4], "d": [2, 3], "e": [5, 6]}


def test_a_group_and_its_pairs_are_the_same_contacts():
    people, pairs = (
        STUDY.people.assign(home=1),
        table("source target", ("a", "b"), ("a", "c"), ("c", "b"), ("b", "a")),
    )
    shared, listed = read(people=people, stays=None, share=["home"]), read(contacts=pairs, stays=None)
    np.testing.assert_allclose(timeline(shared), timeline(listed), atol=1e-12)
    assert (
        np.abs(timeline(read(contacts=pairs[:2], stays=None, directed=True)) - timeline(listed)).max(
            axis=None
        )
        > 0.05
    )


def test_time_away_costs_nothing_and_a_group_costs_its_members():
    stays = STUDY.stays.assign(start=[0, 0, 900, 2], end=[3, 1, 901, 6])
    with warnings.catch_warnings(action="ignore"):
        data = read(stays=stays)
    assert len(learn_scale(PLAIN, data).design(data).gap) == 19
    with warnings.catch_warnings(action="error"):
        data = wards(0, 30, days=10).data
    assert learn_scale(PLAIN, data).design(data).pools.gives.nnz == 30 * 12 * 10


def test_a_column_that_gives_away_the_results_is_no_default_feature():
    tables = wards(0, 2, days=60).tables
    ever = tables["tests"].groupby("id")["result"].max()
    with pytest.warns(pals.PalsWarning, match="'mrsa' gives away the outcome"):
        data = pals.ContactData.from_tables(**tables | {"people": tables["people"].assign(mrsa=ever)})
    assert list(data.features) == ["antibiotics"]


def test_hidden_tests_are_gone():
    hidden, rest = STUDY.data.hide(tests=np.array([False, False, True])), STUDY.tests.query("id != 'c'")
    np.testing.assert_allclose(timeline(hidden), replace(STUDY, tests=rest).timeline, atol=1e-10)


@pytest.mark.parametrize("states", ["per_contact", "per_person"])
def test_other_states_refuse_dated_tests_with_the_remedy(states):
    model, static = pals.PALS("any", states=states), pals.simulate(60)
    for call in (
        model.fit,
        model.to_cavi,
        lambda data: model.infer(data, static.weights),
        lambda data: pals.evaluate(data, model=model),
    ):
        with pytest.raises(pals.PalsError, match=r"dated tests.*--states carriage"):
            call(STUDY.data)
    with pytest.raises(pals.PalsError, match=r"needs dated tests.*--tests"):
        PLAIN.fit(static.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "beta"}, r"Use PALS\('any', states='carriage'\)"),
        ({"serial_interval": (3, 1)}, "serial_interval has no meaning"),
        ({"duration": -1}, "duration must be a number above 0"),
        ({"duration": 1}, "no longer than a period"),
        ({"sensitivity": {"nse": 0.5}}, "Did you mean 'nose'"),
        ({"sensitivity": {"nose": 0.3}, "specificity": 0.6}, "no better than chance"),
        ({"sensitivity": {"nose": 80}}, "is a probability"),
        ({"states": "per_person", "duration": 9}, "use states='carriage'"),
        ({"states": "per_person", "sensitivity": {"nose": 0.5}}, "needs states='carriage'"),
    ],
)
def test_settings_that_cannot_hold_are_refused(options, message):
    with pytest.raises(pals.PalsError, match=message):
        replace(PLAIN, **options).fit(STUDY.data)


def test_tests_with_one_result_teach_nothing():
    with pytest.raises(pals.PalsError, match=r"3 of the 3 tests are positive.*every test"):
        PLAIN.fit(read(STUDY.tests.query("result == 1")))
