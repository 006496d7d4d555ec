"""The direct infections that isolating each person would avert, at one vector of weights."""

from collections.abc import Iterable

import numpy as np

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._design.design import TimedDesign
from pals_pyro._likelihood.timed import Spared


def benefit(
    design: TimedDesign, blocks: Iterable[Spared], counted: np.ndarray, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each host: the infections averted among the people in the mask `counted`, and their peak chance of spreading.

    Everyone at risk in `design` has the same `periods`.
    """
    of_row, size = design.hosts
    averted, highest = np.zeros((2, size))
    for block, log_spared, lasting, lasting_gain in blocks:
        spells, of_spell = block.spells, of_row[block.source][block.spells.contact]
        np.maximum.at(highest, of_spell, block.p)
        pairs, pair = np.unique(spells.person[spells.row] * size + of_spell, return_inverse=True)
        (spell, row), (person, host) = expand(spells.row, spells.stop), np.divmod(pairs, size)
        own = np.bincount(
            pair[spell] * periods + spells.period[row] - 1, block.term[spell], len(pairs) * periods
        )
        rows = spells.starts[person, None] + np.arange(periods)
        without = np.maximum(block.total[rows] - own.reshape(-1, periods), block.outside)
        log_gain = (_log_spared(block.risk(without, rows)) - _log_spared(block.risk())[rows]).sum(axis=1)
        log_gain[np.isin(host, lasting)] = lasting_gain  # their periods are not independent
        gain = np.exp(log_spared[person] + log_gain) - np.exp(log_spared[person])
        averted += np.bincount(host, gain * counted[block.people[person]], size)
    return averted, highest


def _log_spared(risk: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(risk, 1 - 1e-16))
