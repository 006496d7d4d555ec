"""Dates that were typed with the wrong year, told apart from those of another season."""

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.times.clock import since_1970
from pals_pyro._data.times.timing import Timing
from pals_pyro._io.outliers import stray_dates

_YEAR = 365.25
_APART = 180  # days, between two clusters
_NEAR = 7  # days, between onsets that belong together
_SHORT = 90  # days, of an outbreak or a follow-up that leaves most of the year empty
_SURE = 3  # standard deviations


def a_year_off(timing: Timing, contacts: sparse.csr_array, owner: np.ndarray) -> np.ndarray:
    """Which people's onsets form a cluster that belongs with the largest one, but for its year.

    Another season also falls at the same time of year, so there must be a further sign. A few strays have had their
    warning with their column.
    """
    onset, off = timing.onset, np.zeros(len(timing.onset), bool)
    cases = np.flatnonzero(np.isfinite(onset))
    cases = cases[~stray_dates(onset[cases].astype(np.int64).astype("datetime64[D]"))]
    cases = cases[np.argsort(onset[cases])]
    *clusters, main = sorted(np.split(cases, 1 + np.flatnonzero(np.diff(onset[cases]) > _APART)), key=len)
    for cluster in clusters:
        typed, rest = onset[cluster], onset[main]
        years = round((np.median(rest) - np.median(typed)) / _YEAR)
        moved = since_1970((_dates(typed) + pd.DateOffset(years=years)).to_numpy())
        if len(cluster) < 3 or moved[0] > rest[-1] + _NEAR or moved[-1] < rest[0] - _NEAR:
            continue
        entry, exit = timing.entry[cluster], timing.exit[cluster]
        joins_follow_up = (
            ((typed < entry) | (typed > exit)) & (entry <= moved) & (moved <= exit)
        ).mean() > 0.5
        met = sparse.coo_array(contacts[cluster][:, np.isin(owner, main)])
        theirs = onset[owner[np.isin(owner, main)][met.col]]
        # Cases who met each other and none of the rest are an outbreak of their own.
        stands_alone = not met.nnz and contacts[cluster][:, np.isin(owner, cluster)].nnz > 0
        off[cluster] = (
            joins_follow_up
            or (_fills_a_hole(typed, moved, rest) and not stands_alone)
            or _joins_contacts(moved, met.row, theirs, rest)
        )
    return off


def _fills_a_hole(typed: np.ndarray, moved: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the others have few onsets just where these would go: amid them, or across the new year."""
    is_empty = ((rest >= moved[0]) & (rest <= moved[-1])).sum() <= len(moved) / 4
    is_amid = rest[0] < moved[0] and moved[-1] < rest[-1]
    has_one_year = (
        _dates(np.append(typed, rest)).year.nunique() == 1 and np.ptp(np.append(moved, rest)) < _SHORT
    )
    return bool(is_empty and len(moved) >= 5 and (is_amid or has_one_year))


def _joins_contacts(moved: np.ndarray, case: np.ndarray, theirs: np.ndarray, rest: np.ndarray) -> bool:
    """Whether each `case`, once moved, falls ill near a contact's onset in `theirs` more often than by chance."""
    near = np.unique(case[np.abs(moved[case] - theirs) <= _NEAR])
    around = np.searchsorted(rest, moved + _NEAR, "right") - np.searchsorted(rest, moved - _NEAR)
    chance = 1 - (1 - around / len(rest)) ** np.bincount(case, minlength=len(moved))
    return bool(
        len(near) - chance.sum() > 0.5 + _SURE * np.sqrt((chance * (1 - chance)).sum()) and len(near) >= 5
    )


def a_year_too_long(timing: Timing) -> np.ndarray:
    """Which people were followed for as long as the others and one year more, when nobody lies between."""
    length = timing.exit - timing.entry
    usual, long = length[length <= _SHORT], np.isfinite(length) & (length > _SHORT)
    if long.sum() > len(usual) / 2 or len(usual) < 10:
        return np.zeros(len(length), bool)
    return long & (np.abs(length[long] - _YEAR - usual.max() / 2) <= usual.max() / 2 + _NEAR).all()


def _dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[D]"))
