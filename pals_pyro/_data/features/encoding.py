"""Turn features into a standardised matrix, by rules learnt once and reused for prediction."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.features.frames import Features, SparseFeatures, take_rows
from pals_pyro._errors import PalsError, count, examples


@dataclass(frozen=True, eq=False)
class Matrix:
    """The matrix `values - offset`. Keeping the offset apart lets sparse features be centred; dense ones have 0."""

    values: np.ndarray | sparse.csr_array
    offset: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def dot(self, weights: np.ndarray) -> np.ndarray:
        if isinstance(self.values, np.ndarray):
            return self.values.dot(weights)
        return self.values @ weights - self.offset @ weights

    def transposed_dot(self, residual: np.ndarray) -> np.ndarray:
        if isinstance(self.values, np.ndarray):
            return residual.dot(self.values)
        return residual @ self.values - residual.sum() * self.offset

    def take(self, rows: np.ndarray | slice) -> Matrix:
        return Matrix(self.values[rows], self.offset)

    @property
    def dense(self) -> np.ndarray:
        return self.values if isinstance(self.values, np.ndarray) else self.values.toarray() - self.offset

    @cached_property
    def mean_squares(self) -> np.ndarray:
        """The mean square of each column, shape (D,)."""
        if isinstance(self.values, np.ndarray):
            return np.einsum("ij,ij->j", self.values, self.values) / max(self.shape[0], 1)
        squares, sums = self.values.power(2).sum(axis=0), self.values.sum(axis=0)
        return (squares - 2 * self.offset * sums) / max(self.shape[0], 1) + self.offset**2


@dataclass(frozen=True, eq=False)
class Encoder:
    """The coding, imputation and scaling of one feature table.

    A categorical column becomes one indicator per level but the commonest. A missing value, or a level not
    seen in training, becomes the training mean. Columns are centred and divided by their standard deviation,
    except that a two-valued column is divided by half its range: its standard deviation would give a rare
    indicator a far wider prior than a common one.
    """

    columns: list[Any]  # positions where the user gave no names
    levels: dict[str, list[str]]  # per categorical column; the first is the reference
    mean: np.ndarray
    scale: np.ndarray
    notes: list[str]
    limits: np.ndarray | None = None  # (2, D), the `extremes` of all the rows; None if an older fit lost them

    @classmethod
    def learn(cls, features: Features, rows: np.ndarray, names: Iterable[Any] | None = None) -> Encoder:
        """Learn from the rows of `features` that the mask `rows` marks. For a table, it may count each many times.

        Given the `names` of existing weights, code the categories of every row to match them.
        """
        times, rows = None if rows.max(initial=0) <= 1 else rows[rows > 0], rows > 0
        columns, chosen = list(features.columns), take_rows(features, rows)
        levels = {}
        if isinstance(table := chosen if names is None else features, pd.DataFrame):
            named = None if names is None else {str(name) for name in names}
            for column in table.select_dtypes("category"):
                levels[column] = _levels(table[column], named, times if names is None else None)
        raw = _coded(chosen, columns, levels)
        present, mean, variance, low, high = _moments(raw)
        if times is not None:
            values = np.ma.masked_invalid(raw)
            mean = np.ma.filled(np.ma.average(values, 0, times), 0.0)
            variance = np.ma.filled(np.ma.average((values - mean) ** 2, 0, times), 0.0)
        varies = high > low
        # The variance reaches this bound only when every value is at one of the two ends.
        two_valued = variance >= (high - mean) * (mean - low) * (1 - 1e-9)
        scale = np.where(varies, np.where(two_valued, (high - low) / 2, np.sqrt(variance)), 1.0)
        if not np.isfinite(scale).all():
            raise PalsError("A feature has values too large to square (over 1e150). Rescale it.")

        sources = _sources(columns, levels)
        blanks = dict(zip(sources, raw.shape[0] - present, strict=True))
        notes = [
            f"{str(column)!r} is missing in {count(blank, 'row')}; the training mean stands in."
            for column, blank in blanks.items()
            if blank
        ]
        varying = {column for column, flag in zip(sources, varies, strict=True) if flag}
        if constant := [column for column in columns if column not in varying]:
            notes.append(f"Constant in training, so nothing is learnt from them: {examples(constant, 10)}.")
        limits = np.array([low, high]) if rows.all() else extremes(_coded(features, columns, levels))
        return cls(columns, levels, np.where(varies, mean, low), scale, notes, limits)

    @property
    def names(self) -> list[Any]:
        """The name of each encoded column; an indicator is named `column=level`."""
        names = []
        for column in self.columns:
            if column in self.levels:
                names += [f"{column}={level}" for level in self.levels[column][1:]]
            else:
                names.append(column)
        return names

    @cached_property
    def ranges(self) -> dict[Any, tuple[float, float]]:
        """The least and greatest value in training of each numeric column that varied."""
        if self.limits is None:
            return {}
        ranges = zip(_sources(self.columns, self.levels), *self.limits, strict=True)
        return {
            column: (low, high) for column, low, high in ranges if column not in self.levels and low < high
        }

    def transform(self, features: Features) -> Matrix:
        features = self.select(features)
        raw = _coded(features, self.columns, self.levels)
        if isinstance(raw, np.ndarray):
            values = raw - self.mean
            values /= self.scale
            values[np.isnan(values)] = 0.0
            return Matrix(values, np.zeros_like(self.mean))
        data = np.where(np.isnan(raw.data), self.mean[raw.indices], raw.data) / self.scale[raw.indices]
        return Matrix(sparse.csr_array((data, raw.indices, raw.indptr), raw.shape), self.mean / self.scale)

    def select(self, features: Features) -> Features:
        """The columns that this encodes, in its order."""
        if list(features.columns) == self.columns:
            return features
        if isinstance(features.columns, pd.RangeIndex) or any(isinstance(c, int) for c in self.columns):
            if features.shape[1] != len(self.columns):
                raise PalsError(
                    f"The fit has {len(self.columns)} features but the data have {features.shape[1]}. "
                    "Give the same columns, in the same order."
                )
            positions = np.arange(len(self.columns))
        else:
            positions = features.columns.get_indexer(pd.Index(self.columns))
            if absent := [c for c, position in zip(self.columns, positions, strict=True) if position < 0]:
                raise PalsError(
                    f"The data lack features that the fit uses: {examples(absent)}. "
                    "Add those columns (blank where unknown), or fit again without them."
                )
        if isinstance(features, SparseFeatures):
            return SparseFeatures(features.matrix[:, positions], pd.Index(self.columns))
        return features.iloc[:, positions].set_axis(self.columns, axis=1)


def extremes(values: Any) -> np.ndarray:
    """The least and the greatest known value in each column of a dense or sparse matrix. Shape (2, D)."""
    if isinstance(values, np.ndarray) and len(values):
        return np.nan_to_num([np.fmin.reduce(values), np.fmax.reduce(values)])
    return np.array(_moments(values)[3:])


def _sources(columns: list[Any], levels: dict[str, list[str]]) -> list[Any]:
    """The column behind each encoded one."""
    return [column for column in columns for _ in levels.get(column, ["", ""])[1:]]


def _levels(column: pd.Series, named: set[str] | None, times: np.ndarray | None) -> list[str]:
    counts = (
        column.value_counts()
        if times is None
        else pd.Series(times).groupby(column.array, observed=True).sum()
    )
    found = sorted(str(level) for level in counts.index[counts > 0])
    if named is None:
        reference = sorted(found, key=lambda level: -counts[level])[:1]
        return reference + [level for level in found if level not in reference]
    prefix = f"{column.name}="
    weighted = sorted(name.removeprefix(prefix) for name in named if name.startswith(prefix))
    unweighted = [level for level in found if level not in weighted]
    if len(unweighted) > 1:
        raise PalsError(
            f"The weights name none of the categories {examples(unweighted)} of {column.name!r}. "
            f"Give a weight named '{prefix}CATEGORY' for every category but one."
        )
    return (unweighted or [""]) + weighted


def _coded(features: Features, columns: list[Any], levels: dict[str, list[str]]) -> Any:
    """The features as numbers, NaN where missing."""
    if isinstance(features, SparseFeatures):
        if levels:
            raise PalsError(f"{examples(levels)} were categorical in training. Give a table, not a matrix.")
        return features.matrix
    if not levels:
        return features.to_numpy(dtype=float)
    blocks = []
    for column in columns:
        if column in levels:
            codes = features[column].cat.set_categories(levels[column]).cat.codes.to_numpy()
            block = (codes[:, None] == np.arange(1, len(levels[column]))).astype(float)
            block[codes < 0] = np.nan
        else:
            block = features[column].to_numpy(dtype=float)[:, None]
        blocks.append(block)
    return np.hstack(blocks)


def _moments(raw: Any) -> tuple[np.ndarray, ...]:
    """Per column, over the values that are present: their number, mean, variance, least and greatest."""
    n_rows, n_columns = raw.shape
    if n_rows == 0 or n_columns == 0:
        return (np.zeros(n_columns, dtype=int), *np.zeros((4, n_columns)))
    if isinstance(raw, np.ndarray):
        values = np.array(raw.T, order="C")
        missing = np.isnan(values)
        present = n_rows - np.count_nonzero(missing, axis=1)
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        values[missing] = 0.0
        mean = values.sum(axis=1) / np.maximum(present, 1)
        values -= mean[:, None]
        values[missing] = 0.0
        squares = np.einsum("ij,ij->i", values, values)
    else:
        missing = np.isnan(raw.data)
        column, data = raw.indices[~missing], raw.data[~missing]
        present = n_rows - np.bincount(raw.indices[missing], minlength=n_columns)
        zeros = present - np.bincount(column, minlength=n_columns)
        mean = np.bincount(column, data, n_columns) / np.maximum(present, 1)
        squares = np.bincount(column, (data - mean[column]) ** 2, n_columns) + zeros * mean**2
        low, high = np.where(zeros > 0, 0.0, np.inf), np.where(zeros > 0, 0.0, -np.inf)
        np.minimum.at(low, column, data)
        np.maximum.at(high, column, data)
    some = present > 0
    return (
        present,
        mean,
        squares / np.maximum(present, 1),
        np.where(some, low, 0.0),
        np.where(some, high, 0.0),
    )
