"""Expectations over S, the number of contacts who spread, which is Poisson-binomial under q."""

import numpy as np
from scipy import fft

_LEAF = 64  # contacts added one at a time; longer lists are cut into pieces and convolved


def add_contact(distribution: np.ndarray, phi: np.ndarray) -> None:
    """Update P(S = s), shape (counts, people), in place for one more contact. Its last row must be free."""
    moved = distribution[:-1] * phi
    distribution[:-1] -= moved
    distribution[1:] += moved


def count_distribution(phi: np.ndarray) -> np.ndarray:
    """P(S = s) for s = 0..width, shape (width + 1, people), from `phi` of shape (width, people)."""
    width, n_people = phi.shape
    if width <= _LEAF:
        distribution = np.zeros((width + 1, n_people))
        distribution[0] = 1.0
        for k in range(width):
            add_contact(distribution[: k + 2], phi[k])
        return distribution
    half = (width + 1) // 2
    second = np.pad(phi[half:], ((0, 2 * half - width), (0, 0)))
    size = fft.next_fast_len(2 * half + 1, real=True)
    halves = fft.rfft(count_distribution(np.hstack([phi[:half], second])), size, axis=0)
    return fft.irfft(halves[:, :n_people] * halves[:, n_people:], size, axis=0)[: width + 1]


def expectations_over_later(values: np.ndarray, phi: np.ndarray) -> list[np.ndarray]:
    """For each contact k, E values[s + (spreaders among the contacts after k)], for s = 0..k."""
    tables = [values]
    for k in range(len(phi) - 1, 0, -1):
        table = tables[-1]
        tables.append(table[:-1] + phi[k] * (table[1:] - table[:-1]))
    return tables[::-1]
