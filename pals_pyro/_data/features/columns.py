"""Whether a column holds numbers, yes and no, dates or categories, and the feature that it makes."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._errors import PalsError, examples, warn
from pals_pyro._io import cells, limits
from pals_pyro._io.dates import ORDERS, is_serial, is_week, to_dates
from pals_pyro._io.numbers import to_numbers
from pals_pyro._io.table import Table

FEW_CATEGORIES = 20  # the most in a column that nobody asked for
_UNDECLARED_CATEGORIES = 100  # the most in a feature that is not declared categorical
# How programs count the years 2000 to 2039: the first number, the last, and the widest range that is taken for dates.
_CALENDARS = (
    (36_526, 51_135, 4_000),  # Excel's days
    (10_957, 29_219, 1_100),  # R's and Stata's
    (946e6, 2_209e6, 350e6),  # Unix's seconds
    (13_166e6, 14_429e6, 350e6),  # SPSS's
    (946e9, 2_525e9, 350e9),  # Unix's and Stata's milliseconds
)


class Survey(NamedTuple):
    """What a column mostly holds, and its different known cells."""

    kind: str  # "blank", "dates", "states", "numbers" or "text"
    text: pa.Array
    counts: np.ndarray  # of rows
    numbers: np.ndarray  # NaN for a cell that is none


def read_features(table: Table, names: Sequence[str], categorical: Collection[str]) -> pd.DataFrame:
    """The columns `names`, as floats or categories."""
    declared = {table.find(name) for name in categorical if table.has(name)}
    columns = {name: read_feature(table, name, table.find(name) in declared) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), columns=list(names))


def read_feature(table: Table, name: str, categorical: bool) -> Any:
    if categorical:
        return read_categories(table, name)
    if is_yes_or_no(table, name):
        return table.states(name)
    if (numbers := table.plain_numbers(name)) is not None and not np.isinf(numbers).any():
        return numbers
    kind, text, counts, _ = survey(table, name)
    declare = f"list {name!r} in --categorical (in Python, categorical=)"
    if kind == "dates":
        raise PalsError(
            f"{table.name}: the feature {name!r} holds dates ({examples(text[:3].to_pylist())}). "
            f"Turn them into numbers, such as age or days since the start, or {declare}."
        )
    if kind != "text":
        return table.numbers(name, f"If the values are categories, {declare}.")
    if len(text) > min(_UNDECLARED_CATEGORIES, max(FEW_CATEGORIES, counts.sum() / 2)):
        raise PalsError(
            f"{table.name}: the feature {name!r} has {len(text):,} different texts in {len(table):,} rows "
            f"({examples(text[:3].to_pylist())}). Leave it out, make it plain numbers, or {declare}."
        )
    return read_categories(table, name)


def is_yes_or_no(table: Table, name: str) -> bool:
    """Whether a column is in words for yes and no, or in the user's codes for them. Plain 0 and 1 are numbers."""
    if cells.column_key(name) in table.words.yes_or_no:
        return True
    could_be = {"yes", "no"} & set(table.words.meanings(name).values()) or table.plain_numbers(name) is None
    return bool(could_be) and survey(table, name).kind == "states"


def read_categories(table: Table, name: str) -> pd.Categorical:
    coded = table.names(name, as_category=True)
    levels = coded.categories
    if len(levels) > limits.CATEGORIES:
        raise PalsError(
            f"{table.name}: the feature {name!r} has {len(levels):,} categories, above the limit of "
            f"{limits.CATEGORIES:,}. Merge the rare ones, or leave it out."
        )
    warn_of_twins(table, name, levels)
    return coded


def warn_of_twins(table: Table, name: str, levels: pd.Index) -> None:
    """Of categories, groups or places that are probably one, typed in two ways."""
    if len(alike := levels[levels.map(spelling).duplicated(keep=False)]):
        warn(
            f"{table.name}: in column {name!r}, {examples(sorted(alike, key=spelling))} differ only "
            "in letter case, spacing or end punctuation, and count as different. If they are one, spell them alike."
        )


def spelling(level: str) -> str:
    """What two typings of one category have in common. A final + or − can carry meaning, so it stays."""
    return cells.column_key(level.rstrip(".,;:! "))


def time_kind(table: Table, name: str) -> str:
    """What a column mostly holds: "dates", "numbers", "blank" or something else. 20240131 and 2024-W05 are dates."""
    numbers = table.plain_numbers(name)
    if numbers is None:
        kind, text, _, numbers = survey(table, name)
        if kind == "text" and is_week(text).any():
            return "dates"
        if kind != "numbers":
            return kind if table.filled(name).any() else "blank"
    numbers = numbers[~np.isnan(numbers)]
    return "blank" if not len(numbers) else "dates" if _spell_dates(numbers).mean() > 0.5 else "numbers"


def are_dates(numbers: np.ndarray, counts: np.ndarray) -> bool:
    """Whether most of these different numbers, counted so often, look like 20240131 or like a program's dates."""
    most = 0.8 * counts.sum()
    if counts[_spell_dates(numbers)].sum() >= most:
        return True
    for first, last, widest in _CALENDARS:
        within = (first <= numbers) & (numbers <= last)
        are_round = first < 1e5 and not (numbers[within] % 10).any()  # as sums of money are, and days are not
        if counts[within].sum() < most or within.sum() < 3 or are_round:
            continue
        if np.ptp(np.quantile(numbers[within], [0.02, 0.98], method="nearest")) < widest:
            return True
    return False


def _spell_dates(numbers: np.ndarray) -> np.ndarray:
    numbers = np.where((numbers > 19e6) & (numbers < 21e6), numbers, 0)
    month, day = numbers // 100 % 100, numbers % 100
    return (numbers % 1 == 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)


def survey(table: Table, name: str) -> Survey:
    dtype, vocabulary = table.raw(name).dtype, table.vocabulary(name)
    codes, text = table.known(name, as_category=True)
    known = ~cells.is_blank(text)
    coded = text.filter(known).dictionary_encode()  # cells that differed only in padding are now alike
    counts = np.bincount(coded.indices.to_numpy(), np.bincount(codes, minlength=len(text))[known])
    text = coded.dictionary
    if not len(text):
        return Survey("blank", text, counts, np.zeros(0))
    telling = ~vocabulary.unknown(text)  # a word for unknown fits a column of any kind

    def mostly(mask: np.ndarray) -> bool:
        return bool(mask.sum() > telling.sum() / 2 or counts[mask].sum() > counts[telling].sum() / 2)

    numbers = to_numbers(text, "point")
    if np.isnan(numbers).any():
        numbers = np.where(np.isnan(numbers), to_numbers(text, "comma"), numbers)
    number, states, serial = ~np.isnan(numbers), vocabulary.states(text), is_serial(text)
    dated = ~number & cells.matches(text, r".*\d.*\d.*\d.*")
    if dated.any() and mostly(dated | serial):
        dated[dated] = np.any([~np.isnat(to_dates(text.filter(dated), order)) for order in ORDERS], axis=0)
    is_spelt = not number.all() or (vocabulary.named(text) != "").any()
    if dtype.kind in "mM" or (dated.any() and mostly(dated | serial)):
        kind = "dates"
    elif isinstance(dtype, pd.CategoricalDtype) or cells.matches(text, "[fF]").all():  # female, not false
        kind = "text"
    elif is_spelt and not np.isnan(states).any() and not vocabulary.clashes(text, states).any():
        kind = "states"
    else:
        kind = "numbers" if mostly(number) else "text"
    return Survey(kind, text, counts, numbers)
