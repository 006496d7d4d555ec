"""Feature tables as the user gave them, before any encoding."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.features.columns import is_yes_or_no
from pals_pyro._io.table import Table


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


class Origin:
    """The table that some features were read from, so that a fit can read it again in its own way."""

    def __init__(self, table: Table, features: pd.DataFrame) -> None:
        self.table = replace(table)  # without what it cached
        self.features = features.copy(deep=False)
        # The features whose 1 and 0 stand for words or codes.
        self.yes_or_no = [name for name in features.select_dtypes("number") if is_yes_or_no(table, name)]

    def gave(self, features: Features) -> bool:
        """Whether these are still the features that were read. Someone may have changed them, to ask what if."""
        return self.features.equals(features)


def take_rows(features: Features, rows: np.ndarray) -> Features:
    """The rows where the mask `rows` is true."""
    if rows.all():
        return features
    if isinstance(features, SparseFeatures):
        return SparseFeatures(features.matrix[np.flatnonzero(rows)], features.columns)
    return features.iloc[np.flatnonzero(rows)]
