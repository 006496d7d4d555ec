"""The direct infections that isolating each person would avert, at one vector of weights."""

from collections.abc import Iterable

import numpy as np

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._design.design import TimedDesign
from pals_pyro._likelihood.kernels.blocks import Block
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
        np.maximum.at(highest, of_spell, block.p * (spells.over_rows(np.ones(len(block.r))) > 0))
        averted += np.bincount(of_spell, _in_crowds(block, np.exp(log_spared) * counted[block.people]), size)
        first, stop = spells.row[spells.paired], spells.stop[spells.paired]
        pairs, pair = np.unique(spells.person[first] * size + of_spell[spells.paired], return_inverse=True)
        (spell, row), (person, host) = expand(first, stop), np.divmod(pairs, size)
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


def _in_crowds(block: Block, spared: np.ndarray) -> np.ndarray:
    """What each spell in a crowd adds to everyone's risk. One member adds so little that the periods just add up."""
    (unexposed, exposed), spells = block.risks, block.spells
    slope = (
        spells.for_rows(spared) * (exposed - unexposed) * block.by_total / np.maximum(1 - block.risk(), 1e-16)
    )
    added = -block.rates.rule.lift(-block.term) * spells.over_rows(slope)
    added[spells.paired] = 0.0
    return added


def _log_spared(risk: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(risk, 1 - 1e-16))
