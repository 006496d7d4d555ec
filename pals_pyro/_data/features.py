"""Feature tables as the user gave them, before any encoding."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._io.cells import as_text

__all__ = ["Features", "SparseFeatures", "as_text", "take_rows"]


@dataclass(frozen=True, eq=False)
class SparseFeatures:
    """A numeric sparse matrix with column names. A stored NaN is a missing value."""

    matrix: sparse.csr_array
    columns: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape


# In a data frame, a column is numeric (float, NaN for missing) or categorical (pandas `category` of text).
Features: TypeAlias = pd.DataFrame | SparseFeatures


def take_rows(features: Features, rows: np.ndarray) -> Features:
    """The rows where the mask `rows` is true."""
    if rows.all():
        return features
    if isinstance(features, SparseFeatures):
        return SparseFeatures(features.matrix[np.flatnonzero(rows)], features.columns)
    return features.iloc[np.flatnonzero(rows)]
