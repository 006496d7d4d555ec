"""The table of weights."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pals_pyro._results.draws import NO_DRAWS, tails, with_ends
from pals_pyro._results.record import FitRecord


def weight_table(record: FitRecord, level: float) -> pd.DataFrame:
    quantiles, standardiser, solution = tails(level), record.standardiser, record.solution
    ends: Any = (np.nan, np.nan)
    sd, attrs = np.nan, NO_DRAWS
    if record.older_sd is not None:
        shifts = np.outer([-1, 1, *ndtri(quantiles)], record.older_sd)
        below, above, *ends = standardiser.constrained(standardiser.in_user_units(solution.vector) + shifts)
        sd, attrs = (above - below) / 2, {"weights_from": "laplace", "importance_check": "not run"}
        if record.prior.positive:
            ends[0][0] = max(ends[0][0], 0.0)
    elif (draws := record.draws) is not None:
        values = standardiser.to_user_scale(draws.vectors)
        sd, ends, attrs = values.std(axis=0, ddof=1), np.quantile(values, quantiles, axis=0), draws.attrs
        draws.warn_if_poor()
    estimate = pd.Series(standardiser.to_user_scale(solution.vector), standardiser.labels, name="estimate")
    table = with_ends(estimate, ends)
    table.insert(1, "sd", sd)
    table = table.assign(
        **{name: solution.details[name] for name in ("r_hat", "ess_bulk") if name in solution.details}
    )
    table.attrs = dict(attrs)
    return table
