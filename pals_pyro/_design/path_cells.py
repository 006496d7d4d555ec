"""From when people were present, met and were tested, to the cells, pools and results of a `PathDesign`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.contacts.links import row_codes
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.times.events import NEVER, EventTimes, Presence
from pals_pyro._design.paths import Cells, Pools, Results
from pals_pyro._design.spells import require_room


def cells_of(present: Presence, seen: Any = ()) -> Cells:
    """For these periods of presence, the one after each stay, and the other cells whose keys are `seen`."""
    within = keys_in(present)
    keys = np.unique(np.concatenate([within, within + 1, np.asarray(seen, np.int64)]))
    return Cells(
        keys // (4 * NEVER), keys % (4 * NEVER) - NEVER, np.isin(keys, within), np.full(len(keys), -1)
    )


def pools_of(
    events: EventTimes, cells: Cells, features: np.ndarray, log_dose: np.ndarray
) -> tuple[Cells, Pools]:
    """`features` and `log_dose` are by link. A contact counts while both people are present. The cells gain places."""
    links, n_people, keys = events.links, len(events.onset), keys_of(cells.person, cells.period)
    first = np.searchsorted(keys, keys_of(links.source, events.period_of(links.start)))
    stop = np.searchsorted(keys, keys_of(links.source, events.period_of(links.end)), side="right")
    require_room(np.maximum(stop - first, 0).sum(), "periods of contact")
    link, giver = expand(first, stop)
    target, period = links.target[link], cells.period[giver]
    wanted = keys_of(
        np.where(target < n_people, target, links.source[link]), period
    )  # a member takes from their crowd
    taker = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    met = cells.present[giver] & cells.present[taker] & (keys[taker] == wanted)
    link, giver, taker, target, period = (each[met] for each in (link, giver, taker, target, period))

    sort = row_codes(pd.DataFrame(by_link := np.column_stack([features, log_dose])))
    sorts = by_link[np.unique(sort, return_index=True)[1]]
    pool = row_codes(pd.DataFrame({"target": target, "sort": sort[link], "period": period}))
    of_pool, place = np.zeros(pool.max(initial=-1) + 1, np.int64), cells.place.copy()
    of_pool[pool] = sort[link]
    place[giver[target >= n_people]] = target[target >= n_people] - n_people
    gives, takes = (
        sparse.csr_array((np.ones(len(pool)), (each, pool)), (len(keys), len(of_pool)))
        for each in (giver, taker)
    )
    takes.data[:] = 1.0
    # Rows that meet again in one period count once, unless they have lengths, which add up.
    gives.data = gives.data if links.time is not None else np.ones(gives.nnz)
    return cells._replace(place=place), Pools(gives, takes, of_pool, sorts[:, :-1], sorts[:, -1])


def results_of(
    events: EventTimes, cells: Cells, kind: np.ndarray, watched: np.ndarray, onset_kind: int
) -> Results:
    """`kind` is by test. `watched` marks the people whose onset, or lack of one, is known."""
    tests, onset = events.tests, events.period_of(events.onset)[cells.person]
    if tests is None:
        return Results(np.empty(0, int), np.empty(0, int), np.empty(0, bool))
    tested = np.searchsorted(
        keys_of(cells.person, cells.period), keys_of(tests.person, events.period_of(tests.time))
    )
    is_onset = cells.period == onset
    until = np.flatnonzero(watched[cells.person] & (is_onset | (cells.present & (cells.period < onset))))
    parts = (tested, until), (kind, np.full(len(until), onset_kind)), (tests.positive, is_onset[until])
    order = np.argsort(np.append(tested, until), kind="stable")
    return Results(*(np.append(*each)[order] for each in parts))


def keys_of(person: np.ndarray, period: Any) -> np.ndarray:
    """Numbers in order of person and then of period."""
    return person.astype(np.int64) * (4 * NEVER) + period + NEVER


def keys_in(periods: Presence) -> np.ndarray:
    """Those of every period from each row's start to its end."""
    person, first, last = periods
    require_room((last - first + 2).sum(), "periods of follow-up")
    row, period = expand(first, last + 1)
    return keys_of(person[row], period)
