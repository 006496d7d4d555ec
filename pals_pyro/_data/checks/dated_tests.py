"""Dated tests against the times at which people were followed."""

import numpy as np
import pandas as pd

from pals_pyro._data.checks.time_axis import refuse_blown_up_span, warn_of_contacts_elsewhen
from pals_pyro._data.contacts.stays import Stays, stay_names
from pals_pyro._data.times.dated_tests import DatedTests, columns_of_tests
from pals_pyro._data.times.events import EventTimes
from pals_pyro._data.times.follow_up import FollowUp
from pals_pyro._errors import count, flag, warn
from pals_pyro._io.table import Table

_MANY = 0.25  # of the tests, or of the time that people were followed


def check_tests(
    follow_up: FollowUp, events: EventTimes, table: Table, tests: DatedTests, stays: Stays | None
) -> None:
    """`tests` are as they were read from `table`."""
    options, times = follow_up.options, np.full(len(table), np.nan)
    column, times[tests.row] = columns_of_tests(table, options)["time"], tests.time
    others = [(table, column, times)]
    if stays is not None:
        names = stay_names(visits := stays.places.table, options.id, options.stay_columns or {})
        others += [(visits, name, getattr(stays, k)) for k in ("start", "end") for name in names[k]]
    refuse_blown_up_span(follow_up, events, others)
    _compare_with_follow_up(table, column, events)
    _warn_of_long_period(events)
    warn_of_contacts_elsewhen(events)


def _warn_of_long_period(events: EventTimes) -> None:
    """A period counts in full for anyone who was there during it."""
    assert events.presence is not None
    (_, start, end), (_, first, last), period = events.presence, events.followed_periods, events.axis.period
    lengths = np.minimum(end, events.end) - np.maximum(start, events.origin)
    stayed, counted = (lengths[lengths >= 0] + 1).sum(), period * (last - first + 1).sum()
    if counted > (1 + _MANY) * stayed:
        warn(
            f"A period of {events.axis.length(period)} is long beside these stays, which then count as "
            f"{counted / stayed:.1f} times their length. That distorts the risks and the acquisitions. Give a shorter "
            f"{flag('period')}."
        )


def _compare_with_follow_up(table: Table, column: str, events: EventTimes) -> None:
    """Say which tests were taken while a person was away, and warn if the tests and the follow-up barely meet."""
    tests, (person, first, last) = events.tests, events.followed_periods
    assert tests is not None
    taken = pd.DataFrame({"person": tests.person, "period": events.period_of(tests.time), "row": tests.row})
    pairs = taken.merge(pd.DataFrame({"person": person, "first": first, "last": last}))
    away = np.isin(np.arange(len(table)), tests.row)
    away[pairs["row"][pairs["period"].between(pairs["first"], pairs["last"])]] = False
    what = f"{count(away.sum(), 'test')} outside the person's stays or follow-up"
    use = "Each still says whether they had it then"
    if away.sum() > _MANY * len(tests.row):
        table.doubt(away, column, f"has {what}", f"{use}. Check that all tables tell the time alike.")
        return
    table.note(away, f"{what}. {use}")

    start, end = taken["period"].min(), taken["period"].max()
    inside = np.maximum(np.minimum(last, end) - np.maximum(first, start) + 1, 0).sum()
    if start < end and (share := 1 - inside / (last - first + 1).sum()) > _MANY:
        warn(
            f"{share:.0%} of the time that people were followed lies before the first test or after the last, from "
            f"{events.axis.text(tests.time.min())} to {events.axis.text(tests.time.max())}. Acquisitions in that time "
            f"are projected, not seen. To leave it out, say when each was followed with {flag('entry')} and "
            f"{flag('exit')}."
        )
