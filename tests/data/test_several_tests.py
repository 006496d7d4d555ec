"""A person may have several tests of spreader status."""

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._data.contact_data import count_tests

PEOPLE = pd.DataFrame(
    {
        "id": list("abcd"),
        "age": [3, 1, 4, 2],
        "ill": [0, 1, 0, 1],
        "nose": ["pos", "neg", None, None],
        "Gut": [0, 0, 1, None],
    }
)
CONTACTS = pd.DataFrame({"source": list("abc"), "target": list("bcd")})
COUNTS = [[1, 1], [2, 0], [0, 1], [0, 0]]


def read(tests, people=PEOPLE):
    return pals.ContactData.from_tables(people, CONTACTS, "ill", observed_spreader=tests)


@pytest.mark.parametrize("tests", [["nose", "gut"], ("gut", "nose"), "nose, gut"])
def test_each_column_is_a_test(tests):
    data = read(tests)
    np.testing.assert_array_equal(count_tests(data), COUNTS)
    np.testing.assert_array_equal(data.observed_spreader, [1, 0, 1, np.nan])
    assert list(data.features) == ["age"]
    assert data.summary()[["tested spreader rows", "positive tests", "negative tests"]].tolist() == [3, 2, 3]


def test_hiding_a_row_hides_all_its_tests():
    hidden = read(["nose", "gut"]).hide(tests=np.array([True, False, False, False]))
    np.testing.assert_array_equal(count_tests(hidden), [[0, 0], *COUNTS[1:]])


def test_a_comma_in_a_columns_own_name_parts_nothing():
    data = read("nose, day 1", PEOPLE.rename(columns={"nose": "nose, day 1"}))
    np.testing.assert_array_equal(data.observed_spreader, [1, 0, np.nan, np.nan])


@pytest.mark.parametrize(
    ("tests", "message"),
    [
        (["nose", "NOSE"], "names a column twice"),
        ("nose,gutt", "Did you mean 'Gut'"),
        ([0, 1, 0, 1], "takes column names"),
    ],
)
def test_mistakes_are_named(tests, message):
    with pytest.raises(pals.PalsError, match=message):
        read(tests)


def test_an_array_has_a_column_for_each_test():
    arrays = PEOPLE[["age"]], 1 - np.eye(4), PEOPLE["ill"]
    results = np.array([[1, 0], [0, 0], [np.nan, 1], [np.nan, np.nan]])
    np.testing.assert_array_equal(
        count_tests(pals.ContactData.from_arrays(*arrays, observed_spreader=results)), COUNTS
    )
    for wrong, message in ((results.T, "one value per spreader row"), (2 * results, "must be 0, 1 or NaN")):
        with pytest.raises(pals.PalsError, match=message):
            pals.ContactData.from_arrays(*arrays, observed_spreader=wrong)
