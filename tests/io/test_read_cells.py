"""Ids, states, numbers and dates in the spellings that people use."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pals_pyro import PalsError
from pals_pyro._io.tables import read_table


def column(*cells, **options):
    return read_table(pd.DataFrame({"x": list(cells)}), **options)


def test_ids_are_text_but_a_whole_number_has_one_key():
    typed = ["007", "7", "NA", "a#1", "Ward 3 bed 2", "1.10", "1.1", "12e3"]
    assert list(column(*typed).ids("x")) == typed
    for spelling in (100000, 100000.0, "100000", " 100000 ", "100000.0", "1e+05"):
        assert list(column(spelling).ids("x")) == ["100000"]


def test_blank_ids_and_ids_that_a_float_has_rounded_are_refused():
    with pytest.raises(PalsError, match="rows 1, 2: column 'x' is blank"):
        column("a", None, " ").ids("x")
    assert list(column("a", None, " ").ids("x", allow_blank=True)) == ["a", "", ""]
    with pytest.raises(PalsError, match="too long for a float"):
        column(1.0, float(2**53 + 1)).ids("x")


def test_states():
    yes, no = [1, "1.0", "YES", "True", " Positive"], ["0", "0,0", "No", False, "NEGATIVE"]
    states = column(*yes, *no, "", "NA", None, np.nan).states("x")
    assert_array_equal(states, [1] * 5 + [0] * 5 + [np.nan] * 4)
    with pytest.raises(PalsError, match=r"rows 1, 2, 3: .*'2', 'maybe', '0\.5'"):
        column("yes", 2, "maybe", 0.5).states("x")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "+2", "-3e2", ".5", "n/a"], [1.5, 2, -300, 0.5, np.nan]),
        (["1,5", "1,250"], [1.5, 1.25]),
        (["1,234.5", "1,250"], [1234.5, 1250]),
        (["1.234,5", "1.250"], [1234.5, 1250]),
        (["1\u00a0234,5", "2 000"], [1234.5, 2000]),
        (["1'234.5", "−１２"], [1234.5, -12]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234", "12"], [1.234, 12]),
    ],
)
def test_numbers(cells, values):
    assert_array_equal(column(*cells).numbers("x"), values)


@pytest.mark.parametrize("stray", ["<5", "refused", "#7", "12%", "0x10", "1_0", "2,5", "inf", "1e999", "1 2"])
def test_a_stray_cell_among_numbers_is_named(stray):
    with pytest.raises(PalsError, match=f"row 2: .*{re.escape(repr(stray))}"):
        column("1.5", "2.5", stray).numbers("x")


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("x,y\n1.234,a\n", 1.234),
        ("x\ty\n1.234\ta\n", 1.234),
        ("x;y\n1,234;2,5\n", 1.234),
        ("x;y\n1.234;2.5\n", 1.234),
        ('x,y\n"1,234",2.5\n', 1234),
        ('x,y\n"1,234",a\n', None),
        ("x;y\n1.234;a\n", None),
        ("x\ty\n1.234\t2,5\n", None),
    ],
)
def test_the_other_columns_settle_thousands_or_the_user_is_asked(tmp_path, content, value):
    path = tmp_path / "table.csv"
    path.write_text(content)
    if value is not None:
        assert read_table(path).numbers("x")[0] == value
        return
    with pytest.raises(PalsError, match=r"row 2.*--decimal"):
        read_table(path).numbers("x")
    assert {read_table(path, decimal=mark).numbers("x")[0] for mark in ("point", "comma")} == {1.234, 1234}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_floats_are_read_to_the_last_bit(values, mark):
    table = column(*(repr(x).replace(".", mark) for x in values), decimal="point" if mark == "." else "comma")
    assert table.numbers("x").tolist() == values


@settings(max_examples=10)
@given(st.lists(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)), min_size=1))
def test_dates_agree_with_the_standard_library(times):
    for spelling, order in [
        ("%Y-%m-%d", None),
        ("%Y-%m-%dT%H:%M:%S.%f+02:00", None),
        ("%Y/%m/%d %H:%M", None),
        ("%Y%m%d", None),
        ("%d %b %Y", None),
        ("%d%b%Y:%H:%M:%S", None),
        ("%A, %B %d, %Y", None),
        ("%d.%m.%Y %H:%M", "dmy"),
        ("%m/%d/%y %I:%M:%S %p", "mdy"),
    ]:
        cells = [time.strftime(spelling) for time in times]
        expected = [datetime.datetime.strptime(cell, spelling) for cell in cells]
        assert column(*cells).dates("x", order).tolist() == expected


def test_spreadsheet_day_numbers_and_zoned_times():
    noon = datetime.datetime(2024, 1, 31, 12)
    assert column(45322.5, None).dates("x").tolist() == [noon, None]
    assert column(pd.Timestamp(noon, tz="Asia/Tokyo")).dates("x").tolist() == [noon]


def test_one_clear_date_settles_the_order_of_a_column():
    assert column("01/02/2024", "13/02/2024").dates("x")[0] == np.datetime64("2024-02-01")
    assert column("01/02/2024", "02/13/2024").dates("x")[0] == np.datetime64("2024-01-02")
    assert column("02/02/2024").dates("x")[0] == np.datetime64("2024-02-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "2024-03-25"], "row 0: .*--date-order"),
        (["24-01-13"], "--date-order"),
        (["13/02/2024", "14/02/2024", "02/13/2024"], "row 2: .*not a date"),
        (["2024-01-01", "2024-02-30"], "row 1: .*not a date"),
        (["2024-01-01 25:00"], "not a date"),
        (["12"], "not a date"),
    ],
)
def test_doubtful_dates_are_named(cells, message):
    with pytest.raises(PalsError, match=message):
        column(*cells).dates("x")
