"""With silent infections, the figures of `Fit.transmission` that are functions of the weights alone."""

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.times.events import NEVER
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._results.onsets.figures import INFECTS


def spreading_figures(design: InfectionDesign, vectors: np.ndarray, period: float) -> pd.DataFrame:
    """A row for each vector. They are means over the cases, each infected a mean incubation before their onset."""
    (person, *_), known, met, rows = design.cells, design.line_list, _meetings(design), []
    pairs = met.groupby(["giver", "taker", "kind"])
    pair, kind = pairs.ngroup().to_numpy(), pairs["kind"].first().to_numpy()
    giver, taker, pool, lag, times, goes_on = (
        met[["giver", "taker", "pool", "lag", "times", "goes_on"]].to_numpy().T
    )
    kinds = {f"{INFECTS}: {name}": kind == k for k, name in enumerate(known.contact_kinds)} or {
        INFECTS: kind < 0
    }
    for vector in vectors:
        rates, g = design.rates(vector), np.append(design.levels(vector)[0], 0.0)
        at = lag.clip(max=len(g) - 1)
        added = rates.infectivity[giver] * rates.susceptibility[taker] * rates.transmission[pool] * times
        infects = -np.expm1(-np.bincount(pair, added * np.where(goes_on, g[::-1].cumsum()[::-1][at], g[at])))
        counts = np.bincount(pair, np.append(design.infectious(vector), False)[at]) > 0
        outside = (
            rates.susceptibility[person[known.at_risk]] * rates.outside[design.outside_at[known.at_risk]]
        )
        rows.append(
            {
                "serial_interval": period * design.profile.mean(design.profile_of(vector)),
                "risk_without_a_case": -np.expm1(-outside).mean(),
                "risk_added_by_a_case": _mean(-np.expm1(-added * g[at]), g[at]),
            }
            | {name: _mean(infects, counts & chosen) for name, chosen in kinds.items()}
        )
    return pd.DataFrame(rows)


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return values @ weights / weights.sum() if weights.any() else np.nan


def _meetings(design: InfectionDesign) -> pd.DataFrame:
    """Each period in which a case met someone who was yet to fall ill. One that ends a follow-up `goes_on`."""
    (person, period, *_), (gives, takes, sort, *_), known = design.cells, design.pools, design.line_list
    lag = period - known.onset[person] + sum(design.incubation) // 2
    givers = np.flatnonzero((known.onset[person] < NEVER) & (lag > 0) & (lag <= design.profile.longest))
    given = gives[givers].tocoo()
    share = budgets.FIGURE_MEETINGS / max(takes.sum(axis=0)[given.col].sum(), 1)
    is_taker = np.random.default_rng(0).random(design.n_people) < share
    row, cell = sparse.csr_array(takes.T * is_taker[person])[given.col].nonzero()
    giver, pool = givers[given.row[row]], given.col[row]
    met = {
        "giver": person[giver],
        "taker": person[cell],
        "pool": pool,
        "kind": known.contact_kind[sort[pool]],
    }
    rest = {"lag": lag[giver], "times": given.data[row], "goes_on": period[cell] == known.until[person[cell]]}
    is_well = known.onset[person[cell]] > known.onset[person[giver]]
    return pd.DataFrame(met | rest)[is_well].astype(np.int64)
