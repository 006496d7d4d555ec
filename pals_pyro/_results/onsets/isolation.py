"""The direct infections that isolating each person would avert, from the end of the data."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._engines.exact.blocks import Block, Rates
from pals_pyro._engines.pooling.links import PeriodFactors, PersonEvidence
from pals_pyro._engines.pooling.over_time import staying_well
from pals_pyro._results.onsets.forecast import ahead, hidden_by
from pals_pyro._results.record import FitRecord

_REACH = 0.95  # isolation lasts until a new case would have done this share of their spreading


def isolation_periods(record: FitRecord) -> int:
    profile = record.require_onsets("isolation_benefit").profile
    return profile.reach(record.solution.vector[record.standardiser.packing.profile], _REACH)


def isolation_benefit(record: FitRecord, data: ContactData) -> pd.DataFrame:
    periods, vectors = isolation_periods(record), record.state_vectors
    labelled = ahead(record, data, None, periods)
    design, size, network = labelled.design, len(labelled.host_ids), labelled.host_network
    if design.hosts is not None:
        hidden, solve = hidden_by(record, data, None), staying_well(design)
    averted, spreading = np.zeros((2, size))
    for k, vector in enumerate(vectors):
        highest = np.zeros(size)
        if design.hosts is None:
            gains = (_gains(block, labelled.host, periods) for block in Rates(design, vector))
        else:
            gains = (_shared_gains(*each, labelled.host, periods) for each in solve(vector, hidden[k]))
        for block, person, host, log_gain, log_spared in gains:
            np.maximum.at(highest, labelled.host[block.source][block.spells.contact], block.p)
            gain = np.exp(log_spared[person] + log_gain) - np.exp(log_spared[person])
            averted += np.bincount(host, gain * ~data.auxiliary[block.people[person]], size)
        if design.hosts is not None:
            events = record.require_onsets("isolation_benefit").events(data)
            highest = np.where(
                events.onset <= events.end, highest, labelled.blank_without_rows(expit(hidden[k]))
            )
        spreading += highest
    table = {
        "id": labelled.host_ids,
        "infections_averted": averted / len(vectors),
        "p_spreader": spreading / len(vectors),
        "contacts_at_risk": np.bincount(network.row[~data.auxiliary[network.person]], minlength=size),
    }
    return pd.DataFrame(table).sort_values(
        "infections_averted", ascending=False, kind="stable", ignore_index=True
    )


class _Gains(NamedTuple):
    """For each of a block's people and each host whom they meet, in that order."""

    block: Block
    person: np.ndarray
    host: np.ndarray
    log_gain: np.ndarray  # in the person's chance of staying well, if the host does not spread
    log_spared: np.ndarray  # of that chance, for each of the block's people


def _gains(block: Block, of_row: np.ndarray, periods: int) -> _Gains:
    spells, size = block.spells, of_row.max(initial=0) + 1
    host = of_row[block.source][spells.contact]
    pairs, pair = np.unique(spells.person[spells.row] * size + host, return_inverse=True)
    spell, row = expand(spells.row, spells.stop)
    theirs = np.bincount(
        pair[spell] * periods + spells.period[row] - 1, block.term[spell], len(pairs) * periods
    )
    person, host = np.divmod(pairs, size)
    rows = spells.starts[person, None] + np.arange(periods)
    total = np.maximum(block.total[rows] - theirs.reshape(-1, periods), block.outside)
    log_spared = _log_spared(block.risk())
    log_gain = (_log_spared(block.risk(total, rows)) - log_spared[rows]).sum(axis=1)
    return _Gains(block, person, host, log_gain, spells.by_person(log_spared))


def _shared_gains(links: PeriodFactors, alone: PersonEvidence, of_row: np.ndarray, periods: int) -> _Gains:
    """A hidden spreader's state lasts, so their periods are not independent."""
    gains = _gains(links.block.given(alone.cavity), of_row, periods)
    gains.log_gain[np.isin(gains.host, links.host)] = alone.log_gain
    return gains._replace(log_spared=alone.log_likelihood)


def _log_spared(risk: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(risk, 1 - 1e-16))
