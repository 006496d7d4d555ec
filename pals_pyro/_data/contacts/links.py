"""Contacts as rows, whatever they were made from, and the contact matrix that they add up to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._errors import warn
from pals_pyro._io.cells import column_key

KIND = "kind"  # the contact feature that tells one kind of contact from another
GROUP = "log_others_in_group"  # the feature of a shared contact; 0 for any other
_LISTED = "listed"  # the kind of a contact file's rows, beside shared ones


@dataclass(frozen=True, eq=False)
class Links:
    """C contacts, one for each direction. A pair has several if they met at several times or in several ways."""

    source: np.ndarray  # (C,), spreader rows
    target: np.ndarray  # (C,), people; or from N on, crowds
    start: np.ndarray  # (C,), −inf if open
    end: np.ndarray  # (C,), +inf if open
    time: np.ndarray | None  # (C,), the contact's length
    features: pd.DataFrame  # C rows

    @classmethod
    def undated(cls, source: np.ndarray, target: np.ndarray) -> Links:
        start, end = (np.broadcast_to(open_end, len(source)) for open_end in (-np.inf, np.inf))
        return cls(source, target, start, end, None, pd.DataFrame(index=pd.RangeIndex(len(source))))

    def __len__(self) -> int:
        return len(self.source)

    def reaching(self, people: np.ndarray) -> np.ndarray:
        """Which links lead to someone in this mask, or to a crowd."""
        return np.append(people, True)[np.minimum(self.target, len(people))]

    def take(self, rows: np.ndarray) -> Links:
        time = None if self.time is None else self.time[rows]
        features = self.features.iloc[rows].reset_index(drop=True)
        return Links(self.source[rows], self.target[rows], self.start[rows], self.end[rows], time, features)


def kind_column(names: Any) -> str | None:
    """The one of these contact features that is named "kind", in any letter case."""
    return next((name for name in names if column_key(name) == KIND), None)


def join(listed: Links | None, made: dict[str, Links]) -> Links:
    """The rows of a contact file, and those `made` for each kind. These lack the file's other features."""
    if listed is not None and not made:
        return listed
    names, parts = zip(*([] if listed is None else [(_LISTED, listed)]), *made.items(), strict=True)
    source, target, start, end = (
        np.concatenate([getattr(each, name) for each in parts])
        for name in ("source", "target", "start", "end")
    )
    features = parts[0].features.reindex(pd.RangeIndex(len(source)))
    features = features.drop(columns=GROUP, errors="ignore")
    kind, column = np.repeat(np.array(names, object), list(map(len, parts))), kind_column(features)
    if column is not None:
        kind[: len(parts[0])] = parts[0].features[column]
    features[column or KIND] = pd.Categorical(kind)
    if any(GROUP in each.features for each in made.values()):
        features[GROUP] = np.concatenate([each.features.get(GROUP, np.zeros(len(each))) for each in parts])
    return Links(source, target, start, end, None, features)


def contact_matrix(links: Links, shape: tuple[int, int]) -> tuple[sparse.csr_array, np.ndarray | None]:
    """The matrix of people × spreader rows, and the total time of each of its contacts."""
    pairs, _, totals = add_up(links.target.astype(np.int64) * shape[1] + links.source, links.time)
    if not len(pairs):
        warn("There are no contacts, so nothing can be learnt about spreading.")
    starts = np.searchsorted(pairs, np.arange(shape[0] + 1) * shape[1])
    matrix = sparse.csr_array((np.ones(len(pairs)), pairs % shape[1], starts), shape=shape)
    return narrow_indices(matrix), totals


def link_counts(links: Links, shape: tuple[int, int]) -> sparse.csr_array:
    """How many links join each person and spreader row."""
    return sparse.csr_array((np.ones(len(links)), (links.target, links.source)), shape=shape)


def narrow_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    """Give `matrix` 32-bit indices where they fit, which makes the sparse products faster."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def add_up(keys: np.ndarray, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, Any]:
    """The different keys, the first row of each, and the total of its times."""
    unique, first, position = np.unique(keys, return_index=True, return_inverse=True)
    return unique, first, None if times is None else np.bincount(position, times, len(unique)).astype(float)


def row_codes(frame: pd.DataFrame) -> np.ndarray:
    """A number for each row that is the same just for equal rows. Blanks equal each other."""
    if not frame.shape[1] or not len(frame):
        return np.zeros(len(frame), np.int64)
    columns = [frame.iloc[:, k].rename(k) for k in range(frame.shape[1])]
    return columns[0].groupby(columns, dropna=False, observed=True).ngroup().to_numpy(np.int64)
