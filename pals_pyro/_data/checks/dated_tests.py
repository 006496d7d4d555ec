"""Dated tests against the times at which people were followed."""

import numpy as np
import pandas as pd

from pals_pyro._data.times.events import EventTimes
from pals_pyro._errors import count, flag, warn
from pals_pyro._io.table import Table

_MANY = 0.25  # of the tests, or of the time that people were followed


def check_tests(table: Table, column: str, events: EventTimes) -> None:
    """Say which tests were taken while a person was away, and warn if the tests and the follow-up barely meet."""
    tests, (person, first, last) = events.tests, events.followed_periods
    assert tests is not None
    taken = pd.DataFrame({"person": tests.person, "period": events.period_of(tests.time), "row": tests.row})
    pairs = taken.merge(pd.DataFrame({"person": person, "first": first, "last": last}))
    away = np.isin(np.arange(len(table)), tests.row)
    away[pairs["row"][pairs["period"].between(pairs["first"], pairs["last"])]] = False
    what = f"{count(away.sum(), 'test')} outside the person's stays or follow-up"
    use = "Each still says whether they carried it then"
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
