"""What the compiled steps of both kinds of path share.

Every rate of the model is the exponential or the sigmoid of one row of `predictors` times the weights. People with the
same features share their rows.
"""

import math
from typing import NamedTuple

import numpy as np

from pals_pyro._compiled import inner, sigmoid


class Arrays(NamedTuple):
    """A `PathDesign`. A sparse matrix is its `indptr`, its `indices` and any values; "at" is a row of `predictors`."""

    predictors: tuple[np.ndarray, ...]
    offset: np.ndarray
    n_hazards: int  # the rows that take the exponential come first
    starts: np.ndarray  # (N + 1,)
    susceptibility_at: np.ndarray  # (N,)
    spreader_at: np.ndarray  # (N,), the chance of carrying on entry, or the infectivity
    outside_at: np.ndarray  # (C,)
    transmission_at: np.ndarray  # (P,)
    chances_at: int  # that carriage lasts, or the share who fall ill; each kind's sensitivity follows it
    present: np.ndarray  # (C,)
    gap: np.ndarray  # (C,)
    gives: tuple[np.ndarray, ...]
    takes: tuple[np.ndarray, ...]
    room: np.ndarray  # (P + 1,), for each pool's takers
    results: tuple[np.ndarray, ...]
    first_test: np.ndarray  # (N + 1,)
    false_positive: np.ndarray


@inner
def expm1(x: float) -> float:
    """Most hazards are small, and there the series is as exact and several times as fast."""
    if abs(x) > 0.1:
        return math.exp(x) - 1
    high = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    return x + x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * high)))


@inner
def rates_of(a: Arrays, vector: np.ndarray) -> np.ndarray:
    (ends, column, value), rates = a.predictors, np.empty(len(a.offset))
    for k in range(len(rates)):
        total = a.offset[k]
        for e in range(ends[k], ends[k + 1]):
            total += value[e] * vector[column[e]]
        rates[k] = math.exp(total) if k < a.n_hazards else sigmoid(total)
    return rates


@inner
def gradient_of(a: Arrays, slopes: np.ndarray, size: int) -> np.ndarray:
    """By the weights, from the `slopes` by the rows of `predictors`."""
    (ends, column, value), gradient = a.predictors, np.zeros(size)
    for k in range(len(slopes)):
        for e in range(ends[k], ends[k + 1]):
            gradient[column[e]] += slopes[k] * value[e]
    return gradient
