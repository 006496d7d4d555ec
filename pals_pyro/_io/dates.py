"""Dates in ISO and local spellings, as weeks and as spreadsheet serial numbers, and lengths of time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io.cells import fold, matches

ORDERS = ("dmy", "mdy")
UNIT = "datetime64[us]"

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBER = {name[:end]: k + 1 for k, name in enumerate(_MONTHS) for end in (3, 4, 9)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:t|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)? ?(?:[+-]\d\d?(?::?\d\d)?)?)?"
)
_ZONE = r"[A-Z]{1,4}T|UTC|ME?S?[KZ]|WIB|WITA|[A-Z][a-z]+(?:/[A-Z][\w-]+)+"  # CET, or Europe/Berlin
_W = r"[-/ ]?w(?:k|eek)?[- ]?"
_WEEKS = (
    rf"(?P<year>\d{{4}}){_W}(?P<week>\d\d?)-?(?P<day>[1-7])?",
    rf"{_W}(?P<week>\d\d?)[-/, ]+(?P<year>\d{{4}})(?P<day>)",
)
_CLEAR = (
    r"(?P<year>\d{4}) *[-/.年] *(?P<month>\d\d?) *[-/.月] *(?P<day>\d\d?) ?[.日]?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?",
    rf"{_WEEKDAY}{_DAY}[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}",
    rf"{_WEEKDAY}(?P<month>[a-z]{{3,9}})[-/. ]+{_DAY}[-/., ]+{_YEAR}",
)
_MARK = r" *[-/.] *"
_SWAPPABLE = {
    "dmy": rf"(?P<day>\d\d?){_MARK}(?P<month>\d\d?){_MARK}{_YEAR}",
    "mdy": rf"(?P<month>\d\d?){_MARK}(?P<day>\d\d?){_MARK}{_YEAR}",
}


def to_dates(text: pa.Array, order: str) -> np.ndarray:
    """The local time that each cell states, reading 01/02/2024 in `order`; NaT where it is no date."""
    dates = np.full(len(text), np.datetime64("NaT", "us"), UNIT)
    iso = matches(text, r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
    try:
        dates[iso] = text.filter(iso).cast(pa.timestamp("us")).to_numpy()
    except pa.ArrowInvalid:
        iso[:] = False  # such as 30 February: the patterns below find out which
    rows, text = np.flatnonzero(~iso), fold(_without_zone(text.filter(~iso)))
    for pattern in (*_CLEAR, _SWAPPABLE[order]):
        parts = pc.extract_regex(text, f"^{pattern}{_TIME}$")
        found = parts.is_valid().to_numpy(zero_copy_only=False)
        dates[rows[found]] = _assemble(parts.filter(found))
        rows, text = rows[~found], text.filter(~found)
    serial = is_serial(text)
    days = pc.replace_substring(text.filter(serial), ",", ".").cast(pa.float64()).to_numpy()
    dates[rows[serial]] = np.datetime64("1899-12-30") + np.round(days * 86400).astype("timedelta64[s]")
    return dates


def to_weeks(text: pa.Array) -> np.ndarray:
    """The Monday of each ISO week such as 2024-W05, or the day in 2024-W05-3; NaT for anything else."""
    dates = np.full(len(text), np.datetime64("NaT", "us"), UNIT)
    for pattern in _WEEKS:
        parts = pc.extract_regex(fold(text), f"^{pattern}$")
        found = parts.is_valid().to_numpy(zero_copy_only=False)
        year, week, day = (
            _numbers(parts.filter(found).field(n)).astype(int) for n in ("year", "week", "day")
        )
        years = (year - 1970).astype("datetime64[Y]")
        # A week belongs to the year that has its Thursday.
        thursday = np.busday_offset(years.astype("datetime64[D]"), week - 1, "forward", weekmask="Thu")
        days = thursday + (np.maximum(day, 1) - 4).astype("timedelta64[D]")
        dates[found] = np.where(thursday.astype("datetime64[Y]") == years, days, np.datetime64("NaT", "D"))
    return dates


def is_week(text: pa.Array, *, whole: bool = False) -> np.ndarray:
    """Which cells are spelt as a year and a week. With `whole`, they must not name a day of it."""
    found = np.any([matches(fold(text), pattern) for pattern in _WEEKS], axis=0)
    return found & ~matches(text, r".*(\d-\d|\D\d{3})") if whole else found


def is_in_utc(text: pa.Array) -> np.ndarray:
    """Which cells say that their time is in UTC."""
    return matches(text, r"(?i).*:\d\d(\.\d+)? ?(z|utc|gmt|(utc|gmt)?\+00(:?00)?( .*)?)")


def _without_zone(text: pa.Array) -> pa.Array:
    """Times count as written, so the name of their zone can go. Unix and Java put it before the year."""
    text = pc.replace_substring_regex(text, rf"^(.*) (\d\d:[\d:]+) (?:(?:{_ZONE}) )?(\d{{4}})$", r"\1 \3 \2")
    return pc.replace_substring_regex(
        text, rf"(?: (?:{_ZONE})| ?\[(?:{_ZONE})\]| \((?:{_ZONE}|[\pL ]+ Time)\))$", ""
    )


def is_serial(text: pa.Array) -> np.ndarray:
    """Which cells could be a spreadsheet's days since 1900, from 1927 to 2119."""
    return matches(text, r"[1-7]\d{4}([.,]\d+)?")


def is_swappable(text: pa.Array) -> np.ndarray:
    """Which cells give day and month as two leading numbers."""
    return matches(fold(_without_zone(text)), _SWAPPABLE["dmy"] + _TIME)


def has_short_year(text: pa.Array) -> np.ndarray:
    """Which cells are three short numbers, any of which could be the year."""
    return matches(text, rf"(\d\d?{_MARK}){{2}}\d\d(\D.*)?")


def to_seconds(text: pa.Array) -> np.ndarray:
    """The length of each cell such as 1:30, 26:00:00, "1 day, 2:00:00" or "90 min"; NaN for a bare number."""
    text = pc.replace_substring_regex(fold(text), r"^(\d+:\d\d)$", r"\1:00")  # hours and minutes
    has_unit = matches(text, r"(\d+ days?,? )?\d+:[0-5]\d:[0-5]\d(\.\d+)?|(\d+(\.\d+)? ?[dhms][a-z]* ?)+")
    spelt = pc.replace_substring_regex(text.filter(has_unit), r"(\d ?)d\b", r"\1day").to_pylist()
    seconds = np.full(len(text), np.nan)
    seconds[has_unit] = pd.to_timedelta(spelt, errors="coerce").total_seconds()
    return seconds


def _assemble(parts: pa.StructArray) -> np.ndarray:
    year, month, day, hour, minute, second = (
        _numbers(parts.field(name)) for name in ("year", "month", "day", "hour", "minute", "second")
    )
    short = pc.utf8_length(parts.field("year")).to_numpy() == 2
    year = np.where(short, year + np.where(year < 69, 2000, 1900), year)
    am, pm = (matches(parts.field("half"), half) for half in ("am", "pm"))
    valid = (month >= 1) & (month <= 12) & (minute < 60) & (second < 61) & (year >= 1000)
    valid &= np.where(am | pm, hour <= 12, (hour < 24) | ((hour == 24) & (minute + second == 0)))
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months + (day - 1).astype(np.int64).astype("timedelta64[D]")
    valid &= days.astype("datetime64[M]") == months
    time = np.round(1e6 * (3600 * hour + 60 * minute + second)).astype("timedelta64[us]")
    return np.where(valid, days + time, np.datetime64("NaT", "us"))


def _numbers(part: pa.Array) -> np.ndarray:
    """The value of a number or month name; 0 for an absent part or another word."""
    coded = part.dictionary_encode()
    words = coded.dictionary.to_pylist()
    values = [float(word) if word[:1].isdigit() else _MONTH_NUMBER.get(word, 0) for word in words]
    return np.array(values, dtype=float)[coded.indices.to_numpy()]
