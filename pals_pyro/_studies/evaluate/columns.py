"""The groups and dates that `evaluate` is given, by column name or as arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, table_options
from pals_pyro._data.contacts.groups import group_columns
from pals_pyro._data.features.frames import Features
from pals_pyro._data.times.axis import read_day, since_1970
from pals_pyro._errors import PalsError, examples
from pals_pyro._io.cells import column_key
from pals_pyro._io.table import Table
from pals_pyro._io.tables import read_table
from pals_pyro._io.words import Words

SIMULATED = "simulated"


class Columns:
    """Every column that describes the people, including those that were read as features."""

    def __init__(self, data: ContactData) -> None:
        self._ids, words = data.ids, Words.of(table_options(data))
        frames = [data.extra, *([data.features] if isinstance(data.features, pd.DataFrame) else [])]
        self._table = self._read(pd.concat([frame.set_axis(data.ids) for frame in frames], axis=1))
        self._table.words = words

    def _read(self, frame: pd.DataFrame) -> Table:
        # Messages then name people by id, which is all that is left of their rows.
        return read_table(frame.set_axis(self._ids.rename(None)), label="people")

    def _find(self, given: Any, option: str) -> tuple[Table, str]:
        if isinstance(given, str):
            return self._table, self._table.find(given, f"Name the {option} column, or give an array.")
        if isinstance(given, pd.Series) and given.index.is_unique and self._ids.isin(given.index).all():
            given = given.loc[self._ids]
        if np.shape(given) != self._ids.shape:
            raise PalsError(
                f"{option} must be a column's name or {len(self._ids):,} values, one per person, "
                f"not of shape {np.shape(given)}."
            )
        return self._read(pd.Series(given).to_frame(option)), option

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def is_simulated(self) -> bool:
        return self.has(SIMULATED) and bool((self._table.states(SIMULATED) == 1).any())

    def group_names(self, given: Any) -> list[str]:
        """The columns in a group's name, such as "site+household" or ("site", "household"). An array has none."""
        is_names = (
            isinstance(given, tuple)
            and len(given) < len(self._ids)
            and all(isinstance(each, str) for each in given)
        )
        hint = "Name the group column, or give an array."
        return group_columns(self._table, given, hint) if is_names or isinstance(given, str) else []

    def groups(self, given: Any, needed: np.ndarray) -> np.ndarray:
        """A number from 0 per person. Anyone without a group, whom `needed` must not mark, is their own."""
        if given is None:
            return np.arange(len(self._ids))
        if len(names := self.group_names(given)) > 1:
            parts = np.column_stack([self.groups(name, needed) for name in names])
            return np.unique(parts, axis=0, return_inverse=True)[1].ravel()
        table, name = self._find(given, "group")
        keys = table.ids(name, allow_blank=True)
        table.refuse(needed & (keys == ""), name, "is blank", "Give everyone with an outcome a group.")
        fix = "Those with the same code are held out as one group. Give them their own."
        table.doubt(needed & ~table.filled(name), name, "is unknown", fix)
        codes = pd.factorize(keys, sort=True)[0]
        return np.unique(np.where(keys == "", -1 - np.arange(len(keys)), codes), return_inverse=True)[1]

    def days(self, given: Any, option: str, needed: np.ndarray, order: str | None) -> np.ndarray | None:
        """Days since 1970, with the time of day as a fraction and NaN for blank, which nobody in `needed` may be."""
        if given is None:
            return None
        table, name = self._find(given, option)
        dates = table.dates(name, order)
        fix = "Date everyone who has an outcome. That of a non-case dates from their last check."
        table.refuse(needed & np.isnat(dates), name, "is blank", fix)
        return since_1970(dates)


def day_number(split: Any) -> float:
    """The date or time `split`, as `Columns.days` would give it."""
    try:
        return read_day(split)
    except ValueError:
        raise PalsError(
            f"split must be a date such as 2024-01-31, or a time such as 2024-01-31T08:00, not {split!r}."
        ) from None


def without_columns(data: ContactData, names: list[Any]) -> tuple[ContactData, list[str]]:
    """`data` without the features that steer the evaluation, and a note if there were any."""
    keys = {column_key(name) for name in [*names, SIMULATED] if isinstance(name, str)}
    dropped: list[str] = []

    def keep(features: Features) -> Features:
        if not isinstance(features, pd.DataFrame):
            return features
        found = [name for name in features.columns if column_key(str(name)) in keys]
        dropped.extend(name for name in found if name not in (*dropped, SIMULATED))
        return features.drop(columns=found) if found else features

    data = replace(data, features=keep(data.features), spreader_features=keep(data.spreader_features))
    return data, [f"Used to split, so not as features: {examples(dropped)}."] if dropped else []
