"""E log(1 − exp(−h)), for a hazard h that is a sum of independent parts, as a sum of products."""

import numpy as np

_WHOLE_TERMS = 16  # of the series; an integral stands in for the rest
LEAST = 1e-13  # of a factor, so that it can be divided out again


def series(least_hazard: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes x and weights ω such that log(1 − exp(−h)) = −Σ ω exp(−x·h), to 1e-8, for every h from the least up.

    It is the series −Σ exp(−n·h) / n. Its tail is an integral in log n, with the first two Euler–Maclaurin corrections.
    """
    whole, start = np.arange(1.0, _WHOLE_TERMS + 3), np.log(_WHOLE_TERMS + 0.5)
    weights = np.append(np.ones(_WHOLE_TERMS), [0.0, 0.0])
    weights[-4:] += np.array([0, -1, 1, 0]) / 24 - np.array([-1, 3, -3, 1]) * 17 / 5760
    width = max(np.log(20 / least_hazard) - start, 1.0)
    points, sizes = np.polynomial.legendre.leggauss(8 + int(3 * width))
    tail = np.exp(start + width * (points + 1) / 2)
    return np.append(whole, tail), np.append(weights / whole, sizes * width / 2)
