"""The direct infections that isolating each person would avert, from the end of the data."""

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.ranges import expand
from pals_pyro._engines.exact.by_period import Rates
from pals_pyro._results.onsets.forecast import VECTORS, ahead
from pals_pyro._results.record import FitRecord

_REACH = 0.95  # isolation lasts until a new case would have done this share of their spreading


def isolation_periods(record: FitRecord) -> int:
    profile = record.require_calendar("isolation_benefit").profile
    return profile.reach(record.solution.vector[record.standardiser.layout.profile], _REACH)


def isolation_benefit(record: FitRecord, data: ContactData) -> pd.DataFrame:
    periods, vectors = isolation_periods(record), record.vectors(VECTORS)
    labelled = ahead(record, data, None, periods)
    size, network = len(labelled.owner_ids), labelled.owner_network
    averted, spreading = np.zeros((2, size))
    for vector in vectors:
        rates, highest = Rates(labelled.design, vector), np.zeros(size)
        for block in rates:
            spells, owner = block.spells, labelled.owner[block.source][block.spells.contact]
            np.maximum.at(highest, owner, block.p)
            pairs, pair = np.unique(spells.person[spells.row] * size + owner, return_inverse=True)
            spell, row = expand(spells.row, spells.stop)
            theirs = np.bincount(
                pair[spell] * periods + spells.period[row] - 1, block.term[spell], len(pairs) * periods
            )
            person, owner = np.divmod(pairs, size)
            rows = spells.starts[person, None] + np.arange(periods)
            total = np.maximum(block.total[rows] - theirs.reshape(-1, periods), block.outside)
            gain = (1 - block.risk(total, rows)).prod(axis=1) - (1 - block.risk(rows=rows)).prod(axis=1)
            averted += np.bincount(owner, gain * ~data.auxiliary[spells.people][person], size)
        spreading += highest
    table = {
        "id": labelled.owner_ids,
        "infections_averted": averted / len(vectors),
        "p_spreader": spreading / len(vectors),
        "contacts_at_risk": np.bincount(network.row[~data.auxiliary[network.person]], minlength=size),
    }
    return pd.DataFrame(table).sort_values(
        "infections_averted", ascending=False, kind="stable", ignore_index=True
    )
