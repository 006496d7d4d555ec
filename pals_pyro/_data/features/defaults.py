"""Which columns are features when nobody lists any."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import pdtr

from pals_pyro._data.features.columns import FEW_CATEGORIES, are_dates, read_feature, survey
from pals_pyro._data.features.names import CODED, DATED, IDENTIFIER, MEASUREMENT, REMARKS, name_words
from pals_pyro._errors import PalsError
from pals_pyro._io import cells
from pals_pyro._io.table import Table

_BY_CHANCE = 1e-3
_LONG = 1e8  # no measurement has this many digits, all of which matter


def default_features(
    table: Table, taken: Collection[str], categorical: Collection[str]
) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The columns not in `taken` that can be features, why each other one can't, and the faults found in them."""
    columns, reasons, faults = {}, {}, []
    for name in dict.fromkeys(table.columns):
        if name in taken:
            continue
        if name in categorical or cells.column_key(name) in table.words.yes_or_no:  # someone did ask for it
            columns[name] = read_feature(table, name, name in categorical)
            continue
        try:
            if reason := _unusable(table, name):
                reasons[name] = reason
            else:
                columns[name] = read_feature(table, name, False)
        except PalsError as error:
            reasons[name] = "some cells can't be read"
            faults.append(f"{error} The column was left out of the features.")
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), columns=list(columns)), reasons, faults


def _unusable(table: Table, name: str) -> str | None:
    if re.fullmatch(r"|column \d+|Unnamed: \d+(\.\d+)?|\.\.\.\d+", name):
        return "no name"
    if name not in table.unique_columns:
        return "repeated name"
    if (numbers := table.plain_numbers(name)) is not None:
        values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        kind = "numbers" if len(values) else "blank"
    else:
        kind, text, counts, values = survey(table, name)
    if kind == "blank":
        return kind
    words, numeric = name_words(name), ~np.isnan(values)
    if kind == "dates" or (kind == "numbers" and are_dates(values[numeric], counts[numeric])):
        return "dates"
    if len(counts) > 2 and (IDENTIFIER.fullmatch(words) or (kind == "numbers" and CODED.fullmatch(words))):
        return "named like an id"
    if len(counts) > 2 and DATED.fullmatch(words):
        return "dates"
    if (
        kind == "numbers"
        and not MEASUREMENT.fullmatch(words)
        and _are_serials(values[numeric], counts[numeric])
    ):
        return "numbered like an id"
    if kind == "text" and REMARKS.fullmatch(words):
        return "free text"
    if kind == "text" and len(text) > min(FEW_CATEGORIES, max(2, counts.sum() / 2)):
        return f"{len(text):,} different texts"
    return None


def _are_serials(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether these are whole numbers that repeat far less than any measurement with their range would."""
    n, repeats = counts.sum(), counts.sum() - len(values)
    if len(values) < 3 or not np.isfinite(values).all() or (values % 1).any() or repeats > n / 20:
        return False
    if values.min() >= _LONG and (values % 1000).any():
        return True
    # A prefix, as in 2024001 and 2025001, leaves wide gaps, which say nothing of how close the numbers lie.
    gaps = np.diff(np.sort(values))
    room = 1 + np.minimum(gaps, 10 * np.median(gaps)).sum()
    return bool(pdtr(repeats, n * (n - 1) / 2 / room) < _BY_CHANCE)
