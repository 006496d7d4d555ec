"""Groups whose shape says that they are not what they seem: each would make contacts of people who never met."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.groups import Grouping
from pals_pyro._data.features.columns import warn_of_twins
from pals_pyro._data.features.names import NEGATION, NESTED, PERSONAL, VENUE, name_words
from pals_pyro._errors import warn
from pals_pyro._io.outliers import is_placeholder

_MOST_CODES = 3  # such as "refused", "NK" and "lives alone"
_FAR = 3  # times as large
_CROWD = 10  # people; a smaller group does little harm
_FEWEST_ALIKE = 10  # other groups, to tell that a size is unusual by itself
_SAMPLE = 1000  # of the largest groups, whose names are looked at
_LINGERING = 3  # times the usual stay


def check_groups(
    groups: Grouping, sizes: np.ndarray, settled: str | None = None, times: Sequence[str] = ()
) -> None:
    """Warn of twin names, of a group that stands for none, and of labels that restart.

    `sizes` are by group. `settled` is a column of which it has been decided whether it parts the groups.
    `times` are columns that can't: rows in order of time come in blocks too.
    """
    for column, part in zip(groups.columns, groups.parts, strict=True):
        warn_of_twins(groups.table, column, part.categories)
    _warn_of_giants(groups, sizes)
    if (outer := _restarts_in(groups, times)) is not None and name_words(outer) != settled:
        whole = f"{outer}+{groups.name}"
        warn(
            f"{groups.table.name}: the same labels in {groups.name!r} recur in different values of {outer!r}, and "
            f"people with the same label count as one group. If each {outer!r} has its own numbering, name the "
            f"group as {whole!r} (after --share, or --column place=)."
        )


def _warn_of_giants(groups: Grouping, sizes: np.ndarray) -> None:
    """Judged by the group's own label, since "refused" is as large in every site."""
    column, own, placed = groups.columns[-1], groups.parts[-1], groups.codes >= 0
    largest = np.zeros(len(own.categories), np.int64)
    np.maximum.at(largest, own.codes[placed], sizes[groups.codes[placed]])
    order = np.argsort(-largest, kind="stable")[: np.count_nonzero(largest)]
    ranked, labels = largest[order], own.categories[order]
    shapes = pd.Series([re.sub(r"\d+|\b[A-Za-z]\b", "0", label) for label in labels[:_SAMPLE]], dtype=object)
    coded, giants = [], 0
    for k in range(min(_MOST_CODES, len(ranked) - 3)):
        rest, step = ranked[k + 1 :], ranked[k] / ranked[k + 1]
        if _is_code(labels, ranked, k):
            coded.append(k)
        usual = shapes[k + 1 :].value_counts(normalize=True)
        # Such as "refused" among H1 and H2.
        is_odd = usual.iloc[0] >= 0.8 and (shapes[: k + 1] != usual.index[0]).all()
        # A long tail of real sizes has large steps too, but then so has the rest of it.
        is_far = step > max(_FAR, rest[0] / np.quantile(rest, 0.75)) and len(rest) >= _FEWEST_ALIKE
        # School 1 may well dwarf school 2.
        is_far &= not (shapes[k] == usual.index[0] and "0" in shapes[k] and _names_a_venue(column))
        if ranked[k] >= _CROWD and (is_far or (is_odd and step > 2)):
            giants = k + 1
    if not (found := sorted({*coded, *(k for k in range(giants) if not _names_a_venue(labels[k]))})):
        return
    codes = ",".join(f"{column}={label}" for label in labels[found])
    groups.table.doubt(
        np.isin(own.codes, order[found]),
        column,
        "often holds what looks like a code for unknown" if coded else "has a group far larger than the rest",
        f"Its {ranked[found[0]]:,} people all count as contacts, where no other group has more than "
        f"{np.delete(ranked, found).max():,}. If it stands for none, add --missing {codes!r} (in Python, missing=).",
    )


def _is_code(labels: pd.Index, sizes: np.ndarray, k: int) -> bool:
    """Whether group k is large and named like a code for unknown. A 9 between 8 and 10 must be larger still."""
    label, others = labels[k], np.delete(sizes, k)
    if not is_placeholder(label) or sizes[k] <= _FAR * np.median(others):
        return False
    is_counted_past = label.isdecimal() and all(str(int(label) + by) in labels for by in (-1, 1))
    return not is_counted_past or bool(sizes[k] > 2 * others.max())


def _names_a_venue(name: str) -> bool:
    """Whether it names a kind of place that can hold a crowd, as "Hill School" does and "no school" does not."""
    return bool(VENUE.search(name_words(name))) and not NEGATION.search(name_words(name))


def _restarts_in(groups: Grouping, times: Sequence[str]) -> str | None:
    """The column within whose values the labels seem to start again.

    Labels that merely recur prove nothing: most households have both sexes. So either the two columns' names must say
    that one lies within the other, or the rows must come in blocks of that column, each with its own run of a label.
    """
    table, placed = groups.table, groups.codes >= 0
    codes, own = groups.codes[placed], name_words(groups.columns[-1])
    outers = [outer for inner, outer in NESTED if inner.fullmatch(own)]
    n_runs = _runs(codes)
    comes_in_runs = len(groups.sizes) * 1.5 <= n_runs <= len(codes) / 2
    for column in table.unique_columns if outers or comes_in_runs else ():
        is_named = any(outer.fullmatch(name_words(column)) for outer in outers)
        if column in (*groups.columns, *times) or not (
            is_named or (comes_in_runs and not PERSONAL.fullmatch(name_words(column)))
        ):
            continue
        values, text = table.known(column)
        values = np.where(text.to_numpy(zero_copy_only=False) == "", -1, np.arange(len(text)))[values][placed]
        label, value = codes[values >= 0], values[values >= 0]
        cells = np.unique(label * len(text) + value)
        n_values, spread = len(np.unique(value)), np.bincount(cells // len(text))
        recurring = (spread[label] > 1).mean() if len(label) else 0.0
        is_in_blocks = (
            (n_values > 2 or recurring > 0.95)  # rows may be sorted by a yes or no
            and len(cells) >= 3 * n_values
            and _runs(value) <= 1.5 * n_values
            and n_runs <= 1.1 * len(cells)
        )
        recur = (spread > 1).sum() >= 2 and recurring > 0.5
        if recur and len(label) >= 2 * len(cells) and (is_named or is_in_blocks):
            return column
    return None


def _runs(codes: np.ndarray) -> int:
    return 1 + int(np.count_nonzero(np.diff(codes)))


def warn_of_dead_ends(
    places: Grouping, start: np.ndarray, end: np.ndarray, stays_on: np.ndarray
) -> np.ndarray:
    """Warn of a place such as "Discharged", and mark its rows. `stays_on` marks moves that were someone's last."""
    own, lengths = places.parts[-1], (end - start)[~stays_on & np.isfinite(end - start)]
    if not stays_on.any() or not len(lengths):
        return np.zeros(len(start), bool)
    # Those who came lately may simply be there still.
    settled = stays_on & (np.nanmax(start) - start > _LINGERING * np.median(lengths))
    rows, kept, long = (
        np.bincount(own.codes[own.codes >= 0], each[own.codes >= 0])
        for each in (np.ones(len(start)), stays_on, settled)
    )
    found = np.flatnonzero((kept >= 0.7 * rows) & (long >= 4))
    codes = ",".join(f"{places.columns[-1]}={label}" for label in own.categories[found])
    places.table.doubt(
        is_dead_end := np.isin(own.codes, found),
        places.columns[-1],
        "has a place that people enter and nobody leaves",
        f"They count as contacts there. If it means that they left, add --missing {codes!r} (in Python, missing=).",
    )
    return is_dead_end
