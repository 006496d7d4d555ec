"""Where each infection came from, or the carriage behind each person's first positive test."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.paths import PathDesign, Rates
from pals_pyro._likelihood.paths import Sampler

ROUTES = ("carrier", "outside", "imported", "false positive")
_CARRIER, _OUTSIDE = 0, 1
Draws = Iterable[tuple[np.ndarray, Sampler]]  # of the weights and the paths


def origins(design: PathDesign, draws: Draws) -> pd.DataFrame:
    """`case`, `source` (−1 but for a carrier), `p_source` and `route`."""
    person, n_people = design.cells.person, design.n_people
    positive = design.results.cell[design.results.positive]
    cases, first = np.unique(person[positive], return_index=True)
    seen, cells, givers = positive[first], np.arange(len(person)), design.pools.gives.T.tocsr()
    by_route, by_source, count = np.zeros((len(cases), 4)), sparse.csr_array((len(cases), n_people)), 0
    for vector, paths in draws:
        rates, z = design.rates(vector), paths.states
        continues = (np.roll(z, 1) == 1) & np.isfinite(design.gap)
        began = np.maximum.accumulate(np.where(continues, 0, cells))[seen]
        # Someone who carried both before and after a time away may have brought it in afresh.
        away = np.flatnonzero(continues & ~design.after_present)
        kept, log_same = rates.stays ** design.gap[away], np.zeros(len(cells))
        log_same[away] = np.log(np.maximum(kept / (kept + (1 - kept) * rates.entry[person[away]]), 1e-300))
        total = log_same.cumsum()
        acquired = z[seen] * design.after_present[began] * np.exp(total[seen] - total[began])

        outside, named = _shared_out(design, givers, rates, z, began - 1, acquired)
        by_route[:, _OUTSIDE:] += np.column_stack([outside, z[seen] - acquired, 1 - z[seen]])
        by_source += named
        count += 1
    (case, source, chance), (other, route, rest) = sparse.find(by_source), sparse.find(by_route)
    return pd.DataFrame(
        {
            "case": cases[np.append(case, other)],
            "source": np.append(source, np.full(len(other), -1)),
            "p_source": np.append(chance, rest) / count,
            "route": np.append(np.full(len(case), _CARRIER), route),
        }
    )


def infectors(design: InfectionDesign, draws: Draws) -> pd.DataFrame:
    """`case`, `source` (−1 for outside) and `p_source`, for anyone who may have been infected but the sources."""
    givers = design.pools.gives.T.tocsr()
    total = sparse.csr_array((design.n_people, design.n_people + 1))
    count = 0
    for vector, paths in draws:
        cells = (
            design.starts[:-1]
            + np.bincount(design.cells.person, ~paths.states, design.n_people).astype(int)
            - 1
        )
        caught = 1.0 * ((cells < design.starts[1:] - 1) & ~design.is_source)
        outside, named = _shared_out(
            design, givers, design.rates(vector), paths.levels(vector), cells, caught
        )
        total += sparse.hstack([sparse.csr_array(outside[:, None]), named])
        count += 1
    case, source, chance = sparse.find(total)
    return pd.DataFrame({"case": case, "source": source - 1, "p_source": chance / count})


def _shared_out(
    design: PathDesign,
    givers: sparse.csr_array,
    rates: Rates,
    levels: np.ndarray,
    cells: np.ndarray,
    chance: np.ndarray,
) -> tuple[np.ndarray, sparse.csr_array]:
    """The `chance` that it was caught in each of these `cells`, split by hazard: outside's part, and each person's."""
    person = design.cells.person
    outside, from_contacts = (each[cells] for each in design.hazards(rates, levels))
    share = np.divide(chance, outside + from_contacts, out=np.zeros(len(cells)), where=chance > 0)
    felt = sparse.diags_array(share * rates.susceptibility[person[cells]]) @ design.pools.takes[cells]
    felt.data *= rates.transmission[felt.indices]
    case, cell, value = sparse.find(felt @ givers)
    parts = value * levels[cell] * rates.infectivity[person[cell]]
    return share * outside, sparse.csr_array((parts, (case, person[cell])), (len(cells), design.n_people))
