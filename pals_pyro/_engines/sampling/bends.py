"""What the changes of coordinates share. They work on Python's floats, which beat NumPy's one at a time."""

import math
from collections.abc import Callable

import numpy as np

# A change of coordinates returns the new point, the log of its Jacobian, and a pullback. That takes a log
# density's gradient by the new point to the gradient, by the old point, of the log density plus the log Jacobian.
Bent = tuple[np.ndarray, float, Callable[[np.ndarray], np.ndarray]]

# Noise of variance v in a log odds x flattens the mean chance to about σ(x / √(1 + BLUR·v)).
BLUR = math.pi / 8


def sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(-x if x > -300 else 300.0))


def softplus(x: float) -> float:
    return x if x > 40 else math.log1p(math.exp(x if x > -300 else -300.0))
