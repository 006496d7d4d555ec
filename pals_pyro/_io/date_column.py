"""A column of dates: the order of its days and months, and the signs that it is not what it seems."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from pals_pyro._errors import flag, require_choice
from pals_pyro._io import cells
from pals_pyro._io.dates import (
    ORDERS,
    UNIT,
    has_short_year,
    is_in_utc,
    is_serial,
    is_swappable,
    is_week,
    to_dates,
    to_weeks,
)
from pals_pyro._io.outliers import local_midnights, outlying_dates, swapped_dates
from pals_pyro._io.text_table import TextTable

_EARLY = np.datetime64("1985-01-01")  # Stata's and R's day numbers, read as Excel's, all fall before it


def read_dates(table: TextTable, column: str, order: str | None) -> np.ndarray:
    """See `Table.dates`."""
    if order is not None:
        require_choice("date order", order, ORDERS)
    values, as_typed = table.raw(column), np.zeros(len(table), bool)
    if isinstance(values.dtype, pd.DatetimeTZDtype) or types.is_datetime64_dtype(values.dtype):
        dates = values.dt.tz_localize(None).to_numpy(dtype=UNIT, copy=True)
        in_utc = str(values.dt.tz) in ("UTC", "Etc/UTC", "GMT", "tzutc()")
        if table.words.meanings(column):
            dates[~table.filled(column)] = np.datetime64("NaT", "us")
    else:
        codes, text = table.values(column)
        swappable, in_utc = is_swappable(text), bool(is_in_utc(text[:100]).any())
        dates, as_typed = _parse(table, column, codes, text, swappable, order)[codes], swappable[codes]
        if (serial := is_serial(text)[codes]).any() and dates[serial].max() < _EARLY:
            fix = "Stata counts from 1960 and R from 1970: if they are theirs, export them as 2024-01-31."
            table.doubt(serial, column, f"has day numbers, read as Excel's: {span(dates[serial])}", fix)
    if (outlying := outlying_dates(dates)).any():
        fix = f"Check the year or, if it means unknown, name the date with {flag('missing')}. {never_hint(column)}"
        table.doubt(
            outlying, column, f"has dates far from the rest, which run from {span(dates[~outlying])}", fix
        )
    table.doubt(
        swapped_dates(np.where(outlying, np.datetime64("NaT", "us"), dates), as_typed),
        column,
        "has dates whose day and month were probably swapped",
        "Excel does that to each date with a day up to 12 when it expects the other order, and leaves the rest as "
        "text. Check them against the original, and import that column as text.",
    )
    table.doubt(
        local_midnights(dates, in_utc),
        column,
        "has one late hour throughout, as midnights get when they are exported in UTC",
        "Each counts as written, but probably stands for the next day. Export the column as plain local dates.",
    )
    return dates


def never_hint(column: str) -> str:
    """The remedy for a time that is a code for "never"."""
    return f"If it means that this did not happen, or has not ended, name it with --no '{column}=CODE'."


def span(dates: np.ndarray) -> str:
    """Such as "2024-01-01 to 2024-03-29"."""
    days = dates[~np.isnat(dates)].astype("datetime64[D]")
    return f"{days.min()} to {days.max()}"


def _parse(
    table: TextTable, column: str, codes: np.ndarray, text: pa.Array, swappable: np.ndarray, order: str | None
) -> np.ndarray:
    dates, other = to_dates(text, order or "dmy"), None
    if (weeks := np.isnat(dates) & ~cells.is_blank(text)).any():
        weeks[weeks] = is_week(text.filter(weeks))
        dates[weeks] = to_weeks(text.filter(weeks))
        fix = "If your weeks are counted another way, give the date on which each begins, and add --period 7."
        table.refuse((weeks & np.isnat(dates))[codes], column, "has a week that its ISO year lacks", fix)
    if order is None and swappable.any():
        other = dates.copy()
        other[swappable] = to_dates(text.filter(swappable), "mdy")
        if np.isnat(other).sum() < np.isnat(dates).sum():
            dates, other = other, dates
    table.refuse(
        (np.isnat(dates) & ~cells.is_blank(text))[codes],
        column,
        f"is not a date in the order {order}" if order else "is not a date like the others",
        f"Write dates as 2024-01-31 or 2024-01-31 14:30, or name a code for unknown with {flag('missing')}. "
        + never_hint(column),
    )
    if other is not None:
        settled = np.isnat(other).sum() > np.isnat(dates).sum()
        table.refuse(
            (has_short_year(text) | (swappable & (dates != other) & ~settled))[codes],
            column,
            "has dates that could be read in more than one order",
            "Say which with --date-order dmy or --date-order mdy (in Python, date_order=).",
        )
    return dates
