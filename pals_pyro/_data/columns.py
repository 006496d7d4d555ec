"""Which columns of a table are features, and whether each holds numbers or categories."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._errors import PalsError, examples, warn
from pals_pyro._io import cells, limits
from pals_pyro._io.dates import ORDERS, to_dates
from pals_pyro._io.numbers import to_numbers
from pals_pyro._io.table import Table

_DEFAULT_CATEGORIES = 20  # the most in a column that nobody asked for
_UNDECLARED_CATEGORIES = 100  # the most in a feature that is not declared categorical

_GROUPS = "group|household|hh|hhid|family|village|cluster"
_LABELS = "name|surname|(first|last|full) ?name|mrn|zip|postcode|phone|index|row|infector|infected by"
_IDENTIFIER = re.compile(rf"({_GROUPS}|{_LABELS})( (no|nr|number|code))?|(.* )?id|id .*")
_DATED = re.compile(r"(.* )?(date|dob)( .*)?")


def default_features(
    table: Table, taken: Collection[str], wanted: Collection[str]
) -> tuple[list[str], dict[str, str]]:
    """The columns not in `taken` that are `wanted` or can be features, and why each of the others can't."""
    chosen, reasons = [], {}
    for name in table.columns:
        if name in taken or name in reasons:
            continue
        if name not in wanted and (reason := _unusable(table, name)):
            reasons[name] = reason
        else:
            chosen.append(name)
    return chosen, reasons


def read_features(
    table: Table, names: Sequence[str], categorical: Collection[str], *, infer: bool = True
) -> pd.DataFrame:
    """The columns `names`, as floats or categories. Without `infer`, only `categorical` are the latter."""
    declared = {table.find(name) for name in categorical if table.has(name)}
    columns = {name: _feature(table, name, table.find(name) in declared, infer) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), columns=list(names))


def name_words(name: str) -> str:
    """A column's name as plain words: "onsetDate" and "Onset_date" are both "onset date"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def time_kind(table: Table, name: str) -> str:
    """What a column mostly holds: "dates", "numbers", "blank" or something else. 20240131 is a date."""
    numbers = table.plain_numbers(name)
    if numbers is None:
        return _survey(table, name)[0]
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return "blank"
    return "dates" if numbers.min() > 19e6 and _are_dates(np.unique(numbers)) else "numbers"


def _unusable(table: Table, name: str) -> str | None:
    if re.fullmatch(r"|column \d+|Unnamed: \d+", name):
        return "no name"
    if isinstance(table.frame[name], pd.DataFrame):
        return "repeated name"
    numbers = table.plain_numbers(name)
    if numbers is None:
        kind, text, counts = _survey(table, name)
        n_values = len(text)
    else:
        numbers = np.unique(numbers[~np.isnan(numbers)])
        kind = "blank" if not len(numbers) else "dates" if _are_dates(numbers) else "numbers"
        n_values = len(numbers)
    if kind in ("blank", "dates"):
        return kind
    words = name_words(name)
    if n_values > 2 and _IDENTIFIER.fullmatch(words):
        return "named like an id"
    if n_values > 2 and _DATED.fullmatch(words):
        return "dates"
    if kind == "text" and n_values > min(_DEFAULT_CATEGORIES, max(2, counts.sum() / 2)):
        return f"{n_values:,} different texts"
    return None


def _are_dates(numbers: np.ndarray) -> bool:
    """Whether sorted numbers look like 20240131, or like a spreadsheet's day numbers from 2000 to 2039."""
    low, high = numbers[0], numbers[-1]
    if not np.isfinite(high) or low < 36526 or (numbers % 1).any():
        return False
    if high < 51136:
        return len(numbers) > 2 and high - low < 4000 and bool((numbers % 10).any())
    month, day = numbers // 100 % 100, numbers % 100
    return bool(
        low > 19e6 and high < 21e6 and ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all()
    )


def _survey(table: Table, name: str) -> tuple[str, pa.Array, np.ndarray]:
    """What a column mostly holds, its different known values, and how many rows have each."""
    dtype = table.raw(name).dtype
    codes, text = table.distinct(name)
    known = ~cells.is_missing(text)
    coded = text.filter(known).dictionary_encode()  # cells that differed only in padding are now alike
    counts = np.bincount(coded.indices.to_numpy(), np.bincount(codes, minlength=len(text))[known])
    text = coded.dictionary

    def mostly(mask: np.ndarray) -> bool:
        return bool(mask.mean() > 0.5 or counts[mask].sum() > counts.sum() / 2)

    if not len(text):
        return "blank", text, counts
    number = ~np.isnan(to_numbers(text, "point"))
    if not number.all():
        number |= ~np.isnan(to_numbers(text, "comma"))
    dated = ~number & cells.matches(text, r".*\d.*\d.*\d.*")
    if mostly(dated):
        dated[dated] = np.any([~np.isnat(to_dates(text.filter(dated), order)) for order in ORDERS], axis=0)
    if dtype.kind in "mM" or mostly(dated):
        kind = "dates"
    elif isinstance(dtype, pd.CategoricalDtype) or cells.matches(text, "[fF]").all():  # female, not false
        kind = "text"
    elif not number.all() and not np.isnan(cells.to_states(text)).any():
        kind = "states"
    else:
        kind = "numbers" if mostly(number) else "text"
    return kind, text, counts


def _feature(table: Table, name: str, declared: bool, infer: bool) -> Any:
    if declared:
        return _categories(table, name)
    if (numbers := table.plain_numbers(name)) is not None and not np.isinf(numbers).any():
        return numbers
    kind, text, counts = _survey(table, name)
    if kind == "states" or (kind == "text" and not infer and not np.isnan(cells.to_states(text)).any()):
        return table.states(name)
    if not infer:
        return table.numbers(name)
    declare = f"list {name!r} in --categorical (in Python, categorical=)"
    if kind == "dates":
        raise PalsError(
            f"{table.name}: the feature {name!r} holds dates ({examples(text[:3].to_pylist())}). "
            f"Turn them into numbers, such as age or days since the start, or {declare}."
        )
    if kind != "text":
        return table.numbers(name, f"If the values are categories, {declare}.")
    if len(text) > min(_UNDECLARED_CATEGORIES, max(_DEFAULT_CATEGORIES, counts.sum() / 2)):
        raise PalsError(
            f"{table.name}: the feature {name!r} has {len(text):,} different texts in {len(table):,} rows "
            f"({examples(text[:3].to_pylist())}). Leave it out, make it plain numbers, or {declare}."
        )
    return _categories(table, name)


def _categories(table: Table, name: str) -> pd.Categorical:
    codes, text = table.distinct(name)
    labels = pd.Series(cells.to_keys(text).to_numpy(zero_copy_only=False), dtype=object)
    coded = pd.Categorical(labels.mask(cells.is_missing(text)))
    levels = coded.categories
    if len(levels) > limits.CATEGORIES:
        raise PalsError(
            f"{table.name}: the feature {name!r} has {len(levels):,} categories, above the limit of "
            f"{limits.CATEGORIES:,}. Merge the rare ones, or leave it out."
        )
    alike = levels[levels.map(_spelling).duplicated(keep=False)]
    if len(alike):
        warn(
            f"{table.name}: in column {name!r}, {examples(sorted(alike, key=_spelling))} differ only "
            "in letter case, spacing or end punctuation, and count as different categories. "
            "If they are one, spell them alike."
        )
    return coded.take(codes)


def _spelling(level: str) -> str:
    """What two typings of one category have in common. A final + or − can carry meaning, so it stays."""
    return cells.column_key(level.rstrip(".,;:! "))
