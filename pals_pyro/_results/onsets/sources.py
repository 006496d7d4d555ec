"""Who infected each case.

An onset that would have come without exposure is put down to outside. The rest is shared among the contacts, and
exposure from outside, in proportion to their terms in the rule's sum. Under `any` those are competing hazards.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._engines.exact.by_period import Block
from pals_pyro._engines.pooling.over_time import blocks_at
from pals_pyro._engines.pooling.propagation import tolerance_for
from pals_pyro._results.labelled import LabelledDesign

OUTSIDE = "outside"
ROUTES = ("case", "hidden", OUTSIDE)


class Blame(NamedTuple):
    """For the spells that cover an onset in one block."""

    spell: np.ndarray
    case: np.ndarray  # the position among the block's cases
    chance: np.ndarray
    outside: np.ndarray  # one for each case


def blame(block: Block) -> Blame:
    spells, rows = block.spells, block.onset_rows
    case_at = np.full(len(spells.period) + 1, -1)
    case_at[rows + 1] = np.arange(len(rows))  # an onset ends a person's rows, and so any spell that covers it
    spell = np.flatnonzero(case_at[spells.stop] >= 0)
    case, term = case_at[spells.stop[spell]], block.term[spell]
    total = np.bincount(case, term, len(rows)) + block.outside
    excess = np.maximum(1 - block.risks[0][rows] / np.maximum(block.risk(total, rows), 1e-300), 0)
    return Blame(spell, case, excess[case] * term / total[case], 1 - excess * (1 - block.outside / total))


def likely_sources(labelled: LabelledDesign, vectors: np.ndarray, top: int | None) -> pd.DataFrame:
    at = blocks_at(labelled.design, tolerance_for(vectors))
    table = reduce(pd.DataFrame.add, (_sources(labelled, at(vector)) for vector in vectors)) / len(vectors)
    # Outside stands for any number of unknown people, so it is not ranked against one contact.
    table = table.reset_index().assign(last=lambda rows: rows["source"] < 0)
    table = table.sort_values(["case", "last", "p_source"], ascending=[True, True, False], kind="stable")
    table.insert(1, "rank", table.groupby("case").cumcount() + 1)
    table = table[table["rank"] <= (top or np.inf)].reset_index(drop=True)
    names = np.append(labelled.owner_ids.to_numpy(object), OUTSIDE)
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
    parts, keys = [], ["case", "source", "route"]
    for block in blocks:
        spells, rows, (spell, case, chance, outside) = block.spells, block.onset_rows, blame(block)
        people, p = spells.person[rows], block.p[spell]
        by_total = (
            (block.risks[1] - block.risks[0])[rows]
            * block.by_total[rows]
            / np.maximum(block.risk(rows=rows), 1e-300)
        )
        met = {
            "case": people[case],
            "source": labelled.owner[block.source[spells.contact[spell]]],
            "route": 1 * (spells.lag[spell] == 0),
            "p_source": chance,
            "p_spreader": np.clip(p * (1 + (1 - p) * block.by_p[spell] * by_total[case]), 0, 1),
        }
        unmet = {"case": people, "source": -1, "route": 2, "p_source": outside, "p_spreader": np.nan}
        own = pd.concat([pd.DataFrame(met), pd.DataFrame(unmet)])
        own = own.groupby(keys, as_index=False).agg({"p_source": "sum", "p_spreader": "max"})
        own[["p_source", "p_spreader"]] *= block.person_weight[own["case"], None]
        parts.append(own.assign(case=block.people[own["case"]]))
    return pd.concat(parts).groupby(keys).sum(min_count=1).clip(upper=1)
