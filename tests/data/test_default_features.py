"""What is not a feature unless it is asked for, and what stays one."""

import numpy as np
import pandas as pd
import pytest
from line_lists import line_list

from pals_pyro import ContactData, PalsError, PalsWarning

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE, CONTACTS = line_list(80)
RNG, K = np.random.default_rng(0), np.arange(80)
DAY = RNG.integers(0, 90, 80)
NOT_FEATURES = {
    "row numbers": K + 1,
    "shuffled numbers": RNG.permutation(80),
    "numbers with gaps and a repeat": np.append(RNG.choice(200, 79, replace=False) + 1000, 1001),
    "numbers with a year before them": 2_023_000 + 1000 * (K > 40) + K,
    "long numbers": RNG.integers(10**9, 10**10, 80),
    "Excel's days": 45_292 + DAY,
    "Excel's days and hours": 45_292 + DAY + RNG.random(80),
    "Excel's days and slips": np.array([*(45_292 + DAY[3:]), 25, "3 MOIS", "31/11/2024"], object),
    "Excel's days and dates": np.array([*(45_292 + DAY[40:]), *["18/02/2024"] * 40], object),
    "Stata's days": 23_376 + DAY,
    "R's days": 19_723 + DAY,
    "Unix's seconds": 1_704_067_200 + 86_400 * DAY,
    "digits and a slip": np.where(K == 0, 2024011, 20240101 + DAY % 28),
}
FEATURES = {
    "age": 10 + K,
    "income": RNG.lognormal(10.5, 0.5, 80).round(),
    "salary": RNG.integers(400, 440, 80) * 100,
    "viral_load": RNG.lognormal(10, 1, 80).round(),
    "birth_g": RNG.normal(3300, 500, 80).round(),
    "northing": RNG.normal(5_400_000, 300, 80).round(1),
    "covid": K % 3,
    "number_of_contacts": K % 7,
    "dose number": K % 4,
    "has phone": K % 2,
}


def read(**options):
    columns = options.pop("columns")
    return ContactData.from_tables(PEOPLE.assign(**columns), CONTACTS, "infected", **options)


@pytest.mark.parametrize("name", NOT_FEATURES)
def test_ids_and_dates_are_known_by_their_values(name):
    data = read(columns={"v7": NOT_FEATURES[name]})
    assert list(data.features) == ["age", "ward", "cough"] and "v7" in data.extra and "v7 (" in data.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "hh_num",
        "caseid",
        "Patient No.",
        "HHID",
        "Mobile number",
        "fam_code",
        "bed_no",
        "MRN number",
        "index no",
        "infector_nr",
    ],
)
def test_ids_that_repeat_are_known_by_their_names(name):
    assert name in read(columns={name: K // 4}).extra


def test_remarks_are_left_out_however_few():
    assert "Lab comments" in read(columns={"Lab comments": np.where(K % 7, "", "call back")}).extra


def test_a_column_that_only_shares_its_name_with_an_end_of_the_contacts_stays():
    people, contacts = line_list(numbered=True)
    assert "source" in ContactData.from_tables(people.assign(source=1 + people.index % 3), contacts).features


def test_measurements_stay():
    assert set(FEATURES) <= set(read(columns=FEATURES).features)


@pytest.mark.parametrize("stray", ["<5", "inf", "2,5", "see notes"])
def test_a_column_that_nobody_asked_for_never_stops_a_fit(stray):
    columns = {"crp": [stray, *(K[1:] % 9 + 0.5)]}
    with pytest.warns(PalsWarning, match="row 0: column 'crp' .*left out of the features"):
        data = read(columns=columns)
    assert (
        list(data.features) == ["age", "ward", "cough"] and "crp (some cells can't be read)" in data.notes[0]
    )
    with pytest.raises(PalsError, match="row 0: column 'crp'"):
        read(columns=columns, features=["crp"])


def test_columns_of_any_type_never_stop_a_fit():
    odd = {
        "lists": [[k] for k in K],
        "records": [{"k": k % 2} for k in K],
        "raw": [bytes([200 + k % 50]) for k in K],
        "complex": K * 1j,
        "wait": pd.to_timedelta(K, unit="h"),
        "month": pd.period_range("2020-01", periods=80, freq="M"),
        "band": pd.cut(K, 40),
        "huge": [10**400] * 80,
    }
    with pytest.warns(PalsWarning, match="'huge' is infinite"):
        data = read(
            columns={
                name: pd.Series(each, dtype=object if name == "huge" else None) for name, each in odd.items()
            }
        )
    assert set(data.extra) | set(data.features) >= set(odd)
