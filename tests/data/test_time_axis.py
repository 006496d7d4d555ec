"""The time axis as a whole: each fault is read rightly or named, and clean studies pass in silence."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pals_pyro as pals
from benchmarks import line_lists
from pals_pyro._data.contact_data import events_of
from pals_pyro._io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE = line_lists.households(np.random.default_rng(0), 400, pd.Timestamp("2020-11-25"), 60)["people"]
ONSET, YEAR = PEOPLE["onset"], pd.DateOffset(years=1)
DAYS = (ONSET - ONSET.min()).dt.days
MONDAYS = ONSET.dt.to_period("W").dt.start_time


def read(onset=ONSET, **options):
    return pals.ContactData.from_tables(
        PEOPLE.assign(onset=onset), onset="onset", share="household", **options
    )


def periods(data):
    return events_of(data).periods_at_risk


def one_warning(match, onset, **options):
    with pytest.warns(pals.PalsWarning, match=match) as caught:
        data = read(onset, **options)
    assert [str(each.message) for each in caught] == [data.notes[-1]]
    return data.notes[-1]


def test_iso_weeks_are_those_of_the_standard_library():
    days = [datetime.date(2014, 12, 1) + datetime.timedelta(k) for k in range(0, 2400, 3)]
    cells = pd.DataFrame(
        {"week": [f"{day:%G-W%V}" for day in days], "day": [f"{day:%G-W%V-%u}" for day in days]}
    )
    table = read_table(cells)
    assert table.dates("day").astype("M8[D]").tolist() == days
    assert table.dates("week").astype("M8[D]").tolist() == [
        day - datetime.timedelta(day.weekday()) for day in days
    ]


@pytest.mark.parametrize("spelling", ["%G-W%V", "%GW%V", "W%V %G", "%G week %V"])
def test_weeks_make_weekly_periods(spelling):
    weeks = (MONDAYS - MONDAYS.min()).dt.days / 7
    assert_array_equal(periods(read(ONSET.dt.strftime(spelling))), weeks.fillna(weeks.max()))


@pytest.mark.parametrize("zone", [" CET", " AEDT", " Europe/Berlin", " +0100 CET", " (EST)", " GMT+1"])
def test_a_time_counts_as_written_in_any_zone(zone):
    assert_array_equal(periods(read(ONSET.dt.strftime("%Y-%m-%d 23:10:%d") + zone)), DAYS.fillna(DAYS.max()))


@pytest.mark.parametrize(
    ("onset", "period"),
    [
        (MONDAYS, 7),
        ((MONDAYS + pd.Timedelta(days=4)).dt.strftime("%d/%m/%Y"), 7),
        (ONSET.dt.to_period("M").dt.start_time, 31),
        (ONSET + pd.offsets.MonthEnd(0), 31),
        (DAYS // 7 * 7, 7),
        (DAYS // 14 * 14, 14),
    ],
)
def test_a_grain_coarser_than_the_period_is_named_with_a_period_that_suits_it(onset, period):
    one_warning(f"too coarse.*--period {period} ", onset)
    assert read(onset, period=period).summary()["periods"] == onset.nunique() - 1


@pytest.mark.parametrize(
    ("spelling", "sign"),
    [
        ("%G%V", "a year and a week"),
        ("%G.%V", "a year and a week"),
        ("%g%V", "a year and a week"),
        ("%Y%m", "a year and a month"),
        ("%V", "weeks that wrap"),
        ("%j", "days that wrap"),
    ],
)
def test_numbers_that_do_not_count_on_past_the_new_year_are_named(spelling, sign):
    one_warning(sign, ONSET.dt.strftime(spelling))


@pytest.mark.parametrize(
    ("onset", "message"),
    [
        (ONSET.dt.strftime("%G-%V"), "looks like a week or a month.*2024-W05"),
        (ONSET.dt.strftime("2021-W%V"), "a week that its ISO year lacks: '2021-W53'"),
        (ONSET.astype(str).mask(ONSET.isna(), "well"), "--no 'onset=CODE'"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused_with_its_remedy(onset, message):
    with pytest.raises(pals.PalsError, match=message):
        read(onset)


@pytest.mark.parametrize(
    ("wrong", "years"),
    [
        (ONSET.between("2021-01-01", "2021-01-08"), -1),
        (ONSET.between("2020-12-24", "2020-12-31"), 1),
        (ONSET >= "2021-01-05", -1),
        (ONSET.notna() & (PEOPLE.index % 4 == 0), 1),
    ],
)
def test_a_cluster_a_year_off_is_named_row_by_row(wrong, years):
    said = one_warning("Check the year", ONSET.mask(wrong, ONSET + pd.DateOffset(years=years)))
    rows = np.flatnonzero(wrong)
    assert (
        len(rows) > ONSET.count() / 10 and f"{', '.join(map(str, rows[:5]))} and {len(rows) - 5} more" in said
    )


def test_a_gap_with_one_person_at_risk_counts_them_in_the_singular():
    onset = [*range(30), 90]
    people = pd.DataFrame({"id": range(31), "household": np.arange(31) // 3, "onset": onset})
    notes = pals.ContactData.from_tables(people, share=["household"], onset="onset").notes
    assert any("with 1 person at risk" in note for note in notes)


def test_a_second_winter_gets_a_note_and_a_skipped_year_a_warning():
    later = pd.factorize(PEOPLE["household"])[0] % 2 == 0
    assert any("Nobody fell ill" in note for note in read(ONSET.mask(later, ONSET + YEAR)).notes)
    one_warning("Nobody fell ill from 2021-01", ONSET.mask(later, ONSET + pd.Timedelta(days=900)))


@pytest.mark.parametrize("hours", [1, 5.5, 10])
def test_local_midnights_in_utc_are_named(hours):
    shifted = ONSET - pd.Timedelta(hours=hours)
    for onset in (shifted.dt.strftime("%Y-%m-%dT%H:%M:00.000Z"), shifted.dt.tz_localize("UTC")):
        one_warning("one late hour", onset)
    read((ONSET + pd.Timedelta(hours=hours / 2)).dt.tz_localize("UTC"))  # west of Greenwich, the day is right


def test_one_period_for_everything_is_named():
    one_warning("all fall in one period, of 100 days", ONSET, period=100)


@pytest.mark.parametrize(
    ("column", "date"),
    [("onset", "1920-12-14"), ("onset", "2202-01-01"), ("entry", "2012-12-01"), ("exit", "2201-01-01")],
)
def test_a_date_that_blows_up_the_span_is_refused_by_its_row(column, date):
    spread = pd.to_timedelta(PEOPLE.index % 4, unit="D")
    people = PEOPLE.assign(
        entry=pd.Timestamp("2020-11-20") + spread, exit=pd.Timestamp("2021-02-01") + spread
    )
    people.loc[7, column] = pd.Timestamp(date)
    refusal = pytest.raises(pals.PalsError, match=f"row 7: column '{column}' stretches the study.*{date}")
    with pytest.warns(pals.PalsWarning, match="far from the rest"), refusal:
        pals.ContactData.from_tables(people, share="household", **{"onset": "onset", column: column})


@pytest.mark.parametrize("shape", line_lists.SHAPES)
def test_clean_studies_get_no_warning(shape):
    for seed in range(3):
        data = pals.ContactData.from_tables(**shape(np.random.default_rng(seed), 300))
        assert data.summary()["cases among them"] > 0
