import io

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals

# With prediction on day 3: a, b and f are main patients, c is a child, d stays briefly, e is positive early.
TABLES = {
    "admissions": """admission,patient,admitted,discharged,age,died
        a,1,2024-01-01,2024-01-10,70,0
        b,2,2024-01-02,2024-01-09,50,1
        c,3,2024-01-01,2024-01-09,9,0
        d,4,2024-01-01,2024-01-03,40,0
        e,5,2024-01-01,2024-01-12,80,0
        f,1,2024-01-10,2024-01-20,70,0""",
    "rooms": """admission,ward,room,start,end
        a,x,1,2024-01-01,2024-01-10
        d,x,1,2024-01-01,2024-01-02
        d,y,1,2024-01-02,2024-01-03
        b,x,1,2024-01-04,2024-01-09
        c,y,1,2024-01-01,2024-01-09
        f,x,1,2024-01-10,2024-01-20""",
    "drugs": """admission,date,drug,nurse
        a,2024-01-01 08:00,Heparin,n1
        e,2024-01-01 23:00,heparin,n1
        b,2024-01-02 08:00,cure,n2
        e,2024-01-02 08:00,heparin,n2
        a,2024-01-03 08:00,cure,n1
        e,2024-01-03 08:00,cure,n1
        c,2024-01-04 08:00,heparin,n1
        a,2024-01-04 08:00,morphine,n1""",
    "labs": """admission,date,lab,value
        a,2024-01-02 09:00,albumin,5
        a,2024-01-02 07:00,albumin,1
        b,2024-01-03,albumin,3
        a,2024-01-04,albumin,0""",
    "tests": """admission,date,result
        e,2024-01-02,positive
        a,2024-01-07,positive
        b,2024-01-11,positive""",
}


def tables(**edits):
    """The tables above, each edit being a pair (old text, new text)."""
    for name, (old, _) in edits.items():
        assert old in TABLES[name]
    texts = {name: text.replace(*edits.get(name, ("", ""))) for name, text in TABLES.items()}
    return {name: pd.read_csv(io.StringIO(text), skipinitialspace=True) for name, text in texts.items()}


def build(given=None, **options):
    defaults = {"prediction_day": 3, "treatment": ["Cure"], "min_count": 1, "split": "2024-01-11"}
    return pals.cohort(**(given or tables()), **defaults | options)


def contacts(data):
    target, view = data.contacts.nonzero()
    return set(zip(data.ids[target], data.spreader_ids[view], strict=True))


def shown(features, ids, name):
    return set(features.columns[features.matrix[[ids.get_loc(name)]].indices])


def test_roles_and_outcomes():
    study = build()
    assert study.roles.to_dict() == {
        **dict.fromkeys("abf", "main"),
        "c": "too young",
        "d": "short stay",
        "e": "positive by the prediction day",
    }
    data = study.networks["room"]
    # c meets no main patient in time, and b's positive came after discharge.
    assert dict(zip(data.ids, data.outcome, strict=True)) == {"a": 1, "b": 0, "d": 0, "e": 1, "f": 0}
    assert list(data.ids[data.modelled]) == ["a", "b", "f"]
    assert list(data.extra["outcome_date"].dt.day) == [7, 9, 3, 2, 20]


def test_room_contacts_stop_at_the_prediction_day_and_skip_the_patients_own_admissions():
    data = build().networks["room"]
    assert contacts(data) == {("a", "d@2024-01-02"), ("b", "a@2024-01-04")}
    assert list(data.contact_time) == [2, 1]


def test_one_test_is_one_spreader_row_however_many_contacts_follow_it():
    data = build().networks["nurse"]
    assert contacts(data) == {("a", "e@2024-01-02"), ("b", "e@2024-01-02")}
    assert list(data.observed_spreader) == [1]


def test_a_test_reaches_neither_earlier_nor_much_later_contacts():
    later = build(tables(tests=("e,2024-01-02", "e,2024-01-03"))).networks["nurse"]
    expired = build(test_days=1).networks["nurse"]
    for data, states in ((later, [np.nan, 1]), (expired, [1, np.nan])):
        assert contacts(data) == {("b", "e@2024-01-02"), ("a", "e@2024-01-03")}
        np.testing.assert_array_equal(data.observed_spreader, states)


def test_views_show_the_latest_value_and_treatment_only_for_neighbours():
    data = build().networks["room"]
    own = shown(data.features, data.ids, "a")
    assert own == {"age>50", "ward:x", "drug:heparin", "lab:albumin>3"}
    assert {"drug:cure", "drug:morphine"} <= shown(data.spreader_features, data.spreader_ids, "a@2024-01-04")


def test_a_readmission_knows_its_history():
    data = build(split="2024-02-01").networks["room"]
    history = {"earlier_positive", "earlier_admissions>0"}
    assert history <= shown(data.features, data.ids, "f")
    assert not history & shown(data.features, data.ids, "a")


def test_other_admission_columns_are_used_only_when_named():
    assert any("'died' not used" in note for note in build().notes)
    assert "died>0" in build(features=["died"]).networks["room"].features.columns


def test_a_missing_discharge_is_a_patient_still_at_risk():
    given = tables(admissions=("2024-01-20", ""), rooms=("2024-01-20", ""))
    study = build(given)
    assert study.roles["f"] == "main"
    assert np.isnan(study.networks["room"].outcome[-1])


def test_a_long_silent_open_admission_is_reported():
    given = tables(admissions=("2024-01-09,9", ",9"))
    given["admissions"].loc[5, "discharged"] = "2024-03-20"
    with pytest.warns(pals.PalsWarning, match="row 2: no discharge date"):
        build(given)


@pytest.mark.parametrize(
    ("end", "last_met"),
    [("", "02"), ("2024-01-03", "03"), ("2024-01-08", "03")],
    ids=["open", "overlap", "late"],
)
def test_room_stays_are_repaired(end, last_met):
    study = build(tables(rooms=("d,x,1,2024-01-01,2024-01-02", f"d,x,1,2024-01-01,{end}")))
    assert contacts(study.networks["room"]) == {("a", f"d@2024-01-{last_met}"), ("b", "a@2024-01-04")}
    assert any(note.startswith("The rooms table, row 1:") for note in study.notes)


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("admissions", "2024-01-09,50", "2024-01-01,50", "row 1: .*before the admission"),
        ("admissions", "2024-01-09,50", "9999-12-31,50", "row 1: .*ten years"),
        ("admissions", "f,1,2024-01-10", "f,1,2024-01-08", "row 0: .*next admission"),
        ("admissions", "2024-01-10,70", ",70", "row 0: .*next admission"),
        ("admissions", "f,1", "b,1", "rows 1, 5: .*repeats"),
        ("admissions", "d,4,2024-01-01", "d,4,", "row 3: .*blank"),
        ("admissions", ",age,", ",years,", "--min-age 0"),
        ("rooms", "b,x,1,2024-01-04", "b,x,1,2024-01-14", "row 3: .*before the start"),
        ("rooms", "start", "intime", "--column rooms.start=NAME"),
        ("drugs", "c,2024", "z,2024", "row 6: .*unknown admissions: 'z'"),
        ("tests", "07,positive", "07,maybe", "row 1: .*'maybe'"),
    ],
)
def test_impossible_rows_are_refused(table, old, new, message):
    with pytest.raises(pals.PalsError, match=message):
        build(tables(**{table: (old, new)}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": ["cura"]}, "Did you mean 'cure'"),
        ({"split": "2024-01-02"}, "after 2024-01-03"),
        ({"split": "1/2/2024"}, "such as 2024-01-31"),
        ({"prediction_day": 30}, "short stay: 5"),
        ({"features": ["discharged"]}, "not known on admission"),
        ({"columns": {"room.start": "x"}}, "rooms.start"),
        ({"columns": {"patient": "mrn"}}, "no column 'mrn'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pals.PalsError, match=message):
        build(**options)


def test_unnamed_treatment_is_reported():
    with pytest.warns(pals.PalsWarning, match="--treatment"):
        build(treatment=None)


def test_own_column_names_and_absent_tables():
    given = {
        name: tables()[name].rename(columns={"admission": "hadm"})
        for name in ("admissions", "rooms", "tests")
    }
    given["rooms"] = given["rooms"].rename(columns={"start": "intime"})
    study = build(given, columns={"admission": "hadm", "rooms.start": "intime"}, treatment=None)
    assert list(study.networks) == ["room"]
    assert contacts(study.networks["room"]) == contacts(build().networks["room"])


def outline(study):
    return {name: (contacts(data), list(data.features.columns)) for name, data in study.networks.items()}


@pytest.mark.parametrize(
    ("cell", "options"), [("NULL", {}), ("Unknown", {}), (".", {}), ("ZZ", {"missing": "zz"})]
)
@pytest.mark.parametrize(("table", "column"), [("rooms", "room"), ("drugs", "nurse"), ("drugs", "drug")])
def test_an_unknown_room_nurse_or_drug_is_a_blank(table, column, cell, options):
    def with_cell(cell):
        given = tables()
        given[table][column] = given[table][column].astype(object).mask(given[table].index < 4, cell)
        return given

    study, blank = build(with_cell(cell), **options), build(with_cell(None))
    assert (outline(study), study.notes) == (outline(blank), blank.notes)
    assert outline(study) != outline(build())


def test_unknown_patients_are_different_patients():
    given = tables()
    given["admissions"]["patient"] = ["NULL", "NULL", None, 4, 5, 1]
    study = build(given)
    assert study.networks["room"].extra["patient_id"].is_unique
    assert contacts(study.networks["room"]) == {*contacts(build().networks["room"]), ("f", "a@2024-01-10")}
    assert any("rows 0, 1, 2: no patient in 'patient'" in note for note in study.notes)


@pytest.mark.parametrize("table", TABLES)
def test_rows_with_no_admission_are_dropped_and_counted(table):
    given = tables()
    given[table] = pd.concat(
        [given[table].head(2).assign(admission=[None, "NULL"]), given[table]], ignore_index=True
    )
    study = build(given)
    assert outline(study) == outline(build())
    assert f"The {table} table, rows 0, 1: no admission, so 2 rows left out." in study.notes
    with pytest.raises(pals.PalsError, match="'admission' is blank"):
        build(given | {table: given[table].assign(admission=None)})


def test_lab_values_that_are_not_numbers_are_dropped_and_counted():
    study = build(
        tables(labs=("a,2024-01-04,albumin,0", "a,2024-01-03,albumin,<0.1\na,2024-01-03,albumin,NEG"))
    )
    assert "lab:albumin>3" in shown(study.networks["room"].features, study.networks["room"].ids, "a")
    assert "The labs table, rows 3, 4: not a number, so 2 lab values left out: '<0.1', 'NEG'." in study.notes


def test_results_in_the_hospitals_own_words():
    study = build(tables(tests=("positive", "GROWTH")), yes="result=growth")
    np.testing.assert_array_equal(study.networks["room"].outcome, build().networks["room"].outcome)


def test_na_is_sodium_among_labs():
    given = tables()
    data = build(given | {"labs": given["labs"].assign(lab="Na")}).networks["room"]
    assert "lab:na>3" in shown(data.features, data.ids, "a")


def test_drug_codes_that_a_float_has_rounded_are_refused():
    given = tables()
    with pytest.raises(pals.PalsError, match="'drug' has ids too long for a float"):
        build(given | {"drugs": given["drugs"].assign(drug=2.0**60)}, treatment=[])
