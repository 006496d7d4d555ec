"""The time axis as a whole: each time can look right while together they can't be what was meant."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtrc

from pals_pyro._data.checks.years import a_year_off, a_year_too_long
from pals_pyro._data.contacts.stays import Stays
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._data.times.events import EventTimes
from pals_pyro._data.times.follow_up import FollowUp
from pals_pyro._errors import count, flag, warn
from pals_pyro._io.date_column import never_hint
from pals_pyro._io.table import Table

_BLOWN_UP = 1_500  # periods, and units of time, between a stray and the rest
_FEWEST = 10  # onsets, to show a pattern
_BY_CHANCE = 1e-6
_LONG_GAP, _OVER_A_YEAR = 30, 400  # periods; units of time
_CYCLES = {"months": (12, 12), "weeks": (52, 53), "days": (365, 366)}  # how many a year can have
_MONTH = 31
_TICKS = 86_400  # in a unit of time, so that a date's are seconds


def refuse_blown_up_span(
    follow_up: FollowUp, events: EventTimes, others: Sequence[tuple[Table, str, np.ndarray]] = ()
) -> None:
    """Refuse a few times that stretch the study far beyond the rest, before its periods are made.

    `others` are the columns of other tables that can stretch it, each with its times.
    """
    axis, options = events.axis, follow_up.options
    own = {options.onset: follow_up.onset, options.entry: follow_up.entry, options.exit: follow_up.exit}
    for table, column, values in [*((follow_up.people, k, each.values) for k, each in own.items()), *others]:
        times = np.sort(values[(values >= events.origin) & (values < events.end + 1)])
        pieces = np.split(times, 1 + np.flatnonzero(np.diff(times) > _BLOWN_UP * max(axis.period, 1)))
        # A placeholder may fill most rows, but has one value.
        core = max(pieces, key=lambda piece: (len(np.unique(piece)), len(piece)))
        if column is None or len(times) < 4 or np.ptp(times) <= 10 * max(np.ptp(core), 1):
            continue
        outlying = np.isin(values, times) & ((values < core[0]) | (values > core[-1]))
        table.refuse(
            outlying & (outlying.sum() <= len(times) / 10 or len(np.unique(values[outlying])) <= 2),
            column,
            f"stretches the study to {events.period_of(events.end):,} periods, from {axis.text(events.origin)} to "
            f"{axis.text(events.end)}, where the rest run from {_span(core, axis)}",
            f"Correct it or, if it means unknown, name it with {flag('missing')}. {never_hint(column)}",
        )


def check_time_axis(
    follow_up: FollowUp, events: EventTimes, contacts: sparse.csr_array, host: np.ndarray
) -> None:
    """Warn of the first fault that explains the onsets' shape. `host` is the person of each column of `contacts`."""
    people, options, axis = follow_up.people, follow_up.options, events.axis
    column, onsets = options.onset or "", np.sort(events.onset[np.isfinite(events.onset)])
    if axis.dated:
        problem = "is about a year further from the entry than the others are"
        people.doubt(a_year_too_long(events), options.exit or "", problem, "Check the year of both.")
        if (off := a_year_off(events, contacts, host)).any():
            rest = _span(events.onset[np.isfinite(events.onset) & ~off], axis)
            fix = "With another year they would fit among the others. Check the year."
            people.doubt(off, column, f"has dates far from the rest, which run from {rest}", fix)
            return
    if not len(onsets):
        return
    numbering = "" if axis.dated else _year_and_week(onsets, axis) or _wrap(onsets)
    if fault := numbering or _one_period(follow_up, events) or _coarse(onsets, axis):
        warn(f"{people.name}: the onsets in {people.find(column)!r} {fault}")
    else:
        _tell_of_gap(follow_up, events, onsets)
    warn_of_contacts_elsewhen(events)


def grain_of(onsets: np.ndarray, axis: TimeAxis) -> tuple[float, str] | None:
    """The step on which nearly all these times lie, if chance can't explain it, and how to say that they do."""
    days = np.floor(onsets).astype("datetime64[D]") if axis.dated else None
    if days is not None:
        date = pd.DatetimeIndex(days)
        if _on_one(onsets, date.month * 100 + date.day, 365):
            return 366, "to the year"
        if _on_one(onsets, np.where(date.is_month_end, 0, date.day), 28):
            return _MONTH, "to the month"
    ticks = np.round((onsets - onsets.min()) * _TICKS).astype(np.int64)
    step = np.gcd.reduce(ticks) / _TICKS
    if (
        step > axis.period
        and step != 7
        and _on_one(onsets, np.zeros(len(onsets)), step / min(axis.period, 1))
    ):
        return step, f"in steps of {axis.length(step)}"
    if _on_one(onsets, ticks % (7 * _TICKS), 7):
        return 7, "to the week" if axis.dated else "in steps of 7"
    return None


def _on_one(times: np.ndarray, positions: np.ndarray, choices: float) -> bool:
    """Whether most times have the same one of so many `positions`, such as weekdays. A single peak proves nothing."""
    on = np.asarray(positions) == pd.Series(positions).mode()[0]
    others = times != pd.Series(times).mode()[0]
    is_beyond_chance = bdtrc((on & others).sum() - 1, others.sum(), 1 / choices) < _BY_CHANCE
    return bool(on.mean() >= 0.8 and np.ptp(times[on]) >= 1e-3 and is_beyond_chance)


def _coarse(onsets: np.ndarray, axis: TimeAxis) -> str:
    step, how = grain_of(onsets, axis) or (0, "")
    if step <= axis.period * 1.11:  # 28 days will do for a month
        return ""
    apart = ", whole weeks apart" if step == 7 and axis.dated else ""
    return (
        f"look to be given only {how}{apart}, which is too coarse for a period of {axis.length(axis.period)}. The "
        f"serial interval and the risks would be wrong. Give the exact times, or add --period {step:g} "
        "(in Python, period=)."
    )


def _one_period(follow_up: FollowUp, events: EventTimes) -> str:
    onsets = follow_up.onset.values[~np.isnan(follow_up.onset.values)]
    periods = events.period_of(events.axis.rounded(onsets))
    # The first onset may be what starts period 1.
    if len(onsets) < _FEWEST / 2 or np.ptp(np.maximum(periods, 1)):
        return ""
    length = events.axis.length(events.axis.period)
    fault = f"all fall in one period, of {length}, so they can't show who infected whom"
    if np.ptp(onsets):
        return f"{fault}. Give a shorter {flag('period')}, well below the serial interval."
    if events.period_of(events.end) > 1:  # that can be so, as at the one visit after entry
        follow_up.people.notes.append(f"The onsets {fault}.")
        return ""
    return f"{fault}. Check that this is the column of onsets."


def _year_and_week(onsets: np.ndarray, axis: TimeAxis) -> str:
    """Numbers such as 202048, 2020.48 and 2048, which count on rightly only within one year."""
    for scale in (1, 100):
        whole = np.round(onsets * scale)
        year, week = np.divmod(whole, 100)
        is_spelt_so = (
            np.allclose(onsets * scale, whole, rtol=0, atol=0.02) and week.min() >= 1 and week.max() <= 53
        )
        misleads = np.ptp(year) > 0 or axis.period * scale >= 100
        first, last = (1900, 2100) if year[0] > 99 or len(onsets) < _FEWEST or not np.ptp(year) else (10, 40)
        if is_spelt_so and misleads and first <= year[0] and year[-1] <= last and len(np.unique(week)) > 2:
            unit, spelt = (
                ("week", "2020-W48") if week.max() > 12 else ("month or week", "2020-11-01 or 2020-W48")
            )
            effect = (
                "so each year's fall in one period" if scale > 1 else "with empty periods at each new year"
            )
            return (
                f"look like a year and a {unit}, from {_span(onsets, axis)}. They were read as plain numbers, "
                f"{effect}. Write them as {spelt}."
            )
    return ""


def _wrap(onsets: np.ndarray) -> str:
    """Numbers that count within the year, of an outbreak that runs over its end."""
    if len(onsets) < _FEWEST or (onsets % 1).any() or onsets[0] < 1:
        return ""
    before = np.diff(onsets).argmax() + 1
    early, late = onsets[:before], onsets[before:]
    for unit, (fewest, most) in _CYCLES.items():
        across = fewest - late[-1] + early[0]
        usual = max(1, *np.diff(early), *np.diff(late))
        is_joined = late[-1] <= most and across <= usual and min(len(early), len(late)) >= 3
        if is_joined and late[0] - early[-1] > max(most / 3, 3 * usual):
            return (
                f"look like {unit} that wrap at the new year: they run from {late[0]:g} to {late[-1]:g} and from "
                f"{early[0]:g} to {early[-1]:g}, and the second lot was put first. Write them with their year, as "
                "2020-W48 or 2020-11-23, or go on counting past the new year."
            )
    return ""


def _tell_of_gap(follow_up: FollowUp, events: EventTimes, onsets: np.ndarray) -> None:
    """Seasons leave long gaps too, so only one that skips a whole year earns a warning."""
    axis, times = events.axis, np.clip([events.origin, *onsets, events.end], events.origin, events.end)
    k = np.diff(times).argmax()
    gap, middle = times[k + 1] - times[k], times[k : k + 2].mean()
    at_risk = (events.entry < middle) & (middle < np.minimum(events.exit, events.onset))
    if len(onsets) < _FEWEST or gap < max(_LONG_GAP * axis.period, np.ptp(times) / 4) or not at_risk.any():
        return
    text = (
        f"Nobody fell ill from {_span(times[k : k + 2], axis)}, a gap of {gap / axis.period:,.0f} periods with "
        f"{count(at_risk.sum(), 'person')} at risk. If it is not a quiet season, check the times on each side, and "
        "their year."
    )
    if not follow_up.is_stated:
        text += f" If people were not followed then, say so with {flag('entry')} and {flag('exit')}."
    is_explained = follow_up.people.is_doubted(follow_up.options.onset or "")
    if gap > max(_OVER_A_YEAR, 0.75 * np.ptp(times)) and not (follow_up.is_stated or is_explained):
        warn(text)
    else:
        follow_up.people.notes.append(text)


def warn_of_contacts_elsewhen(events: EventTimes) -> None:
    links, margin = events.links, _LONG_GAP * max(events.axis.period, 1)  # for the incubation
    dated = np.isfinite(links.start) & np.isfinite(links.end)
    if (
        dated.any()
        and not (dated & (links.start <= events.end) & (links.end >= events.origin - margin)).any()
    ):
        met = _span(np.append(links.start[dated], links.end[dated]), events.axis)
        warn(
            f"The dated contacts run from {met}, and people were followed from "
            f"{_span(np.array([events.origin, events.end]), events.axis)}, so none of them counts. Check that both "
            "have the right year, and count time from the same day."
        )


def check_time_outside_stays(follow_up: FollowUp, events: EventTimes, stays: Stays, only_stays: bool) -> None:
    """Say when people are at risk mostly while they are in no place. `only_stays` if nothing else makes contacts."""
    rows = stays.placed[np.lexsort([stays.start[stays.placed], stays.person[stays.placed]])]
    person, at_risk = stays.person[rows], np.where(follow_up.unfollowed, 0, events.periods_at_risk)

    def share_outside(who: np.ndarray, start: np.ndarray, end: np.ndarray) -> float:
        first, last = (events.period_of(events.axis.rounded(each)).astype(np.int64) for each in (start, end))
        counted = pd.Series(last).groupby(who).cummax().groupby(who).shift(fill_value=0).to_numpy()
        inside = np.minimum(last, events.last[who]) - np.maximum(
            np.maximum(first, counted + 1), events.first[who]
        )
        return 1 - np.maximum(inside + 1, 0)[at_risk[who] > 0].sum() / at_risk.sum()

    if not at_risk.any() or (share := share_outside(person, stays.start[rows], stays.end[rows])) <= 0.5:
        return
    text = f"{share:.0%} of the time at risk lies outside any stay"
    whole = (
        pd.DataFrame({"start": stays.start[rows], "end": stays.end[rows]})
        .groupby(person)
        .agg({"start": "min", "end": "max"})
    )
    if (
        only_stays
        and not follow_up.is_stated
        and share_outside(whole.index.to_numpy(), *whole.to_numpy().T) > 0.5
    ):
        warn(
            f"{text}, since people count as at risk before their first stay and after their last. That understates "
            f"the risk without a case. Say when each was followed, such as from admission to discharge, with "
            f"{flag('entry')} and {flag('exit')}."
        )
    else:
        follow_up.people.notes.append(f"{text}.")


def _span(times: np.ndarray, axis: TimeAxis) -> str:
    return f"{axis.text(times.min())} to {axis.text(times.max())}"
