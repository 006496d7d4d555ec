"""Many ranges of integers at once."""

import numpy as np


def expand(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every integer in each range `first[k]:stop[k]`, as the arrays (k, integer)."""
    lengths = np.maximum(stop - first, 0)
    k = np.repeat(np.arange(len(first)), lengths)
    return k, np.arange(len(k)) + (first - np.cumsum(lengths) + lengths)[k]
