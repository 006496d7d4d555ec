"""Compiling the sampler's arithmetic with Numba. On a few dozen numbers, NumPy's calls cost far more than the sums.

Numba keeps the result on disk, and renews it only when a function's own file changes, though it bakes in functions
and constants from other files. So the name under which it keeps a function holds a digest of the whole package.
"""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from pals_pyro import _version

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
    """For what Python calls. It is compiled on its first call, unless this very source has been compiled before."""
    function.__qualname__ += f"_{_digest()}"
    try:
        dispatcher: Any = numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # there is no folder to write to
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))
    if dispatcher is not function:  # as it is with NUMBA_DISABLE_JIT
        module = Path(function.__code__.co_filename).stem
        for entry in Path(dispatcher.stats.cache_path).glob(f"{module}.*.nb[ci]"):
            if _digest() not in entry.name:
                with suppress(OSError):  # another process may have got there first
                    entry.unlink()
    return cast(Function, dispatcher)


@cache
def _digest() -> str:
    digest = hashlib.sha256(np.__version__.encode())
    for source in sorted(Path(_version.__file__).parent.rglob("[!.]*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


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
