"""A design, or a minibatch of its people, as tensors of one dtype on one device."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from torch import Tensor

from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design
from pals_pyro._design.tensor_network import Convert, TensorNetwork, converter

SHARED = (
    "needs people to be independent, and with states='per_person' they share their contacts' states. "
    "Use method='exact', 'nuts' or 'cavi', or `model` with the guide 'mean_field' and no batch_size."
)
_IMPOSSIBLE = -1e4  # as a log likelihood; −inf would poison the gradient


class TensorMatrix:
    """Standardised features. Sparse ones are a list of entries, which every device and every derivative can take."""

    def __init__(self, matrix: Matrix, convert: Convert) -> None:
        self._matrix, self._convert, self._offset = matrix, convert, convert(matrix.offset)
        self._entries = None
        if sparse.issparse(matrix.values):
            entries = sparse.coo_array(matrix.values)
            self._entries = convert(entries.row), convert(entries.col), convert(entries.data)

    @cached_property
    def dense(self) -> Tensor:
        """Shape (rows, D)."""
        values = self._matrix.values
        return self._convert(values if isinstance(values, np.ndarray) else values.toarray()) - self._offset

    def times(self, weights: Tensor) -> Tensor:
        """X·weights, from shape (D,) or (..., 1, D) to (rows,) or (..., rows)."""
        weights = weights.squeeze(-2) if weights.dim() > 1 else weights
        if self._entries is None:
            return weights @ self.dense.T
        row, column, value = self._entries
        total = weights.new_zeros(*weights.shape[:-1], self._matrix.shape[0])
        return total.index_add(-1, row, weights[..., column] * value) - (weights @ self._offset)[..., None]


class TensorBatch:
    """The `people` at some positions of a design, or everyone; the spreader rows that they met; and every test."""

    plates = ("people", "contacts")
    refusal = ""  # why guides that take each person's contacts as a set of their own don't apply

    def __init__(self, everyone: Design, people: np.ndarray | None, like: Tensor, result: Any = None) -> None:
        """`result` is the state of each contact that is settled, and otherwise NaN. By default the tests say."""
        self.everyone, self._people, convert = everyone, people, converter(like)
        design = everyone if people is None else everyone.take(people)
        network = design.network
        result = everyone.tests.settled[network.row] if result is None else result
        untested, counted = np.isnan(result), everyone.tests.weight[everyone.tests.rows] > 0
        tests = everyone.tests.rows[counted]
        if people is None:
            people, contacts = np.arange(design.n_people), np.arange(untested.sum())
            rows, spreader_features = np.arange(design.spreader_features.shape[0]), design.spreader_features
            row = network.row[untested]
        else:
            contacts = everyone.untested_before[everyone.network.contacts_of(people)[untested]]
            rows = np.union1d(network.row[untested], tests)
            spreader_features, row = (
                design.spreader_features.take(rows),
                np.searchsorted(rows, network.row[untested]),
            )

        self.scale, self.n_contacts = (
            everyone.n_people / max(design.n_people, 1),
            int(everyone.untested_before[-1]),
        )
        # Positions in the whole design.
        self.people, self.contacts, self.rows = convert(people), convert(contacts), convert(rows)
        self.person_rows, self.at_risk = self.people, (self.people, 0 * self.people)
        self.features, self.spreader_features = (
            TensorMatrix(design.features, convert),
            TensorMatrix(spreader_features, convert),
        )
        self.network = TensorNetwork(network, result, convert)
        self.outcome = convert(design.outcome.copy())
        # Positions in `rows`.
        self.row, self.test_row = convert(row), convert(np.searchsorted(rows, tests))
        self.n_tests = len(tests)
        self.test_result = convert(design.tests.result[tests])
        self.test_weight = convert(design.tests.weight[tests])
        # For imperfect tests: log P(results | z), shape (2, tests), and what they add to each unsettled row's logit.
        self.test_log_likelihood, self.test_shift = None, None
        if not design.tests.perfect:
            self.test_log_likelihood = convert(
                np.maximum(design.tests.log_likelihood[:, counted], _IMPOSSIBLE)
            )
            self.test_shift = convert(np.nan_to_num(design.tests.shift[rows], posinf=0, neginf=0))
        # With one state per person: the rows whose state is unsettled, and which of those each contact is with.
        self.state_row, self.source, self.n_states = self.row, None, len(row)
        if design.shared:
            free = np.flatnonzero(np.isnan(design.tests.settled))
            self.state_row = convert(free)
            self.source = convert(np.searchsorted(free, row))
            self.n_states, self.refusal = len(free), self.refusal or SHARED

    def like(self, tensor: Tensor) -> TensorBatch:
        """The same batch, with the device and dtype of `tensor`."""
        return TensorBatch(self.everyone, self._people, tensor)
