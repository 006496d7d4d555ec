"""Compiling the sampler's arithmetic with Numba. On a few dozen numbers, NumPy's calls cost far more than the sums.

Numba keeps the result on disk, and renews it only when a function's own file changes. So after editing a function
that another file calls, delete this folder's `__pycache__`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Noise of variance v in a log odds x flattens the mean chance to about σ(x / √(1 + BLUR·v)).
BLUR = math.pi / 8
# A division by 0 gives inf or NaN, as in NumPy. Sums may be reordered, so that the processor can do several at once.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # there is no folder to write to
        return cast(Function, numba.njit(function, **_OPTIONS))


def inner(function: Function) -> Function:
    """For what only compiled code calls, which compiles sooner without a way in from Python."""
    return cast(Function, numba.extending.register_jitable(**_OPTIONS)(function))


@inner
def sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inner
def softplus(x: float) -> float:
    return x if x > 40 else math.log1p(math.exp(x))


@inner
def dot(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    """A row times the start of `vector`."""
    total = 0.0
    for k in range(matrix.shape[1]):
        total += matrix[row, k] * vector[k]
    return total
