"""The model's weights, on the scale of the user's features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError


@dataclass(frozen=True, eq=False, init=False)
class Weights:
    """The weights of PALS, as log odds per unit of each feature as the user gave it.

    Parameters
    ----------
    spreader_intercept : float
        u0.
    spreader : array, mapping or pandas.Series, shape (K,)
        u. Named weights are matched to features by name, others by position.
    susceptibility_intercept : float
        w0.
    susceptibility : array, mapping or pandas.Series, shape (D,)
        w.
    exposure : float
        w_e, the log odds ratio of infection when exposed.
    rule : mapping, optional
        The exposure rule's own parameters. `any` has `transmission` (default 0.5) and `leak` (default 0.01).
    """

    spreader_intercept: float
    spreader: pd.Series
    susceptibility_intercept: float
    susceptibility: pd.Series
    exposure: float
    rule: dict[str, float]

    def __init__(
        self,
        spreader_intercept: float,
        spreader: Any,
        susceptibility_intercept: float,
        susceptibility: Any,
        exposure: float,
        rule: Mapping[str, float] | None = None,
    ) -> None:
        vars(self).update(
            spreader_intercept=_number(spreader_intercept, "spreader_intercept"),
            spreader=_vector(spreader, "spreader"),
            susceptibility_intercept=_number(susceptibility_intercept, "susceptibility_intercept"),
            susceptibility=_vector(susceptibility, "susceptibility"),
            exposure=_number(exposure, "exposure"),
            rule={name: _number(value, name) for name, value in (rule or {}).items()},
        )

    def __repr__(self) -> str:
        def listed(weights: pd.Series) -> str:
            shown = ", ".join(f"{name!r}: {value:.3g}" for name, value in weights.iloc[:8].items())
            return f"{{{shown}{', ...' if len(weights) > 8 else ''}}}"

        rule = f", rule={listed(pd.Series(self.rule))}" if self.rule else ""
        return (
            f"Weights(spreader_intercept={self.spreader_intercept:.3g}, spreader={listed(self.spreader)}, "
            f"susceptibility_intercept={self.susceptibility_intercept:.3g}, "
            f"susceptibility={listed(self.susceptibility)}, exposure={self.exposure:.3g}{rule})"
        )


def _finite(values: Any, name: str, dimensions: int, expected: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or not np.isfinite(array).all():
        raise PalsError(f"{name} must be {expected}, not {values!r}.")
    return array


def _number(value: Any, name: str) -> float:
    return float(_finite(value, name, 0, "one finite number"))


def _vector(values: Any, name: str) -> pd.Series:
    if isinstance(values, Mapping):
        values = pd.Series(values)
    index = values.index if isinstance(values, pd.Series) else None
    return pd.Series(_finite(values, name, 1, "one finite number per feature"), index=index, name=name)
