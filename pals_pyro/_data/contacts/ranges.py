"""Many ranges of integers at once."""

import numpy as np


def expand(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every integer in each range `first[k]:stop[k]`, as the arrays (k, integer)."""
    lengths = np.maximum(stop - first, 0)
    k = np.repeat(np.arange(len(first)), lengths)
    return k, np.arange(len(k)) + (first - np.cumsum(lengths) + lengths)[k]


def sum_ranges(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The total of each `values[starts[k]:starts[k + 1]]`. The last of `starts` is the length of `values`."""
    total, some = np.zeros(len(starts) - 1), starts[1:] > starts[:-1]
    total[some] = np.add.reduceat(values, starts[:-1][some])
    return total
