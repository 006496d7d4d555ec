"""Stata, SPSS and SAS files: their encodings, dates and codes for missing."""

import datetime
import gzip
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from line_lists import assert_same, line_list
from numpy.testing import assert_array_equal

from pals_pyro import ContactData, PalsError, PalsWarning
from pals_pyro._io import limits
from pals_pyro._io.tables import read_table
from pals_pyro._studies.hospital.sources import find_tables

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
WRITERS = {".dta": pyreadstat.write_dta, ".sav": pyreadstat.write_sav, ".xpt": pyreadstat.write_xport}
DAY, MOMENT = datetime.datetime(2023, 11, 5), datetime.datetime(2023, 11, 5, 14, 30, 15)
SINCE_1960, SINCE_1582 = MOMENT - datetime.datetime(1960, 1, 1), MOMENT - datetime.datetime(1582, 10, 14)
# Three rows of ours, written by the ReadStat library, since pyreadstat can't write this format.
SAS7BDAT = Path(__file__).with_name("visits.sas7bdat.gz")


def write(path, columns, **options):
    WRITERS[path.suffix](pd.DataFrame(columns), path, **options)
    return path


def shown_as(path, values, shown, **options):
    return write(path, {"k": np.arange(len(values)), "t": values}, variable_format={"t": shown}, **options)


def swap(path, old, new):
    assert len(old) == len(new) and old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def unstated(path, word, codec, version=13):
    """A file with `word` as a column's name, in a cell and, but for SAS, as a label."""
    stored = word.encode(codec)
    stand_in = "Q" * len(stored)
    options = {".dta": {"version": version}, ".xpt": {"file_format_version": 5}}.get(path.suffix, {})
    if path.suffix != ".xpt":
        options["variable_value_labels"] = {"coded": {1: stand_in}}
    write(path, {stand_in: [stand_in], "coded": [1]}, **options)
    swap(path, stand_in.encode(), stored)
    if path.suffix == ".sav":
        swap(path, struct.pack("<i", 65001), struct.pack("<i", 2))
    return path


@pytest.mark.parametrize(
    ("name", "version"), [("a.dta", 8), ("a.dta", 12), ("a.dta", 13), ("a.sav", 0), ("a.xpt", 0)]
)
def test_a_file_that_states_no_encoding_is_read_as_text_files_are(tmp_path, name, version):
    def words(word, codec, **options):
        table = read_table(unstated(tmp_path / name, word, codec, version), **options)
        return {table.columns[0], *table.text(table.columns[0]), *table.text("coded")} - {"1"}

    for word, codec in [("Київ", "cp1251"), ("病棟", "shift_jis"), ("Genève", "mac_roman")]:
        assert words(word, codec, encoding=codec) == {word}
    assert words("Łódź", "utf-8") == words("Łódź", "utf-8", encoding="cp1251") == {"Łódź"}
    with pytest.warns(PalsWarning, match="column 1: 'Cœur'.*Windows-1252"):
        assert words("Cœur", "cp1252") == {"Cœur"}
    with pytest.raises(PalsError, match=r"not UTF-8.*--encoding"):
        words("Київ", "cp1251")
    with pytest.raises(PalsError, match="column 1: the text is not valid ascii"):
        words("Київ", "cp1251", encoding="ascii")


def test_a_file_that_states_its_encoding_keeps_it(tmp_path):
    spss = unstated(tmp_path / "a.sav", "Київ", "cp1251")
    swap(spss, struct.pack("<3i", 2, 7, 4), struct.pack("<3i", 1251, 7, 4))
    spss.write_bytes(spss.read_bytes().replace(b"\5\0\0\0UTF-8", b"\14\0\0\0windows-1251"))
    for path in (spss, unstated(tmp_path / "a.dta", "Київ", "utf-8", version=14)):
        assert list(read_table(path, encoding="cp1253").text("Київ")) == ["Київ"]
    untranslated = unstated(tmp_path / "b.dta", "Київ", "cp1251", version=14)
    assert list(read_table(untranslated, encoding="cp1251").text("coded")) == ["Київ"]


@pytest.mark.parametrize(
    ("shown", "numbers"),
    [
        *[(shown, [23_319, -400, 0]) for shown in ("%td", "%tdMonth_dd,_CCYY", "%d", "%dD/N/Y", "%-td")],
        *[(shown, [2.0148e12 + 250, -5e10, 0]) for shown in ("%tc", "%tcCCYY.NN.DD_HH:MM", "%-tc", "%tC")],
        ("%tcHH:MM", [2.0148e12, 2.0149e12]),
        ("%tw", [3_327, 3_328, 3_340, -1]),
        ("%tmMon_CCYY", [766, 767, 768, -1]),
        ("%tq", [255, 256, -1]),
        ("%th", [127, 128, -1]),
        ("%ty", [2023, 1959]),
    ],
)
def test_stata_dates_are_those_of_pandas(tmp_path, shown, numbers):
    table = read_table(shown_as(tmp_path / "a.dta", [*numbers, np.nan], shown))
    usual = "%td" if shown.startswith("%d") else shown.replace("-", "").replace("%tC", "%tc")[:3]
    expected = pd.read_stata(shown_as(tmp_path / "b.dta", [*numbers, np.nan], usual))["t"]
    assert list(pd.to_datetime(table.raw("t"))) == list(expected)


@pytest.mark.parametrize(
    ("name", "formats", "number", "expected"),
    [
        ("a.sav", "DATE11 ADATE10 EDATE8 JDATE7 SDATE10 QYR8 MOYR8 WKYR10", SINCE_1582.days * 86_400, DAY),
        ("a.sav", "DATETIME20 DATETIME23.2 YMDHMS19", SINCE_1582.total_seconds(), MOMENT),
        (
            "a.xpt",
            "DATE9. YYMMDD10. DDMMYYS10. MONYY7. WORDDATE. E8601DA. NLDATE20. yyq6.",
            SINCE_1960.days,
            DAY,
        ),
        (
            "a.xpt",
            "DATETIME20. DATETIME22.3 E8601DT19. E8601DZ. DTDATE9. NLDATM. TOD8.",
            SINCE_1960.total_seconds(),
            MOMENT,
        ),
    ],
)
def test_spss_and_sas_dates(tmp_path, name, formats, number, expected):
    for shown in formats.split():
        table = read_table(shown_as(tmp_path / name, [number, np.nan], shown))
        assert table.dates("t").tolist() == [expected, None], shown


def test_lengths_of_time_keep_their_days_and_other_formats_stay_numbers(tmp_path):
    for name, formats, step in [
        ("a.dta", "%tcHH:MM %tcHH:MM:SS.sss", 1000),
        ("a.sav", "TIME8 DTIME11 MTIME8", 1),
        ("a.xpt", "TIME8. HHMM5. MMSS.", 1),
    ]:
        for shown in formats.split():
            table = read_table(shown_as(tmp_path / name, step * np.array([90, 93_600, np.nan]), shown))
            assert table.raw("t").dtype.kind == "m", shown
            assert_array_equal(table.lengths("t"), [90, 93_600, np.nan])
    for name, shown in [("a.dta", "%9.0g"), ("a.dta", "%tg"), ("a.sav", "WKDAY3"), ("a.xpt", "YEARGRP.")]:
        assert list(read_table(shown_as(tmp_path / name, [3.0], shown)).text("t")) == ["3"]


@pytest.mark.parametrize(
    ("name", "shown", "good", "bad"),
    [
        ("a.dta", "%td", SINCE_1960.days, 20231105),
        ("a.dta", "%tc", SINCE_1960.days * 864e5, -1e18),
        ("a.sav", "DATE11", SINCE_1582.days * 86_400, 1e15),
        ("a.xpt", "DATE9.", SINCE_1960.days, 88888888),
    ],
)
def test_an_impossible_date_is_refused_only_where_it_is_used(tmp_path, name, shown, good, bad):
    path = shown_as(tmp_path / name, [good, bad, np.nan], shown)
    table = read_table(path)
    assert list(table.numbers("k")) == [0, 1, 2]
    assert list(table.filled("t")) == [True, True, False]
    with pytest.raises(PalsError, match=rf"row 2: column 't' is not a date.*{int(bad)} \(an impossible date"):
        table.dates("t")
    table.words = table.words.of({"missing": bad})
    assert table.dates("t").tolist() == [DAY, None, None]


def test_a_date_with_a_label_for_unknown_is_unknown(tmp_path):
    labels = {"t": {99_999: "Not known", 99_999_999: "Missing"}}
    path = shown_as(
        tmp_path / "a.dta", [SINCE_1960.days, 99_999, 99_999_999], "%td", variable_value_labels=labels
    )
    assert read_table(path).dates("t").tolist() == [DAY, None, None]


def with_codes(path, values, shown):
    """`values`, then a plain missing value and a coded one."""
    if path.suffix == ".dta":
        return shown_as(path, [*values, np.nan, "b"], shown, missing_user_values={"t": ["b"]})
    if path.suffix == ".sav":
        return shown_as(path, [*values, np.nan, -9], shown, missing_ranges={"t": [{"lo": -np.inf, "hi": -1}]})
    swap(shown_as(path, [*values, np.nan, 256], shown), b"\x43\x10" + bytes(6), b"B" + bytes(7))
    return path


@pytest.mark.parametrize(
    ("name", "plain", "dated", "day", "code"),
    [
        ("a.dta", "%9.0g", "%td", SINCE_1960.days, ".b"),
        ("a.sav", "F8.2", "DATE11", SINCE_1582.days * 86_400, ".a"),
        ("a.xpt", "BEST12.", "DATE9.", SINCE_1960.days, ".b"),
    ],
)
def test_a_coded_missing_value_is_unknown_but_not_blank(tmp_path, name, plain, dated, day, code):
    table = read_table(with_codes(tmp_path / name, [float(day)], dated))
    assert (list(table.text("t")), list(table.filled("t"))) == (
        ["2023-11-05", "", code],
        [True, False, False],
    )
    assert table.dates("t").tolist() == [DAY, None, None]
    table = read_table(with_codes(tmp_path / name, [1.234, 7.0], plain))
    assert list(table.text("t")) == ["1.234", "7", "", code]
    assert_array_equal(table.plain_numbers("t"), [1.234, 7, np.nan, np.nan])
    assert list(table.ids("t", allow_blank=True)) == ["1.234", "7", "", ""]
    table = read_table(with_codes(tmp_path / name, [1.0, 0.0], plain))
    assert_array_equal(table.states("t"), [1, 0, np.nan, np.nan])


def test_a_coded_missing_value_does_not_hide_the_labels_or_make_a_category(tmp_path):
    path = write(
        tmp_path / "a.sav",
        {"ward": [1, 2, 9], "job": ["nurse", "", "X"]},
        variable_value_labels={"ward": {1: "East", 2: "West"}},
        missing_ranges={"ward": [9], "job": ["X"]},
    )
    table = read_table(path)
    assert list(table.names("ward", as_category=True).categories) == ["East", "West"]
    assert list(table.names("job", as_category=True).categories) == ["nurse"]
    assert list(table.text("job")) == ["nurse", "", ".a"]


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_files_give_the_data_of_a_plain_table(tmp_path, version):
    tables = line_list()
    paths = [
        write(tmp_path / f"{name}.xpt", table, file_format_version=version)
        for name, table in zip(("admissions", "tests"), tables, strict=True)
    ]
    assert_same(ContactData.from_tables(*paths, "infected"), ContactData.from_tables(*tables, "infected"))
    assert find_tables(tmp_path, {}) == {"admissions": paths[0], "tests": paths[1]}


def test_a_wide_transport_file_keeps_its_columns_in_order(tmp_path):
    wide = pd.DataFrame(np.arange(500.0).reshape(2, 250)).add_prefix("x")
    pd.testing.assert_frame_equal(read_table(write(tmp_path / "a.xpt", wide)).frame, wide)


def test_a_transport_file_must_be_one_whole_table_within_the_limits(tmp_path, monkeypatch):
    whole = write(path := tmp_path / "a.xpt", dict.fromkeys("abc", np.arange(1.0, 101))).read_bytes()
    for content, message in [
        (whole[:100], "not a readable SAS file"),
        (whole[:-24], "cut short"),
        (whole[:-80], "cut short"),
        (whole + whole[240:], "several SAS data sets"),
    ]:
        path.write_bytes(content)
        with pytest.raises(PalsError, match=message):
            read_table(path)
    path.write_bytes(whole)
    monkeypatch.setattr(limits, "ROWS", 99)
    with pytest.raises(PalsError, match="limit of 99 rows"):
        read_table(path)


def test_a_sas_data_set(tmp_path, monkeypatch):
    table = read_table(SAS7BDAT, encoding="cp1251")
    assert list(table.text("name")) == ["Zoë", "Ali", "Kim"]
    assert list(table.text("seen")) == ["2023-11-05", "", ".b"]
    content = bytearray(
        gzip.decompress(SAS7BDAT.read_bytes()).replace("Zoë".encode(), "Олег".encode("cp1251"))
    )
    content[70] = 0  # where it states its encoding
    (path := tmp_path / "visits").write_bytes(content)
    assert read_table(path, encoding="cp1251").text("name")[0] == "Олег"
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(PalsError, match="limit of 2 rows"):
        read_table(path)
