"""A list with a row for every pair, as a melted matrix has, in which a 0 says that two people did not meet."""

import re
from collections.abc import Collection

import numpy as np

from pals_pyro._data.features.names import name_words
from pals_pyro._errors import count, flag, warn
from pals_pyro._io import cells
from pals_pyro._io.table import Table

_WEIGHT = re.compile(
    r"(.* )?(weights?|value|freq|frequency|counts?|n|ties?|links?|edges?|contacts?|met|duration|seconds|minutes|hours)"
    r"|(column |v)?[03]"
)


def melted_zeros(
    table: Table, source: np.ndarray, target: np.ndarray, used: Collection[str], notes: list[str]
) -> np.ndarray:
    """The rows that say two people did not meet, in a table with a row for every pair.

    `source` and `target` are people, or −1. Only the columns that are not `used` can say so.
    """
    known, unused = (source >= 0) & (target >= 0), [name for name in table.unique_columns if name not in used]
    if not unused or not known.any():
        return np.zeros(len(table), bool)
    one, other = source[known].astype(np.int64), target[known].astype(np.int64)
    n_people = np.count_nonzero(np.bincount(np.append(one, other)))
    enough = 0.9 * n_people * (n_people - 1) / 2
    keys = (np.minimum(one, other) << 32 | np.maximum(one, other))[one != other]
    every_pair = n_people > 2 and len(keys) >= enough and len(np.unique(keys)) >= enough
    named = [name for name in unused if _WEIGHT.fullmatch(name_words(name))]
    zeros = {
        name: zero for name in (unused if every_pair else named) if (zero := zeros_in(table, name)).any()
    }
    weights = [name for name in named if name in zeros]
    has_diagonal = len(np.unique(one[one == other])) == n_people
    if every_pair and len(sure := weights or (list(zeros) if has_diagonal else [])) == 1:
        notes.append(
            f"{table.name} has a row for every pair, as a melted matrix does. "
            f"Dropped {count((zeros[sure[0]] & known & (source != target)).sum(), 'row')} whose {sure[0]!r} is 0."
        )
        return zeros[sure[0]]
    for name in zeros if every_pair and n_people > 5 else weights:
        if zeros[name].mean() > 0.5:
            warn(
                f"{table.name}: column {name!r} is 0 in {zeros[name].sum():,} of {len(table):,} rows, and every row "
                f"counts as a contact. If 0 means that they did not meet, delete those rows, or name the column with "
                f"{flag('contact_time')}."
            )
    return np.zeros(len(table), bool)


def zeros_in(table: Table, column: str) -> np.ndarray:
    """Where a column of numbers, or of yes and no, says 0 or no. One that is mostly blank says so by its blanks."""
    codes, text = table.known(column)
    states, blank = table.vocabulary(column).states(text), cells.is_blank(text)
    number = cells.matches(text, r"\d[\d.,]*(e[-+]?\d+)?")
    if blank.all() or (np.isnan(states) & ~number & ~blank).any():
        return np.zeros(len(table), bool)
    return (states == 0)[codes] if (states == 0).any() else blank[codes] & (blank[codes].mean() > 0.5)
