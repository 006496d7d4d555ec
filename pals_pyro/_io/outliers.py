"""Values that are spelt correctly, but stand so far from the rest that they hardly mean what they say."""

import re

import numpy as np

_CODE = re.compile(r"0|-[1-9]|-?(9*[789]|9{2,}\.9+|77+|88+|66+6)")
_HEAP = 99  # it could be an age, but hardly that of several people, with nobody a little younger
_SAMPLE = 1000
_MOST_CODES = 4  # at each end
_FEWEST = 10  # other values, to tell what is usual
_FAR = 20  # times the range of the rest, for a value that does not look like a code
_TYPO, _PLACEHOLDER = 270, 7300  # days: a slip in the year, and a date such as 1900-01-01
_LAST_MONTH = 12


def outlying_numbers(values: np.ndarray) -> np.ndarray:
    """Which of these are codes for unknown, such as an age of 999 or −1, or slips, such as an age of 45300."""
    if len(values) > 10 * _SAMPLE and _has_short_tails(values):  # which saves sorting them
        return np.zeros(len(values), bool)
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return np.zeros(len(values), bool)
    # Try leaving out a few values at each end, up to a gap or a change of sign, and keep the most that all stand apart.
    best, core = slice(None), distinct[_MOST_CODES:-_MOST_CODES]
    cuts = np.append(
        True, (np.diff(distinct) > (np.ptp(core) / 2 if len(core) else 0)) | (np.diff(distinct < 0))
    )
    cuts |= distinct == _HEAP
    for below in np.flatnonzero(cuts[: _MOST_CODES + 1]):
        for above in np.flatnonzero(np.append(True, cuts[:0:-1])[: _MOST_CODES + 1]):
            rest = slice(below, len(distinct) - above)
            if 1 < len(distinct[rest]) < len(distinct[best]) and _stand_apart(distinct, counts, rest):
                best = rest
    return (values < distinct[best][0]) | (values > distinct[best][-1])


def _has_short_tails(values: np.ndarray) -> bool:
    sample = values[:: len(values) // _SAMPLE]
    core = np.unique(sample[~np.isnan(sample)])[_MOST_CODES:-_MOST_CODES]
    if not len(core) or (most := np.nanmax(values)) == _HEAP:
        return False
    least = np.nanmin(values)
    return bool(max(core[0] - least, most - core[-1]) <= np.ptp(core) / 2 and not least < 0 <= core[0])


def _stand_apart(distinct: np.ndarray, counts: np.ndarray, rest: slice) -> bool:
    usual, n_usual = distinct[rest], counts[rest].sum()
    low, high = usual[0], usual[-1]
    outlying = np.delete(distinct, rest)
    if n_usual < 4 or set(outlying) <= {7, 8}:  # these are codes only beside a 9
        return False
    for value, times in zip(outlying, np.delete(counts, rest), strict=True):
        gap = max(low - value, value - high) / (high - low)
        is_far = gap > max(2 / times, 0.5)  # a long tail seldom has one value twice
        if value == _HEAP and times >= 3 and value - high > 3 * np.median(np.diff(usual)):
            apart = True
        elif not _CODE.fullmatch(f"{value:.12g}"):
            apart = gap > _FAR and len(usual) > 2 and n_usual >= max(_FEWEST, 0.9 * counts.sum())
        elif value < 0 <= low:
            apart = gap > 1 or len(usual) >= _FEWEST  # not a short scale, such as −1 to 3
        else:
            apart = is_far if value else gap > 1 and len(usual) >= _FEWEST
        if not apart or (n_usual < _FEWEST and gap < 5):
            return False
    return True


def is_placeholder(name: str) -> bool:
    """Whether the name of a group could stand for having none."""
    return bool(
        _CODE.fullmatch(name) or re.fullmatch(r"\W+|0+|none|nil|no|x+|tb[acd]|other", name.casefold())
    )


def outlying_dates(dates: np.ndarray) -> np.ndarray:
    """Which dates lie beyond a long gap from the rest, as one with a mistyped year does."""
    days = _days(dates)
    known = np.sort(days[~np.isnan(days)])
    outlying = np.zeros(len(days), bool)
    if len(known) < 4:
        return outlying
    middle = len(known) // 2
    for side, outward in ((-1, known[middle::-1]), (1, known[middle:])):
        gaps = np.abs(np.diff(outward))
        for k in np.flatnonzero(gaps > _TYPO):
            beyond = side * days > side * outward[k]
            usual = np.ptp(np.quantile(days[~beyond & ~np.isnan(days)], [0.25, 0.75]))
            if gaps[k] > 4 * usual and (gaps[k] > _PLACEHOLDER or beyond.sum() <= max(1, len(known) / 10)):
                outlying |= beyond
                break
    rest = ~outlying & ~np.isnan(days)
    is_mostly_a_placeholder = np.ptp(days[rest]) == 0 and len(np.unique(days[outlying])) > 2
    return rest if is_mostly_a_placeholder else outlying


def swapped_dates(dates: np.ndarray, as_typed: np.ndarray) -> np.ndarray:
    """Which dates seem to have had their day and month swapped. `as_typed` marks those like 31/01/2024.

    A program that expects the other order converts every date that it can, wrongly, and leaves or corrects
    those whose day is above 12.
    """
    known = ~np.isnat(dates)
    days, months = _days(dates), dates.astype("datetime64[M]")
    day, month = days - _days(months) + 1, months.astype(np.int64) % 12 + 1
    certain, doubtful = known & (day > _LAST_MONTH), known & (day <= _LAST_MONTH) & (day != month)
    if min(len(np.unique(days[certain])), len(np.unique(days[doubtful]))) < 2:
        return np.zeros(len(dates), bool)
    if (as_typed == certain)[certain | doubtful].all():
        return doubtful
    # Otherwise they show by being scattered over the year, when swapped back they would join the others.
    first_month = dates[doubtful].astype("datetime64[Y]").astype("datetime64[M]")
    back = _days(first_month + (day[doubtful] - 1).astype("timedelta64[M]")) + month[doubtful] - 1
    low, high = np.quantile(days[certain], [0.02, 0.98], method="nearest") + np.array([-31, 31])
    outside, still = ((each < low) | (each > high) for each in (days[doubtful], back))
    scattered = len(np.unique(months[doubtful][outside])) >= 3 and still.sum() <= outside.sum() / 10
    return doubtful & scattered


def local_midnights(dates: np.ndarray, in_utc: bool) -> np.ndarray:
    """Which times seem to be midnights east of Greenwich, as UTC has them: one hour, or two with summer time.

    Times that do not say that they are `in_utc` could be a daily round, unless the hour is very late.
    """
    known = ~np.isnat(dates)
    hours = (dates[known] - dates[known].astype("datetime64[D]")) / np.timedelta64(1, "h")
    late, found = hours[hours > 0], np.zeros(len(dates), bool)
    if len(late) < 3 or np.ptp(dates[known][hours > 0]) < np.timedelta64(2, "D"):
        return found
    first = late.min()
    is_one_hour = (first * 4) % 1 == 0 and np.isin(late - first, [0, 1]).all()
    is_london = first == 23 and in_utc  # whose winter midnights are UTC's own
    if is_one_hour and first >= (10 if in_utc else 22) and (late != 12).any():  # noon is a usual stand-in
        found[known] = (hours > 0) & (is_london or len(late) > len(hours) / 2)
    return found


def _days(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
