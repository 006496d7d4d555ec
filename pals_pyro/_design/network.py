"""The contact network, with the index arrays that the engines share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from operator import or_

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand, sum_ranges


@dataclass(frozen=True, eq=False)
class DegreeBand:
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
    # (E,), how many contacts each one counts for; None for 1. A rule that uses time counts them by their length,
    # in units of the typical training contact.
    dose: np.ndarray | None = None

    @classmethod
    def of(
        cls, person: np.ndarray, row: np.ndarray, shape: tuple[int, int], dose: np.ndarray | None = None
    ) -> Network:
        """From contacts in order of person. A pair keeps an entry for each of its contacts."""
        starts = np.searchsorted(person, np.arange(shape[0] + 1)).astype(np.int32)
        return cls(sparse.csr_array((np.ones(len(row)), row.astype(np.int32), starts), shape), dose)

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
    def doses(self) -> np.ndarray:
        """`dose`, with its ones written out."""
        return np.ones(len(self.row)) if self.dose is None else self.dose

    @cached_property
    def total_dose(self) -> np.ndarray:
        """The sum over each person's contacts, shape (N,)."""
        return self.degree.astype(float) if self.dose is None else self.sum_by_person(self.dose)

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.matrix.T

    def sum_by_person(self, per_contact: np.ndarray) -> np.ndarray:
        return sum_ranges(per_contact, self.matrix.indptr)

    def weighted(self, per_contact: np.ndarray) -> sparse.csr_array:
        """The contact matrix with these values in place of its ones."""
        return sparse.csr_array((per_contact, self.row, self.matrix.indptr), self.matrix.shape)

    def contacts_of(self, people: np.ndarray) -> np.ndarray:
        """The positions of these people's contacts."""
        first = self.matrix.indptr[people]
        return expand(first, first + self.degree[people])[1]

    def take(self, people: np.ndarray) -> Network:
        return Network(
            self.matrix[people], None if self.dose is None else self.dose[self.contacts_of(people)]
        )

    def keep_rows(self, kept: np.ndarray) -> Network:
        """The same contacts, without the spreader rows outside the mask `kept`, which nobody may have met."""
        row = (kept.cumsum(dtype=self.row.dtype) - 1)[self.row]
        matrix = sparse.csr_array((self.matrix.data, row, self.matrix.indptr), (len(self.degree), kept.sum()))
        return Network(matrix, self.dose)

    def merge(self, host: np.ndarray, n_hosts: int) -> Network:
        """The contacts with the people who own the spreader rows. Those with the same host add their doses."""
        pairs, pair = np.unique(self.person * n_hosts + host[self.row], return_inverse=True)
        matrix = sparse.csr_array(
            (np.ones(len(pairs)), np.divmod(pairs, max(n_hosts, 1))), (len(self.degree), n_hosts)
        )
        if self.dose is None and len(pairs) == len(pair):
            return Network(matrix)
        return Network(matrix, np.bincount(pair, self.dose, len(pairs)))

    @cached_property
    def colours(self) -> list[np.ndarray]:
        """The contacts, in sets whose spreader rows have met nobody in common, and so can be updated at once.

        All the contacts of a row are in the same set.
        """
        by_row = np.argsort(self.row, kind="stable")
        ends = np.searchsorted(self.row[by_row], np.arange(self.matrix.shape[1] + 1)).tolist()
        people, taken, colour = self.person[by_row].tolist(), [0] * len(self.degree), []
        for first, stop in pairwise(ends):
            barred = reduce(or_, (taken[i] for i in people[first:stop]), 0)  # a bit for each colour
            free = ~barred & (barred + 1)
            for i in people[first:stop]:
                taken[i] |= free
            colour.append(free.bit_length())
        of_contact = np.array(colour, int)[self.row]
        order = np.argsort(of_contact, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(of_contact[order])) + 1) if len(order) else []

    @cached_property
    def bands(self) -> list[DegreeBand]:
        """Everyone with contacts, grouped by degree so that a hub pads nobody else."""
        return list(self._bands())

    def _bands(self) -> Iterator[DegreeBand]:
        order = np.argsort(self.degree, kind="stable")
        sizes = self.degree[order]
        stop = len(order)
        while stop and sizes[stop - 1]:
            width = int(sizes[stop - 1])
            start = max(
                int(np.searchsorted(sizes, 0.6 * width)), stop - max(budgets.BATCH_CELLS // width**2, 1)
            )
            if stop * width**2 <= budgets.FEW_CELLS:
                start = int(np.searchsorted(sizes, 1))
            people, slots = order[start:stop], np.arange(width)[:, None]
            real = slots < self.degree[people]
            yield DegreeBand(people, np.where(real, self.matrix.indptr[people] + slots, 0), real)
            stop = start
