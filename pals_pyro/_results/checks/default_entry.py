"""Whether groups that were enrolled by an index case are being followed from before it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from pals_pyro._data.times.events import NEVER
from pals_pyro._data.times.follow_up import FIRST_ONSET
from pals_pyro._design.design import TimedDesign
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.onsets.groups import groupings
from pals_pyro._results.record import FitRecord

_FEWEST_GROUPS = 10
_SLIPS = 0.05  # the share of groups that may lack a case, as when an index case has no date
_BY_CHANCE = 0.05


def check(record: FitRecord) -> Iterator[Finding]:
    """The network's connected parts, once for each kind of contact."""
    if not isinstance(design := record.require_training("diagnose").design, TimedDesign):
        return
    (network, periods), onset = design.stacked, np.full(design.n_people, NEVER)
    onset[design.hosts.of_row[network.row]] = periods.onset
    onset = np.where(design.outcome == 1, design.periods.last, onset)
    shared = [
        "+".join(each) if isinstance(each, list) else each for each in record.table_options.get("share") or []
    ]
    for kind, group in groupings(design):
        size, cases = np.bincount(group), np.bincount(group, onset < NEVER)
        first_onset, first_at_risk = np.full((2, len(size)), NEVER)
        np.minimum.at(first_onset, group, onset)
        np.minimum.at(first_at_risk, group[design.known], design.periods.first[design.known])
        is_early, size, cases = ((first_at_risk <= first_onset)[size > 1], size[size > 1], cases[size > 1])
        if (
            len(size) < _FEWEST_GROUPS
            or (spared := (cases == 0).sum()) > _SLIPS * len(size)
            or is_early.mean() < 0.5
        ):
            continue
        # Contagion would spare more groups than chance does, and chance spares so many at the others' attack rate.
        attack = np.maximum(cases - 1, 0).sum() / (size - 1).sum()
        if pdtr(spared, ((1 - attack) ** size).sum()) < _BY_CHANCE:
            entry = FIRST_ONSET + (f":{kind}" if kind in shared and len(periods.kinds) > 1 else "")
            yield Finding(
                "default_entry",
                f"{'Nearly all' if spared else 'All'} {len(size):,} groups have a case, as when each is "
                "enrolled by its first one. But people count as at risk before then, which distorts every figure.",
                f"Follow each group from its first onset, with --entry {entry} (in Python, entry={entry!r}).",
            )
            return
