"""Where the carriage behind each person's first positive test came from."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._design.paths import PathDesign, Rates

ROUTES = ("carrier", "outside", "imported", "false positive")
_CARRIER, _OUTSIDE = 0, 1


def origins(design: PathDesign, draws: Iterable[tuple[Rates, np.ndarray, np.ndarray]]) -> pd.DataFrame:
    """`case`, `source` (−1 but for a carrier), `p_source` and `route`, from draws of the rates and the states."""
    person, (gives, takes, *_), n_people = design.cells.person, design.pools, design.n_people
    positive = design.results.cell[design.results.positive]
    cases, first = np.unique(person[positive], return_index=True)
    seen, cells, givers = positive[first], np.arange(len(person)), gives.T.tocsr()
    by_route, by_source, count = np.zeros((len(cases), 4)), sparse.csr_array((len(cases), n_people)), 0
    for rates, z, _ in draws:
        continues = (np.roll(z, 1) == 1) & np.isfinite(design.gap)
        began = np.maximum.accumulate(np.where(continues, 0, cells))[seen]
        # Someone who carried both before and after a time away may have brought it in afresh.
        away = np.flatnonzero(continues & ~design.after_present)
        kept, log_same = rates.stays ** design.gap[away], np.zeros(len(cells))
        log_same[away] = np.log(np.maximum(kept / (kept + (1 - kept) * rates.entry[person[away]]), 1e-300))
        total = log_same.cumsum()
        acquired = z[seen] * design.after_present[began] * np.exp(total[seen] - total[began])

        outside, from_carriers = (each[began - 1] for each in design.hazards(rates, z))
        share = np.divide(acquired, outside + from_carriers, out=np.zeros(len(cases)), where=acquired > 0)
        by_route[:, _OUTSIDE:] += np.column_stack([share * outside, z[seen] - acquired, 1 - z[seen]])
        felt = sparse.diags_array(share * rates.susceptibility[cases]) @ takes[began - 1]
        felt.data *= rates.transmission[felt.indices]
        case, cell, value = sparse.find(felt @ givers)
        by_source += sparse.csr_array((value * z[cell], (case, person[cell])), by_source.shape)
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
