"""Groups and places that are too large to write out as pairs.

With onsets, everyone in a crowd feels one total. So each member has a single link, whose target is the crowd. Crowds
are numbered after the N people. Such a link stands for a contact with every other member whose time there overlaps.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.contacts.links import Links, contact_matrix, link_counts, narrow_indices
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._errors import PalsError
from pals_pyro._io import limits


def matrix_of(links: Links, shape: tuple[int, int]) -> tuple[sparse.csr_array, np.ndarray | None]:
    """`contact_matrix`, for links that may lead to crowds."""
    if not (joins := links.target >= shape[0]).any():
        return contact_matrix(links, shape)
    return CrowdedMatrix.of(link_counts(links.take(~joins), shape), links.take(joins)), None


def listed_part(matrix: sparse.csr_array) -> sparse.csr_array:
    """The contacts that are in no crowd."""
    return getattr(matrix, "parts", [matrix])[0]


def overlap_ends(group: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For rows in order of group and start: row k overlaps the later ones before this position."""
    begun, ended = _on_one_line(group, start, end)
    return np.searchsorted(begun, ended, side="right")


def overlapping_pairs(crowd: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each two memberships that overlap, both ways round."""
    order = np.lexsort([start, crowd])
    first, stop = np.arange(len(order)) + 1, overlap_ends(crowd[order], start[order], end[order])
    if (total := (stop - first).sum()) > limits.PAIRS:
        raise PalsError(
            f"This needs every pair of people in the large groups, and they make {total:,} pairs, above the limit of "
            f"{limits.PAIRS:,}. Use smaller groups. The exact engine and NUTS need no pairs, if each contact has a "
            "state of its own and stays have a single length of incubation."
        )
    one, other = (order[each] for each in expand(first, stop))
    return np.append(one, other), np.append(other, one)


def pairs_behind(links: Links, people: np.ndarray) -> np.ndarray:
    """For each link, how many contacts it stands for that can expose the people in this mask."""
    counts, joins = links.reaching(people).astype(float), np.flatnonzero(links.target >= len(people))
    begun, ended = _on_one_line(links.target[joins], links.start[joins], links.end[joins])
    counted = people[links.source[joins]]
    begun_by_then = np.searchsorted(np.sort(begun[counted]), ended, side="right")
    counts[joins] = begun_by_then - np.searchsorted(np.sort(ended[counted]), begun) - counted
    return counts


def count_met(listed: sparse.csr_array, members: Links, weights: np.ndarray) -> np.ndarray:
    """For each person, the sum of `weights` over the different people who have met them, in `listed` or in a crowd."""
    # Two memberships overlap if they cover the same start. People who cover the same ones are of one sort.
    begun, ended = _on_one_line(members.target, members.start, members.end)
    starts = np.unique(begun)
    link, point = expand(np.searchsorted(starts, begun), np.searchsorted(starts, ended, side="right"))
    covers = sparse.csr_array(
        (np.ones(len(link), bool), (members.source[link], point)), (len(weights), len(starts))
    )
    sort = pd.factorize(covers @ np.random.default_rng(0).integers(2**62, size=len(starts)))[0]
    of_sort = covers[np.unique(sort, return_index=True)[1]]
    meet = sparse.csr_array(of_sort @ of_sort.T).sorted_indices()
    total = (meet @ np.bincount(sort, weights))[sort] - weights * (np.diff(covers.indptr) > 0)
    person, source = listed.nonzero()
    apart = ~meet[sort[person], sort[source]] if len(person) else np.empty(0, bool)
    return total + np.bincount(source, weights[person] * apart, len(weights))


def _on_one_line(group: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends as whole numbers in the same order, with each group after the one before it."""
    times = np.unique(np.append(start, end))
    base = group.astype(np.int64) * len(times)
    return base + np.searchsorted(times, start), base + np.searchsorted(times, end)


class CrowdedMatrix(sparse.csr_array):
    """The contact matrix. Its `indptr`, and a vector times it, need no pairs; any other use writes them out."""

    parts: tuple[sparse.csr_array, Links]

    @classmethod
    def of(cls, listed: sparse.csr_array, members: Links) -> CrowdedMatrix:
        matrix = cls(listed.shape)
        matrix.parts = listed, members
        degree = count_met(listed.T, members, np.ones(listed.shape[0]))
        matrix.indptr = np.append(0, degree.cumsum()).astype(np.int32 if degree.sum() < 2**31 else np.int64)
        del matrix.indices, matrix.data
        return matrix

    @cached_property
    def indices(self) -> np.ndarray:
        listed, members = self.parts
        one, other = (
            members.source[k] for k in overlapping_pairs(members.target, members.start, members.end)
        )
        made = sparse.csr_array((1.0 * (one != other), (one, other)), listed.shape)
        return narrow_indices((listed + made).sorted_indices()).indices

    @cached_property
    def data(self) -> np.ndarray:
        return np.ones(len(self.indices))

    def __rmatmul__(self, other: Any) -> Any:
        if hasattr(self, "parts") and isinstance(other, np.ndarray) and other.shape == self.shape[:1]:
            return count_met(*self.parts, other.astype(float))
        return super().__rmatmul__(other)
