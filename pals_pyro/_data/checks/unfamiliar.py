"""Values in new data that are unlike any that a fit was trained on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._data.features.encoding import Encoder
from pals_pyro._data.features.frames import Features, SparseFeatures
from pals_pyro._errors import UnfamiliarWarning, count, examples, flag, warn

_MARGIN = 0.5  # how far beyond the training range a value is unfamiliar, as a share of that range


class Unfamiliar(NamedTuple):
    """Values of one feature that are unlike any in training."""

    column: str
    problem: str
    effect: str
    values: pd.Series  # by row


def find_unfamiliar(features: Features, encoder: Encoder, rows: pd.Index) -> list[Unfamiliar]:
    """`features` has the encoder's columns, and `rows` names its rows."""
    unseen = [] if isinstance(features, SparseFeatures) else _unseen_categories(features, encoder, rows)
    return unseen + _far_values(features, encoder, rows)


def _unseen_categories(features: pd.DataFrame, encoder: Encoder, rows: pd.Index) -> list[Unfamiliar]:
    found = []
    for column, levels in encoder.levels.items():
        values = features[column].set_axis(rows).dropna()
        if len(unseen := values[~values.isin(levels)].astype(object)):
            problem = "has categories that were not in training"
            found.append(Unfamiliar(str(column), problem, "treated as missing", unseen))
    return found


def _far_values(features: Features, encoder: Encoder, rows: pd.Index) -> list[Unfamiliar]:
    if not (ranges := encoder.ranges):
        return []
    columns, (low, high) = list(ranges), np.array(list(ranges.values())).T
    least, most = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    least = np.where(low >= 0, np.maximum(least, 0), least)
    values: Any
    if isinstance(features, SparseFeatures):
        values = features.matrix[:, features.columns.get_indexer(pd.Index(columns))].tocoo()
        far = (values.data < least[values.col]) | (values.data > most[values.col])
        row, column, value = values.row[far], values.col[far], values.data[far]
    else:
        values = features[columns].to_numpy(dtype=float)
        row, column = np.nonzero((values < least) | (values > most))
        value = values[row, column]
    return [
        Unfamiliar(
            str(columns[k]),
            f"has values far outside those in training ({low[k]:.4g} to {high[k]:.4g})",
            "used as they are",
            pd.Series(value[column == k], rows[row[column == k]]).map("{:.6g}".format),
        )
        for k in np.unique(column)
    ]


def warn_of_unfamiliar(found: list[Unfamiliar]) -> None:
    """One warning for them all, with one count for each column, whose rows may be found from either side."""
    merged: dict[tuple[str, str], Unfamiliar] = {}
    for each in found:
        first = merged.get(key := (each.column, each.effect), each)
        values = pd.concat([first.values, each.values])
        merged[key] = first._replace(values=values[~values.index.duplicated()])
    sentences = [
        f"{column!r} {problem}: {examples(values.unique())} ({count(len(values), 'row')}, {effect})."
        for column, problem, effect, values in merged.values()
        if len(values)
    ]
    if sentences:
        more = f" So do {len(sentences) - 10:,} more features." * (len(sentences) > 10)
        warn(
            f"{' '.join(sentences[:10])}{more} Check the spelling and the units, name any codes for unknown with "
            f"{flag('missing')}, or fit again.",
            UnfamiliarWarning,
        )
