"""Who infected each case; see `Block.blame`."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import pandas as pd

from pals_pyro._engines.exact.blocks import Block
from pals_pyro._engines.pooling.over_time import blocks_at
from pals_pyro._engines.pooling.propagation import tolerance_for
from pals_pyro._results.labelled import LabelledDesign

OUTSIDE = "outside"
ROUTES = ("case", "hidden", OUTSIDE)


def likely_sources(labelled: LabelledDesign, vectors: np.ndarray, top: int | None) -> pd.DataFrame:
    at = blocks_at(labelled.design, tolerance_for(vectors))
    table = reduce(pd.DataFrame.add, (_sources(labelled, at(vector)) for vector in vectors)) / len(vectors)
    # Outside stands for any number of unknown people, so it is not ranked against one contact.
    table = table.reset_index().assign(last=lambda rows: rows["source"] < 0)
    table = table.sort_values(["case", "last", "p_source"], ascending=[True, True, False], kind="stable")
    table.insert(1, "rank", table.groupby("case").cumcount() + 1)
    table = table[table["rank"] <= (top or np.inf)].reset_index(drop=True)
    names = np.append(labelled.host_ids.to_numpy(object), OUTSIDE)
    return table.assign(
        case=labelled.ids[table["case"]],
        source=pd.Series(names[table["source"]], dtype=object),
        route=np.array(ROUTES)[table["route"]],
    )[["case", "rank", "source", "p_source", "p_spreader", "route"]]


def likeliest(sources: pd.DataFrame) -> pd.DataFrame:
    """From all of `likely_sources`, one row a case: the likeliest source by their likeliest route."""
    by_route = sources.groupby(["case", "route"], sort=False)["p_source"].transform("sum")
    ranked = sources.assign(by_route=by_route).sort_values(
        ["by_route", "p_source"], ascending=False, kind="stable"
    )
    return sources[sources.index.isin(ranked.drop_duplicates("case").index)]


def _sources(labelled: LabelledDesign, blocks: Iterable[Block]) -> pd.DataFrame:
    """Indexed by the positions of the case, the source (−1 for outside) and the route."""
    parts = []
    for block in blocks:
        spells, (spell, case, chance, spreading, outside) = block.spells, block.blame()
        people = block.people[spells.person[block.onset_rows]]
        met = {
            "case": people[case],
            "source": labelled.host[block.source[spells.contact[spell]]],
            "route": 1 * (spells.lag[spell] == 0),
            "p_source": chance,
            "p_spreader": np.clip(spreading, 0, 1),
        }
        unmet = {"case": people, "source": -1, "route": 2, "p_source": outside, "p_spreader": np.nan}
        parts += [pd.DataFrame(met), pd.DataFrame(unmet)]
    return pd.concat(parts).groupby(["case", "source", "route"]).agg({"p_source": "sum", "p_spreader": "max"})
