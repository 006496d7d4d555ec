"""The table of weights, with whatever uncertainty the engine gives."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pals_pyro._design.optimise import whitening
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._errors import PalsError


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise PalsError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def laplace_sd(standardiser: Standardiser, precision: np.ndarray) -> np.ndarray:
    """Standard deviations in the user's units, but unconstrained for the rule's and the profile's parameters."""
    return np.linalg.norm(standardiser.in_user_units(whitening(precision).T), axis=0)


def weight_table(
    standardiser: Standardiser,
    vector: np.ndarray,
    draws: np.ndarray | None,
    sd: np.ndarray | None,
    level: float,
    positive: bool,
) -> pd.DataFrame:
    """Columns `estimate`, `sd`, `lower` and `upper`, from `draws`, from a Laplace `sd`, or left blank."""
    quantiles, estimate = tails(level), standardiser.to_user_scale(vector)
    spread = lower = upper = np.full(len(vector), np.nan)
    if draws is not None:
        values = standardiser.to_user_scale(draws.reshape(-1, len(vector)))
        spread, (lower, upper) = values.std(axis=0, ddof=1), np.quantile(values, quantiles, axis=0)
    elif sd is not None:

        def shifted(z: float) -> np.ndarray:
            return standardiser.constrained(standardiser.in_user_units(vector) + z * sd)

        spread, lower, upper = (shifted(1) - shifted(-1)) / 2, *(shifted(ndtri(q)) for q in quantiles)
        if positive:
            lower[0] = max(lower[0], 0.0)
    return pd.DataFrame(
        {"estimate": estimate, "sd": spread, "lower": lower, "upper": upper}, standardiser.labels
    )
