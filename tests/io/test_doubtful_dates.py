"""Dates that parse, but are hardly the ones that were meant."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pals_pyro import PalsWarning
from pals_pyro._io.tables import read_table
from pals_pyro._io.words import Words

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")


def days(span, n=60, seed=0):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(
        np.random.default_rng(seed).integers(0, span, n), unit="D"
    )


def dates(cells, order=None, **codes):
    return read_table(pd.DataFrame({"seen": cells}), words=Words.of(codes)).dates("seen", order)


def swapped(day):
    return day.replace(month=day.day, day=day.month) if day.day <= 12 else day


@pytest.mark.parametrize("span", [20, 90, 700])
@pytest.mark.parametrize("typed", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("converted", [str, lambda day: (day - pd.Timestamp("1899-12-30")).days])
def test_converted_dates_among_those_left_as_text(span, typed, converted):
    cells = [converted(swapped(day)) if day.day <= 12 else day.strftime(typed) for day in days(span)]
    with pytest.warns(PalsWarning, match="day and month were probably swapped"):
        dates(cells)


@pytest.mark.parametrize("span", [20, 90])
def test_half_swapped_dates_that_have_all_been_converted(span):
    with pytest.warns(PalsWarning, match="day and month were probably swapped"):
        dates(days(span).map(swapped))


@pytest.mark.parametrize("slip", ["1024-02-01", "2204-02-01", "2014-02-01", "2023-01-05", "1900-01-01"])
@pytest.mark.parametrize("n", [6, 200])
def test_a_year_far_from_the_rest(slip, n):
    cells = [*days(60, n).strftime("%Y-%m-%d"), slip]
    with pytest.warns(
        PalsWarning, match=f"row {n}: .*far from the rest, which run from 2024.* to 2024.*'{slip}'"
    ):
        dates(cells)
    assert np.isnat(dates(cells, missing=slip)).tolist() == [False] * n + [True]


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_placeholder_in_many_rows(share):
    cells = pd.Series(days(60)).mask(np.arange(60) >= 60 * (1 - share), pd.Timestamp("1900-01-01"))
    with pytest.warns(PalsWarning, match="run from 2024.*'1900-01-01"):
        dates(cells)
    assert np.isnat(dates(cells, missing="1900-01-01")).sum() == round(60 * share)


@pytest.mark.parametrize(("epoch", "year"), [("1960-01-01", 1964), ("1970-01-01", 1954)])
def test_day_numbers_from_stata_and_r(epoch, year):
    with pytest.warns(PalsWarning, match=f"read as Excel's: .* to {year}-.*Stata counts from 1960"):
        dates((days(60) - pd.Timestamp(epoch)).days)


def test_spaces_inside_a_date():
    assert_array_equal(
        dates(["31/ 01 /24", "5 . 2 . 2024", "2024 - 02 - 06"], "dmy"),
        dates(["2024-01-31", "2024-02-05", "2024-02-06"]),
    )


def test_honest_dates_raise_no_alarm():
    for seed in range(12):
        for n, span in [(5, 30), (12, 365), (30, 45), (60, 365), (300, 3000), (40, 36_500)]:
            truth = days(span, n, seed)
            waves = truth.append(truth + pd.Timedelta(days=800))
            monthly = truth.to_period("M").to_timestamp().append(truth[:3])
            for each in (truth, waves, monthly):
                assert_array_equal(dates(each), each)
            assert_array_equal(
                dates([*truth[:3].strftime("%Y-%m-%d"), *truth[3:].strftime("%d/%m/%Y")], "dmy"), truth
            )
