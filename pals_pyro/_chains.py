"""One Markov chain of two states for each person: the backward and forward passes that Gibbs and CAVI share.

A person's cells are their periods, in order, from `starts[i]` up to `starts[i + 1]`. `chains[c, x]` is the chance that
the state is 1 in cell c, given that it was x in the cell before. Before a person's first cell it is 0.
"""

import math

import numpy as np

from pals_pyro._compiled import compiled, inner


@inner
def normalise(potentials: np.ndarray, chains: np.ndarray, first: int, stop: int) -> float:
    """Write the chain whose paths have chances in proportion to the products of their `potentials`.

    Those are (cells, before, now), for the cells from `first`. It returns the log of the total over all paths.
    """
    later_0 = later_1 = 1.0  # the total over the rest of the path, from each state
    log_scale = 0.0
    for c in range(stop - 1, first - 1, -1):
        up, stays = potentials[c - first, 0, 1] * later_1, potentials[c - first, 1, 1] * later_1
        from_0 = potentials[c - first, 0, 0] * later_0 + up
        from_1 = potentials[c - first, 1, 0] * later_0 + stays
        chains[c, 0], chains[c, 1] = up / from_0, stays / from_1
        later_0, later_1, total = from_0, from_1, from_0 + from_1
        if not 1e-30 < total < 1e30:
            later_0, later_1, log_scale = from_0 / total, from_1 / total, log_scale + math.log(total)
    return log_scale + math.log(later_0)


@compiled
def chain_of(potentials: np.ndarray) -> np.ndarray:
    """`normalise`, for one person's cells."""
    chain = np.empty((len(potentials), 2))
    normalise(potentials, chain, 0, len(potentials))
    return chain


@compiled
def marginals(chains: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The chance of state 1 in each cell."""
    chances = np.empty(len(chains))
    for i in range(len(starts) - 1):
        chance = 0.0
        for c in range(starts[i], starts[i + 1]):
            chances[c] = chance = (1 - chance) * chains[c, 0] + chance * chains[c, 1]
    return chances


@compiled
def ever_rises(chains: np.ndarray, starts: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each person's chance of going from 0 to 1 at least once, into one of the cells that are `counted`."""
    chances = np.zeros(len(starts) - 1)
    for i in range(len(chances)):
        low, high = 1.0, 0.0  # the chance of each state, with no such rise so far
        for c in range(starts[i], starts[i + 1]):
            rises, stays = low * chains[c, 0], high * chains[c, 1]
            low, high = low - rises + high - stays, stays + (0.0 if counted[c] else rises)
            chances[i] += rises if counted[c] else 0.0
    return chances


@compiled
def since_rising(
    chains: np.ndarray, starts: np.ndarray, period: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """For chains that never fall: in each cell, the mean of `values` at the periods since the last cell in state 0."""
    means = np.zeros(len(chains))
    for i in range(len(starts) - 1):
        low = 1.0
        for c in range(starts[i] + 1, starts[i + 1]):
            rises, low = low * chains[c, 0], low * (1 - chains[c, 0])
            for later in range(c, min(c + len(values), starts[i + 1])):
                lag = period[later] - period[c - 1]
                if lag < len(values):
                    means[later] += rises * values[lag]
    return means
