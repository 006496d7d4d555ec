"""The separate groups, such as households, into which the contacts part people."""

from collections.abc import Iterator

import numpy as np

from pals_pyro._data.contacts.groups import connected_groups
from pals_pyro._design.design import TimedDesign


def groupings(design: TimedDesign) -> Iterator[tuple[str | None, np.ndarray]]:
    """Everyone's group under each kind of contact alone, and under all, whose name is None. The design has everyone."""
    network, periods = design.stacked
    kinds = [(kind, periods.kind == k) for k, kind in enumerate(periods.kinds)]
    for kind, chosen in [*kinds, *[(None, np.ones(len(network.row), bool))] * (len(kinds) != 1)]:
        yield (
            kind,
            connected_groups(
                network.person[chosen], design.hosts.of_row[network.row[chosen]], design.n_people
            ),
        )
