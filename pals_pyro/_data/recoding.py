"""Read the features of new data as a fit read its own, whatever they seemed to be when taken alone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._data.columns import is_yes_or_no, spelling
from pals_pyro._data.encoding import Encoder
from pals_pyro._data.features import Features, Origin, SparseFeatures
from pals_pyro._errors import UnfamiliarWarning, count, examples, warn
from pals_pyro._io import cells
from pals_pyro._io.numbers import to_numbers
from pals_pyro._io.table import Table, name_rows
from pals_pyro._io.tables import frame_table
from pals_pyro._io.words import Words

_MARGIN = 0.5  # how far beyond the training range a value is unfamiliar, as a share of that range


class Unfamiliar(NamedTuple):
    """Values of one feature that are unlike any in training."""

    column: str
    problem: str
    effect: str
    values: pd.Series  # by row


def recode(
    features: Features, origin: Origin | None, encoder: Encoder, words: Words, rows: pd.Index
) -> tuple[Features, list[Unfamiliar]]:
    """The encoder's columns, each of the kind that it had in training and read with the fit's `words`.

    A column that was left out, or taken for another kind, is read again from its `origin`. `rows` names the rows.
    """
    is_named = not any(isinstance(column, int) for column in encoder.columns)
    if origin is None or not is_named or not origin.gave(features):
        origin, features = None, encoder.select(features)
    if isinstance(features, SparseFeatures):
        return features, _far_values(features, encoder, rows)
    if origin is None:  # the values are all there is, and have no codes for yes and no
        table = frame_table("The features", features, rows)
        words = Words(tuple(rule for rule in words.rules if rule[0] == "missing" or not rule[2]))
    else:
        table = origin.table
    reread, changed, odd = replace(table, words=words.then(table.words)), {}, list[Unfamiliar]()
    categorical, yes_or_no = set(features.select_dtypes("category")), reread.words.yes_or_no()
    for column in encoder.columns:
        name = str(column)
        is_right = column in features and (column in categorical) == (column in encoder.levels)
        if is_right and cells.column_key(name) in yes_or_no:
            is_right = bool(features[column].dropna().isin([0, 1]).all())
        elif origin is not None and name in origin.yes_or_no:
            is_right = False
        if not is_right or reread.words.meanings(name) != table.words.meanings(name):
            table.find(name, "The data lack a feature that the fit uses: add it, blank where unknown.")
            if column in encoder.levels:
                changed[column] = reread.names(name, as_category=True)
            else:
                binary = encoder.ranges.get(column, (0, 1)) == (0, 1)
                changed[column] = _numbers(reread, name, binary, rows, odd)
        if column in encoder.levels:
            values = changed[column] if column in changed else features[column].array
            if not values.categories.isin(encoder.levels[column]).all():
                changed[column] = _with_levels(values, encoder.levels[column])
    if changed or list(features.columns) != encoder.columns:
        columns = {
            each: changed[each] if each in changed else features[each].array for each in encoder.columns
        }
        features = pd.DataFrame(columns, index=features.index, columns=encoder.columns)
    return features, odd + _unseen_categories(features, encoder, rows) + _far_values(features, encoder, rows)


def _numbers(table: Table, name: str, binary: bool, rows: pd.Index, odd: list[Unfamiliar]) -> np.ndarray:
    """A column that was numbers in training, or yes and no. Those that were 0 and 1 can now be either."""
    codes, text = table.known(name, as_category=True)
    vocabulary = table.vocabulary(name)
    says_so = ~np.isnan(vocabulary.states(text, sure=True)) & np.isnan(to_numbers(text, "point"))
    is_declared = cells.column_key(name) in table.words.yes_or_no()
    if not is_declared and not (binary and (says_so.any() or is_yes_or_no(table, name))):
        return table.numbers(name, "It held numbers in training.")
    if (third := (vocabulary.unknown(text) & ~cells.matches(text, ""))[codes]).any():
        where = name_rows(table.rows[np.flatnonzero(third)])
        values = pd.Series(table.text(name), rows)[third]
        odd.append(Unfamiliar(name, f"is neither yes nor no in {where}", "treated as missing", values))
    return table.states(name)


def _with_levels(values: pd.Categorical, levels: list[str]) -> pd.Categorical:
    """Each category as the one level in training that means the same, if it is not a level itself."""
    names = pd.Series([str(each) for each in values.categories], dtype=object)
    known = pd.Series(levels, dtype=object)
    for key in (_meanings, _states):
        new, level_of = ~names.isin(levels), known.set_axis(key(known))
        level_of = level_of[level_of.index.notna() & ~level_of.index.duplicated(keep=False)]
        found = key(names[new]).map(level_of)
        # A lone N or 0 proves nothing: yes and no are matched only if both were there, and nothing else is new.
        if key is _meanings or (len(level_of) == 2 and found.notna().all()):
            names = found.reindex(names.index).where(lambda each: each.notna(), names)
    return pd.Categorical(names).take(values.codes, allow_fill=True)


def _meanings(texts: pd.Series) -> pd.Series:
    numbers = pd.Series(to_numbers(pa.array(texts, pa.string()), "point"), texts.index)
    return numbers.astype(object).where(numbers.notna(), texts.map(spelling))


def _states(texts: pd.Series) -> pd.Series:
    return pd.Series(cells.to_states(pa.array(texts, pa.string()), rarer=True), texts.index)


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
            "--missing (in Python, missing=), or fit again.",
            UnfamiliarWarning,
        )
