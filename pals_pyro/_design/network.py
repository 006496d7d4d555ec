"""The contact network, with the index arrays that the engines share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

_BLOCK_CELLS = 2_000_000  # of a people × contacts × counts table: bounds memory, and mostly stays in cache


@dataclass(frozen=True, eq=False)
class Block:
    """People with similar numbers of contacts, padded to the same number.

    `contact[k, i]` is the position of the k-th contact of `people[i]`, where `real[k, i]` is true.
    """

    people: np.ndarray
    contact: np.ndarray
    real: np.ndarray

    def gather(self, per_contact: np.ndarray) -> np.ndarray:
        """Lay a value per contact out as (width, people), with 0 in the padding."""
        return np.where(self.real, per_contact[self.contact], 0.0)

    def scatter(self, padded: np.ndarray, per_contact: np.ndarray) -> None:
        """Write a (width, people) array back into `per_contact`."""
        per_contact[self.contact[self.real]] = padded[self.real]


@dataclass(frozen=True, eq=False)
class Network:
    """N people, M spreader rows and E contacts, in row-major order."""

    matrix: sparse.csr_array  # (N, M), all ones
    time: np.ndarray | None = None  # (E,), in units of the typical training contact

    @cached_property
    def degree(self) -> np.ndarray:
        """Each person's number of contacts, shape (N,)."""
        return np.diff(self.matrix.indptr).astype(np.int64)

    @cached_property
    def person(self) -> np.ndarray:
        """The person at risk in each contact, shape (E,)."""
        return np.repeat(np.arange(len(self.degree)), self.degree)

    @property
    def row(self) -> np.ndarray:
        """The spreader row in each contact, shape (E,)."""
        return self.matrix.indices

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T

    def sum_by_person(self, per_contact: np.ndarray) -> np.ndarray:
        total = np.zeros(len(self.degree))
        some = self.degree > 0
        total[some] = np.add.reduceat(per_contact, self.matrix.indptr[:-1][some])
        return total

    def weighted(self, per_contact: np.ndarray) -> sparse.csr_array:
        """The contact matrix with these values in place of its ones."""
        return sparse.csr_array((per_contact, self.row, self.matrix.indptr), self.matrix.shape)

    def contacts_of(self, people: np.ndarray) -> np.ndarray:
        """The positions of these people's contacts."""
        degree = self.degree[people]
        return np.repeat(self.matrix.indptr[people] - np.cumsum(degree) + degree, degree) + np.arange(
            degree.sum()
        )

    def take(self, people: np.ndarray) -> Network:
        return Network(
            self.matrix[people], None if self.time is None else self.time[self.contacts_of(people)]
        )

    @cached_property
    def blocks(self) -> list[Block]:
        """Everyone with contacts, grouped by degree so that a hub pads nobody else."""
        return list(self._blocks())

    def _blocks(self) -> Iterator[Block]:
        order = np.argsort(self.degree, kind="stable")
        sizes = self.degree[order]
        stop = len(order)
        while stop and sizes[stop - 1]:
            width = int(sizes[stop - 1])
            start = max(int(np.searchsorted(sizes, 0.6 * width)), stop - max(_BLOCK_CELLS // width**2, 1))
            people, slots = order[start:stop], np.arange(width)[:, None]
            real = slots < self.degree[people]
            yield Block(people, np.where(real, self.matrix.indptr[people] + slots, 0), real)
            stop = start
