"""A fit reads new data as it read its own, in Python and in the command, and says what is unlike them."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from line_lists import line_list
from numpy.testing import assert_allclose
from scipy import sparse

import pals_pyro as pals
from pals_pyro._cli.app import run
from pals_pyro._errors import UnfamiliarWarning

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
PEOPLE, CONTACTS = line_list(60)
SIX_DIGITS = 5e-6  # which the command writes
K = PEOPLE.index
# Taken alone, a few rows of each of these columns can look like another kind.
TRICKY = PEOPLE.assign(
    fever=np.resize(["yes", "no", "no", "unknown", "yes"], 60),
    wing=np.resize(["N", "S", "E", "N"], 60),
    bay=np.resize(["01", "1", "1.10", "ICU", "HDU", "A", "B"], 60),
    floor=K % 3,
    sex=np.resize(["F", "F", "T"], 60),
    bmi=np.where(K % 11 == 0, 999, 20 + K % 13),
    vaccinated=np.resize([1, 2, 2, 9, 1, 1, 2], 60),
    children=np.resize([1, 2, 0, 3, 2], 60),
    dose=np.where(K % 6 == 0, ".", K % 5),
    visits=np.where(K % 2, K // 2, 0),
)
CODES = {"categorical": ["floor"], "missing": ["bmi=999", "vaccinated=9"], "no": 2}


def read(people, contacts=CONTACTS, outcome=None, **options):
    return pals.ContactData.from_tables(people, contacts, outcome, **options)


@cache
def trained(name="plain"):
    people, options = (PEOPLE, {}) if name == "plain" else (TRICKY, CODES)
    data = read(people, outcome="infected", **options)
    return MODEL.fit(data), data


def scores(people, name="plain", **options):
    return trained(name)[0].predict_infection(read(people, **options))


def with_their_contacts(chosen):
    contacts = CONTACTS[CONTACTS.isin(chosen).any(axis=1)]
    return TRICKY[TRICKY["id"].isin([*chosen, *contacts.to_numpy().ravel()])], contacts


@given(
    st.lists(st.sampled_from(list(PEOPLE["id"])), min_size=1, max_size=5, unique=True),
    st.booleans(),
    st.booleans(),
)
def test_any_training_people_read_afresh_get_the_scores_that_they_had(chosen, with_outcome, with_options):
    fit, whole = trained("tricky")
    assert list(whole.features) == list(TRICKY.columns.drop(["id", "infected"]))
    people, contacts = with_their_contacts(chosen)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of columns that look odd in so few rows
        data = read(
            people.iloc[::-1, ::-1],
            contacts,
            "infected" if with_outcome else None,
            **(CODES if with_options else {}),
        )
    assert_allclose(fit.predict_infection(data)[chosen], fit.predict_infection(whole)[chosen], rtol=1e-12)
    assert_allclose(fit.predict_spreader(data), fit.predict_spreader(whole)[data.ids], rtol=1e-12)


def test_each_person_alone_keeps_their_features():
    warnings.filterwarnings("ignore", "There are no contacts")
    fit, whole = trained("tricky")
    expected = fit.predict_spreader(whole)
    for k in range(14):
        assert_allclose(
            fit.predict_spreader(read(TRICKY.iloc[[k]], CONTACTS.head(0), no=2)), expected.iloc[k], rtol=1e-12
        )


@pytest.fixture
def predict(tmp_path, capsys):
    def predict(people, contacts=CONTACTS, name="plain", flags="", status=0):
        trained(name)[0].save(tmp_path / "fit.pals")
        people.to_csv(tmp_path / "people.csv", index=False)
        contacts.to_csv(tmp_path / "contacts.csv", index=False)
        files = [tmp_path / each for each in ("fit.pals", "people.csv", "contacts.csv")]
        assert run(["predict", *files, "--out", tmp_path / "scores.csv", *flags.split()]) == status
        return capsys.readouterr().err, None if status else pd.read_csv(tmp_path / "scores.csv", index_col=0)[
            "p_infection"
        ]

    return predict


@pytest.mark.parametrize("chosen", [["P01"], ["P12", "P34"], list(PEOPLE["id"])])
def test_the_command_gives_them_the_same_scores(predict, chosen):
    fit, whole = trained("tricky")
    printed, found = predict(*with_their_contacts(chosen), "tricky")
    assert_allclose(found[chosen], fit.predict_infection(whole)[chosen], rtol=SIX_DIGITS)
    assert printed == ""


def test_other_spellings_of_the_same_values_score_alike():
    respelt = TRICKY.assign(
        cough=TRICKY["cough"] == "yes",
        fever=TRICKY["fever"].replace({"yes": "TRUE", "no": "0", "unknown": "Unknown"}),
        ward=TRICKY["ward"].str.upper(),
        floor=TRICKY["floor"].map("{:02}".format),
    )
    assert_allclose(
        scores(respelt.rename(columns={"age": "AGE"}), "tricky"), scores(TRICKY, "tricky"), rtol=1e-12
    )


def test_yes_and_no_recoded_as_numbers_are_refused_until_the_codes_are_named(predict):
    recoded = PEOPLE.assign(cough=PEOPLE["cough"].map({"yes": 1, "no": 2}).mask(K == 4, 9))
    with pytest.raises(pals.PalsError, match="column 'cough' is neither yes nor no: '2', '9'"):
        scores(recoded)
    assert "column 'cough' is neither yes nor no: '2', '9'" in predict(recoded, status=1)[0]
    expected = scores(PEOPLE.assign(cough=PEOPLE["cough"].mask(K == 4)))
    assert_allclose(scores(recoded, no="cough=2", missing="cough=9"), expected, rtol=1e-12)
    assert_allclose(predict(recoded, flags="--no 2 --missing cough=9")[1], expected, rtol=SIX_DIGITS)


def test_a_code_of_0_for_unknown_leaves_the_answer_no_alone(tmp_path):
    people = PEOPLE.assign(cough=PEOPLE["cough"].map({"yes": 1, "no": 2}).mask(K < 4, 0))
    fit = MODEL.fit(data := read(people, outcome="infected", missing=0, no=2))
    fit.save(tmp_path / "fit.pals")
    for name, table in (("people", people), ("contacts", CONTACTS)):
        table.to_csv(tmp_path / name, index=False)
    assert (
        run(
            [
                "predict",
                *(tmp_path / each for each in ("fit.pals", "people", "contacts")),
                "--out",
                tmp_path / "out.csv",
            ]
        )
        == 0
    )
    assert_allclose(
        pd.read_csv(tmp_path / "out.csv")["p_infection"], fit.predict_infection(data), rtol=SIX_DIGITS
    )


def test_a_time_of_0_is_no_contact_for_a_fit_that_does_not_use_times(tmp_path):
    contacts = CONTACTS.assign(hours=CONTACTS.index % 3)
    fit = MODEL.fit(data := read(PEOPLE, contacts, "infected", contact_time="hours"))
    fit.save(tmp_path / "fit.pals")
    PEOPLE.to_csv(tmp_path / "people")
    files = [tmp_path / each for each in ("fit.pals", "people", "contacts")]
    for table in (
        contacts.replace({"hours": {2: np.nan}}),
        contacts.query("hours > 0").drop(columns="hours"),
    ):
        table.to_csv(files[-1], index=False)
        assert run(["predict", *files, "--out", tmp_path / "out.csv"]) == 0
        assert_allclose(
            pd.read_csv(tmp_path / "out.csv")["p_infection"], fit.predict_infection(data), rtol=SIX_DIGITS
        )


def test_a_third_answer_is_named_by_its_row_and_counts_as_missing():
    with pytest.warns(
        UnfamiliarWarning, match=r"^'cough' is neither yes nor no in row 3: 'unknown' \(1 row,"
    ):
        found = scores(PEOPLE.assign(cough=PEOPLE["cough"].mask(K == 3, "unknown")))
    assert_allclose(found, scores(PEOPLE.assign(cough=PEOPLE["cough"].mask(K == 3))), rtol=SIX_DIGITS)


def test_all_that_is_unlike_training_gets_one_warning(predict):
    odd = PEOPLE.assign(age=[45300, -1, 999, *PEOPLE["age"][3:]], ward=PEOPLE["ward"].mask(K > 54, "West"))
    with pytest.warns(UnfamiliarWarning) as caught:
        scores(odd)
    message, (low, high) = str(caught[0].message), PEOPLE["age"].agg(["min", "max"])
    assert len(caught) == 1 and "'West' (5 rows, treated as missing)" in message
    assert f"({low} to {high}): '45300', '-1', '999' (3 rows, used as they are)" in message
    assert predict(odd)[0] == f"WARNING: {message}\n"
    assert scores(PEOPLE.assign(age=PEOPLE["age"] + 20)).notna().all()


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (PEOPLE.drop(columns="ward"), "no column 'ward'.*the fit uses"),
        (PEOPLE.assign(age=PEOPLE["cough"]), "'age' is not a number: .*numbers in training"),
        (
            PEOPLE.assign(age=PEOPLE["age"].astype(object).mask(K == 2, "<5")),
            "row 2: column 'age' is not a number: '<5'",
        ),
    ],
)
def test_columns_that_can_not_be_the_fits_are_refused(people, message):
    with pytest.raises(pals.PalsError, match=message):
        scores(people)


def test_features_that_were_changed_after_reading_are_used_as_changed():
    fit, data = trained("tricky")
    expected = scores(TRICKY.assign(floor=2, vaccinated=1), "tricky")
    changed = data.features.assign(floor=2.0, vaccinated=1.0)
    assert_allclose(
        fit.predict_infection(replace(data, features=changed, spreader_features=changed)), expected
    )
    data = read(TRICKY, **CODES)
    data.features["floor"], data.features["vaccinated"] = 2.0, 1.0
    assert_allclose(fit.predict_infection(data), expected)


def test_tables_and_arrays_can_be_scored_by_each_others_fits():
    fit, tables = trained()
    arrays = pals.ContactData.from_arrays(PEOPLE.set_index("id").iloc[:, :3], tables.contacts, tables.outcome)
    for each in (fit, MODEL.fit(arrays)):
        assert_allclose(each.predict_infection(arrays), each.predict_infection(tables), rtol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_far_values_in_arrays(form):
    data, values = trained()[1], np.column_stack([PEOPLE["age"], PEOPLE["cough"] == "yes"])
    fit = MODEL.fit(pals.ContactData.from_arrays(form(values), data.contacts, data.outcome))
    values[7, 1] = 2
    with pytest.warns(UnfamiliarWarning, match=r"^'1' has values far outside .*\(0 to 1\): '2' \(1 row"):
        fit.predict_infection(pals.ContactData.from_arrays(form(values), data.contacts))


def test_views_and_contact_features_are_read_as_in_training():
    views = TRICKY[["id", "wing", "fever"]].assign(view="v" + TRICKY["id"])
    contacts = CONTACTS.assign(source="v" + CONTACTS["source"])
    fit = MODEL.fit(whole := read(PEOPLE, contacts, "infected", spreaders=views))
    few = views.iloc[[0, 4]]
    data = read(PEOPLE, contacts[contacts["source"].isin(few["view"])], spreaders=few)
    assert_allclose(fit.predict_spreader(data), fit.predict_spreader(whole)[few["view"]], rtol=1e-12)

    people = PEOPLE[["id"]].assign(
        onset=np.where(PEOPLE["infected"] == "yes", K % 9, np.nan), entry=0, exit=9
    )
    contacts = CONTACTS.assign(mask=np.resize(["yes", "no", "partly"], len(CONTACTS)))
    options = {"onset": "onset", "entry": "entry", "exit": "exit", "contact_features": ["mask"]}
    fit, plain = (
        replace(MODEL, exposure="any").fit(read(people, contacts, **options)),
        contacts.query("mask != 'partly'"),
    )
    found, expected = (read(people, plain, **options, categorical=each) for each in ([], ["mask"]))
    assert_allclose(fit.predict_infection(found), fit.predict_infection(expected), rtol=1e-12)


def test_contact_times_in_another_unit_are_pointed_out():
    minutes = CONTACTS.assign(time=5 + CONTACTS.index % 50)
    fit = replace(MODEL, exposure="any").fit(read(PEOPLE, minutes, "infected", contact_time="time"))
    with pytest.warns(UnfamiliarWarning, match="'contact_time' has a median far from"):
        fit.predict_infection(read(PEOPLE, minutes.assign(time=60 * minutes["time"]), contact_time="time"))
