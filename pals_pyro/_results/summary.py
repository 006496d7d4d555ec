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
    """Standard deviations on the user's scale, but unconstrained for the rule's parameters."""
    root, rule = whitening(precision), standardiser.layout.at.rule
    sd = np.linalg.norm(standardiser.to_user_scale(root.T), axis=0)
    sd[rule] = np.linalg.norm(root[rule], axis=1)
    return sd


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
        rule = standardiser.layout.at.rule

        def shifted(z: float) -> np.ndarray:
            values = estimate + z * sd
            values[rule] = standardiser.to_user_scale(vector + z * sd)[rule]
            return values

        spread, lower, upper = (shifted(1) - shifted(-1)) / 2, *(shifted(ndtri(q)) for q in quantiles)
        if positive:
            lower[0] = max(lower[0], 0.0)
    return pd.DataFrame(
        {"estimate": estimate, "sd": spread, "lower": lower, "upper": upper}, standardiser.labels
    )
