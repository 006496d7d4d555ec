"""Dates that were typed with the wrong year, told apart from those of another season."""

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.times.axis import since_1970
from pals_pyro._data.times.events import EventTimes
from pals_pyro._io.outliers import outlying_dates

_YEAR = 365.25
_APART = 180  # days, between two clusters
_NEAR = 7  # days, between onsets that belong together
_SHORT = 90  # days, of an outbreak or a follow-up that leaves most of the year empty
_SURE = 3  # standard deviations


def a_year_off(events: EventTimes, contacts: sparse.csr_array, host: np.ndarray) -> np.ndarray:
    """Which people's onsets form a cluster that belongs with the largest one, but for its year.

    Another season also falls at the same time of year, so there must be a further sign. A few strays have had their
    warning with their column.
    """
    onset, off = events.onset, np.zeros(len(events.onset), bool)
    cases = np.flatnonzero(np.isfinite(onset))
    cases = cases[~outlying_dates(onset[cases].astype(np.int64).astype("datetime64[D]"))]
    cases = cases[np.argsort(onset[cases])]
    *clusters, main = sorted(np.split(cases, 1 + np.flatnonzero(np.diff(onset[cases]) > _APART)), key=len)
    for cluster in clusters:
        typed, rest = onset[cluster], onset[main]
        years = round((np.median(rest) - np.median(typed)) / _YEAR)
        moved = since_1970((_dates(typed) + pd.DateOffset(years=years)).to_numpy())
        if len(cluster) < 3 or moved[0] > rest[-1] + _NEAR or moved[-1] < rest[0] - _NEAR:
            continue
        entry, exit = events.entry[cluster], events.exit[cluster]
        joins_follow_up = (
            ((typed < entry) | (typed > exit)) & (entry <= moved) & (moved <= exit)
        ).mean() > 0.5
        met, in_main = contacts[cluster], np.isin(host, main)
        # A third cluster shows that there are seasons, as do cases who met each other and none of the rest.
        is_season = len(clusters) > 1 or (met[:, np.isin(host, cluster)].nnz and not met[:, in_main].nnz)
        off[cluster] = (
            joins_follow_up
            or (_fills_a_hole(typed, moved, rest) and not is_season)
            or _joins_contacts(moved, met, np.where(in_main, onset[host], np.nan))
        )
    return off


def _fills_a_hole(typed: np.ndarray, moved: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the others have few onsets just where these would go: amid them, at one end, or across the new year."""
    is_empty = ((rest >= moved[0]) & (rest <= moved[-1])).sum() <= len(moved) / 4
    is_amid = rest[0] < moved[0] and moved[-1] < rest[-1]
    whole, seam = np.append(moved, rest), max(moved[0] - rest[-1], rest[0] - moved[-1])
    # A season tails off, where a run of dates that was cut in two does not.
    is_cut = 0 <= seam <= 1 + 3 * np.ptp(whole) / len(whole)
    has_one_year = _dates(np.append(typed, rest)).year.nunique() == 1 and np.ptp(whole) < _SHORT
    return bool(is_empty and len(moved) >= 5 and (is_amid or is_cut or has_one_year))


def _joins_contacts(moved: np.ndarray, met: sparse.csr_array, contact_onset: np.ndarray) -> bool:
    """Whether these cases, once moved, fall ill near the onsets of those they `met` more often than by chance.

    `contact_onset` has the onset of each column of `met`, or NaN outside the largest cluster.
    """
    pairs, rest = met.tocoo(), np.sort(contact_onset[~np.isnan(contact_onset)])
    near = len(np.unique(pairs.row[np.abs(moved[pairs.row] - contact_onset[pairs.col]) <= _NEAR]))
    around = np.searchsorted(rest, moved + _NEAR, "right") - np.searchsorted(rest, moved - _NEAR)

    def is_beyond(share: np.ndarray, rows: np.ndarray, times: float) -> bool:
        chance = 1 - (1 - share) ** np.bincount(rows, minlength=len(moved))
        return near > max(times * chance.sum(), chance.sum() + 0.5 + _SURE * np.sqrt(chance @ (1 - chance)))

    # Beside any case whom they met, or beside anyone. Some homes are hit in every season, so that must be clearer.
    is_case = ~np.isnan(contact_onset[pairs.col])
    return near >= 5 and (
        is_beyond(around / max(len(rest), 1), pairs.row[is_case], 1)
        or is_beyond(around / len(contact_onset), pairs.row, 2)
    )


def a_year_too_long(events: EventTimes) -> np.ndarray:
    """Which people were followed for as long as the others and one year more, when nobody lies between."""
    length = events.exit - events.entry
    usual, long = length[length <= _SHORT], np.isfinite(length) & (length > _SHORT)
    if long.sum() > len(usual) / 2 or len(usual) < 10:
        return np.zeros(len(length), bool)
    return long & (np.abs(length[long] - _YEAR - usual.max() / 2) <= usual.max() / 2 + _NEAR).all()


def _dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]"))
