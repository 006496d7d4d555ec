"""Read the features of new data as a fit read its own, whatever they seemed to be when taken alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._data.checks.unfamiliar import Unfamiliar, find_unfamiliar
from pals_pyro._data.features.columns import is_yes_or_no, spelling
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._data.features.frames import Features, Origin, SparseFeatures
from pals_pyro._io import cells
from pals_pyro._io.numbers import to_numbers
from pals_pyro._io.table import Table
from pals_pyro._io.tables import frame_table
from pals_pyro._io.text_table import name_rows
from pals_pyro._io.words import Words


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
        return features, find_unfamiliar(features, encoder, rows)
    if origin is None:  # the values are all there is, and they are past any codes for yes and no
        table = frame_table("The features", features, rows)
        words = words.without_answers()
    else:
        table = origin.table
    reread, changed, odd = replace(table, words=words.then(table.words)), {}, list[Unfamiliar]()
    for column in encoder.columns:
        name, levels = str(column), encoder.levels.get(column)
        was_binary = encoder.ranges.get(column, (0, 1)) == (0, 1)
        values: Any = features[column].array if column in features else None
        if values is None or isinstance(values, pd.Categorical) != (levels is not None):
            is_right = False
        elif levels is None and origin is None and was_binary and _is_binary(values):
            continue  # a code of 0 for unknown must not take the answer no
        elif cells.column_key(name) in reread.words.yes_or_no:
            is_right = levels is not None or _is_binary(values)
        else:
            is_right = origin is None or name not in origin.yes_or_no
        if not is_right or reread.words.meanings(name) != table.words.meanings(name):
            table.find(name, "The data lack a feature that the fit uses: add it, blank where unknown.")
            changed[column] = values = (
                _numbers(reread, name, was_binary, rows, odd)
                if levels is None
                else reread.names(name, as_category=True)
            )
        if levels is not None and not values.categories.isin(levels).all():
            changed[column] = _with_levels(values, levels)
    if changed or list(features.columns) != encoder.columns:
        columns = {
            each: changed[each] if each in changed else features[each].array for each in encoder.columns
        }
        features = pd.DataFrame(columns, index=features.index, columns=encoder.columns)
    return features, odd + find_unfamiliar(features, encoder, rows)


def _is_binary(values: Any) -> bool:
    numbers = np.asarray(values, dtype=float)
    return bool(((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all())


def _numbers(table: Table, name: str, binary: bool, rows: pd.Index, odd: list[Unfamiliar]) -> np.ndarray:
    """A column that was numbers in training, or yes and no. Those that were 0 and 1 can now be either."""
    codes, text = table.known(name, as_category=True)
    vocabulary = table.vocabulary(name)
    says_so = ~np.isnan(vocabulary.states(text, sure=True)) & np.isnan(to_numbers(text, "point"))
    is_declared = cells.column_key(name) in table.words.yes_or_no
    if not is_declared and not (binary and (says_so.any() or is_yes_or_no(table, name))):
        return table.numbers(name, "It held numbers in training.")
    if (third := (vocabulary.unknown(text) & ~cells.is_blank(text))[codes]).any():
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
