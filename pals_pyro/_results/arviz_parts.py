"""What every layout's export to ArviZ is built with."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._progress import progress_bar

SAMPLE = ("chain", "draw")


def for_each(
    vectors: np.ndarray,
    compute: Callable[[np.ndarray], dict[str, np.ndarray]],
    types: dict[str, Any],
    label: str,
) -> dict[str, np.ndarray]:
    """The results named in `types`, for each weight vector, as arrays of shape (chains, draws, length)."""
    shape, results = vectors.shape[:2], {}
    with progress_bar(label, shape[0] * shape[1]) as advance:
        for index in np.ndindex(shape):
            values = compute(vectors[index])
            for name, dtype in types.items():
                if name not in results:
                    results[name] = np.empty((*shape, len(values[name])), dtype)
                results[name][index] = values[name]
            advance()
    return results


def as_labels(index: pd.Index) -> np.ndarray:
    """Ids or names that netCDF can hold: numbers as they are, and anything else as text."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy()
    text = [str(each) for each in index]
    if len(set(text)) < len(text):  # such as 1 and "1"
        text = [repr(each) for each in index]
    return np.array(text, dtype=object)
