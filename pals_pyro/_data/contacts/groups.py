"""The groups that one column, or several together, put a table's rows in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pals_pyro._data.contacts.links import row_codes
from pals_pyro._errors import count
from pals_pyro._io.table import Table


@dataclass(frozen=True, eq=False)
class Grouping:
    """Such as households or bays. The last of `columns` is the group's own label; any others say where it is."""

    table: Table
    columns: list[str]
    parts: list[pd.Categorical]  # one for each column

    @classmethod
    def read(cls, table: Table, names: str | Sequence[str], ignore_case: bool = False) -> "Grouping":
        columns = group_columns(table, names)
        for column in columns:
            table.distinct_ids(column, allow_blank=True)  # which refuses codes that a float has rounded
        parts = [table.names(column) for column in columns]
        return cls(table, columns, list(map(lower_case, parts)) if ignore_case else parts)

    @property
    def name(self) -> str:
        return "+".join(self.columns)

    @cached_property
    def codes(self) -> np.ndarray:
        """Each row's group, from 0 in order of appearance, or −1 where any part of its name is unknown."""
        parts = np.column_stack([part.codes for part in self.parts])
        codes, known = np.full(len(parts), -1, np.int64), (parts >= 0).all(axis=1)
        codes[known] = pd.factorize(row_codes(pd.DataFrame(parts[known])))[0]
        return codes

    @cached_property
    def sizes(self) -> np.ndarray:
        """The rows in each group."""
        return np.bincount(self.codes[self.codes >= 0])

    @cached_property
    def labels(self) -> np.ndarray:
        """The name of each group."""
        groups, rows = np.unique(self.codes, return_index=True)
        parts = [np.asarray(part)[rows[groups >= 0]] for part in self.parts]
        return np.array([" ".join(map(str, each)).strip() for each in zip(*parts, strict=True)], object)

    def label(self, group: int) -> str:
        return self.labels[group]

    def describe(self, thing: str, sizes: np.ndarray, unit: str) -> str:
        """Such as "50 groups by 'household', of 2 to 6 people (median 4)"."""
        text = f"{count(len(sizes), thing)} by {self.name!r}"
        if not len(sizes):
            return text
        if not np.ptp(sizes):
            return f"{text}, of {sizes[0]:,} {unit}"
        return f"{text}, of {sizes.min():,} to {sizes.max():,} {unit} (median {np.median(sizes):,.6g})"


def connected_groups(target: np.ndarray, source: np.ndarray, n: int) -> np.ndarray:
    """For each of n people, the part of the network that these contacts join them to. A target may be a crowd."""
    size = max(n, target.max(initial=0) + 1)
    graph = sparse.coo_array((np.ones(len(target)), (target, source)), (size, size))
    return connected_components(graph, directed=False)[1][:n]


def lower_case(names: pd.Categorical) -> pd.Categorical:
    return pd.Categorical([name.casefold() for name in names.categories]).take(names.codes, allow_fill=True)


def group_columns(table: Table, names: str | Sequence[str], hint: str = "") -> list[str]:
    """The table's own spelling of the columns in "site+household", unless one has that very name, or in a list."""
    listed = [names] if isinstance(names, str) else names
    return [
        table.find(part.strip(), hint)
        for name in listed
        for part in ([name] if table.has(name) else name.split("+"))
    ]
