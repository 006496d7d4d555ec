"""Put the pandas objects that `from_arrays` is given in one order, by their labels."""

from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError, examples, warn
from pals_pyro._io.cells import as_text


class Order:
    """The order of the people, or of the spreader rows. `name` is the argument that sets it, by its `labels`."""

    def __init__(self, size: int, name: str, labels: pd.Index | None) -> None:
        self.size, self.name, self.labels = size, name, labels if labels is None or labels.is_unique else None
        self.ids: pd.Index | None = None  # other labels of the same rows, which were given by position
        self.guide: tuple[str, pd.Index] | None = None  # the first input with labels that mean nothing here

    def rename(self, ids: pd.Index) -> None:
        """Know the same rows by `ids` too."""
        if self.labels is not None and self.labels.dtype.kind not in "iu" and _is_shuffled(ids, self.labels):
            raise PalsError(
                f"ids has the labels of {self.name} in another order. Leave out ids, or put {self.name} in that "
                "order with .loc[ids]."
            )
        self.ids = ids

    def arrange(self, values: Any, name: str, axis: int = 0) -> Any:
        """`values` with this axis in order, if it has labels."""
        if not isinstance(values, pd.Series | pd.DataFrame) or not (labels := values.axes[axis]).is_unique:
            return values
        known = [each for each in (self.labels, None if _is_plain(labels) else self.ids) if each is not None]
        if known and labels.equals(known[0]):
            return values
        for ours in known:
            positions = _positions(labels, ours)
            if (positions >= 0).all() and (len(labels) == self.size or not _counts_rows(labels, ours)):
                if _counts_rows(labels, ours) and _is_shuffled(labels, ours):
                    warn(
                        f"{name} and {self.name} are numbered in different orders, and were matched by those "
                        "numbers. If they should match by position, pass arrays, with .to_numpy()."
                    )
                return values.take(positions, axis=axis)
        if not _is_plain(labels):
            self._by_position(labels, name, [each for each in known if not _is_plain(each)])
        return values

    def _by_position(self, labels: pd.Index, name: str, named: list[pd.Index]) -> None:
        """Let labels that match none here pass, if nothing says that they are meant to match."""
        for ours in named:
            absent = _positions(labels, ours) < 0
            if not absent.all() and (labels.dtype.kind not in "iu" or labels.name or ours.name):
                raise PalsError(
                    f"{name} lacks the labels {examples(ours[absent])} that {self.name} has. Give both the same "
                    "labels, or pass arrays, with .to_numpy(), to match them by position."
                )
        if len(labels) != self.size:
            return  # its shape is about to be refused
        if any(ours is self.labels for ours in named):
            warn(
                f"{name} has other labels ({examples(labels, 3)}) than {self.name} ({examples(named[0], 3)}), "
                "so they were matched by position. Check that they are in the same order."
            )
        elif self.guide is None:
            self.guide = name, labels
        elif _is_shuffled(labels, self.guide[1]):
            raise PalsError(
                f"{self.guide[0]} and {name} are labelled in different orders, and {self.name} has no labels to say "
                "which is its own. Give it an index of ids, or give ids=."
            )


def arrange_matrix(matrix: Any, name: str, people: Order, rows: Order) -> Any:
    """A matrix of people × spreader rows, in their orders."""
    if (
        rows is people
        and isinstance(matrix, pd.DataFrame)
        and matrix.index.is_unique
        and matrix.columns.is_unique
    ):
        positions = _positions(matrix.columns, matrix.index)
        # Its two sides must agree, whatever else does.
        if (positions >= 0).all() and len(positions) == len(matrix.columns):
            matrix = matrix.take(positions, axis=1).set_axis(matrix.index, axis=1)
    return rows.arrange(people.arrange(matrix, name), name, axis=1)


def _positions(labels: pd.Index, ours: pd.Index) -> np.ndarray:
    """Where each of `ours` is among `labels`, or −1. The header of a file has "7" for the id 7."""
    positions = labels.to_flat_index().get_indexer(ours.to_flat_index())
    if (positions < 0).any() and (text := labels.to_flat_index().map(as_text)).is_unique:
        return text.get_indexer(ours.to_flat_index().map(as_text))
    return positions


def _is_shuffled(labels: pd.Index, ours: pd.Index) -> bool:
    positions = _positions(labels, ours)
    return bool((positions >= 0).all() and (np.diff(positions) != 1).any())


def _is_plain(labels: pd.Index) -> bool:
    """Whether these are the labels that pandas gives when there are none."""
    return labels.name is None and labels.equals(pd.RangeIndex(len(labels)))


def _counts_rows(*labels: pd.Index) -> bool:
    return any(map(_is_plain, labels))
