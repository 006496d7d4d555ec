"""Stata, SPSS and SAS store a date as a number. Only the column's display format says what it counts."""

import re
from typing import NamedTuple

import numpy as np

from pals_pyro._io.frames import FIRST_DAY, LAST_DAY

_DAY = 86_400  # seconds
_LONGEST = 10 * 365 * _DAY  # a "length of time" beyond it is a date, of which the format shows only the hour


class Count(NamedTuple):
    """What a column's numbers count, and from which day."""

    kind: str  # "date", "moment" or "length" count seconds; "week" and "month" count those
    step: float  # how many of them 1 stands for
    origin: str = "1960-01-01"


# The first pattern that matches the start of the format holds.
_FORMATS = {
    "Stata": {
        r"%-?t?d": Count("date", _DAY),
        r"%-?t[cC]([Hh][Hh]|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]|!.|[_:. ])+$": Count("length", 1e-3),
        r"%-?t[cC]": Count("moment", 1e-3),  # %tC also counts leap seconds, which come to under a minute
        r"%-?tw": Count("week", 1),
        r"%-?tm": Count("month", 1),
        r"%-?tq": Count("month", 3),
        r"%-?th": Count("month", 6),
        r"%-?ty": Count("month", 12, "0000-01-01"),
    },
    "SPSS": {
        r"DATETIME|YMDHMS": Count("moment", 1, "1582-10-14"),
        r"[AEJS]?DATE|(Q|MO|WK)YR": Count("date", 1, "1582-10-14"),
        r"[DM]?TIME": Count("length", 1, "1582-10-14"),
    },
    # Whole names, less their widths, since users name formats of their own, such as YEARGRP.
    "SAS": {
        r"(DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*"
        r"|[A-Z]{3}DFDT)[\d.]*$": Count("moment", 1),
        r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP))[\d.]*$": Count("length", 1),
        r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(DOW|MON)NAME|JUL(DAY|IAN)|PDJUL[GI]|MONTH"
        r"|MONYY|YYMON|YEAR|QTRR?|WEEKDAY|(YY)?WEEK[UVW]|(WEEK|WORD)DAT[EX]|(B|E|IS)8601DA|NLDATE[A-Z]*"
        r"|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)|H(EB)?DATE|MINGUO|NENGO)[\d.]*$": Count("date", _DAY),
    },
}


def count_of(program: str, shown: str | None) -> Count | None:
    """None if the format `shown` is not one of time."""
    shown = (shown or "") if program == "Stata" else (shown or "").upper()
    return next((count for pattern, count in _FORMATS[program].items() if re.match(pattern, shown)), None)


def to_times(numbers: np.ndarray, count: Count) -> np.ndarray:
    """Python's dates, datetimes or timedeltas, and None where the year would be outside 1 to 9999.

    A week, month or longer becomes its first day.
    """
    origin, kind = np.datetime64(count.origin, "D"), count.kind
    # The bounds lie past any possible date, and short of an overflow.
    most = 1e6 if kind in ("week", "month") else 1e12
    numbers = np.nan_to_num(numbers, nan=most).clip(-most / count.step, most / count.step)
    whole = np.floor(numbers).astype(np.int64)
    if kind == "week":  # Stata's years have 52, the last of which is longer
        years = origin.astype("M8[Y]") + (whole // 52).astype("m8[Y]")
        times = years.astype("M8[D]") + (whole % 52).astype("m8[W]")
    elif kind == "month":
        times = (origin.astype("M8[M]") + (whole * int(count.step)).astype("m8[M]")).astype("M8[D]")
    elif kind == "date":
        times = origin + (numbers * count.step // _DAY).astype(np.int64).astype("m8[D]")
    else:
        rest = np.round((numbers - whole) * 1e6 * count.step).astype(np.int64)
        times = origin + (whole * round(1e6 * count.step) + rest).astype("m8[us]")
    possible = (times >= FIRST_DAY) & (times < LAST_DAY + np.timedelta64(1, "D"))
    if kind == "length" and possible.any() and np.median(numbers[possible]) * count.step < _LONGEST:
        times = times - origin
    return np.where(possible, times.astype(object), np.array(None))
