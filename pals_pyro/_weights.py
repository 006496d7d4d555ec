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
        w_e, what exposure adds to the log odds of infection.
    rule : mapping, optional
        The exposure rule's own parameters. `any` has `transmission` (default 0.5) and `leak` (default 0.01).
    case : mapping, optional
        With onsets: `intercept`, which is c0 (default 0), and unless the model gives a serial interval, the
        `profile_mean` (default 5 periods) and `profile_shape` (above 1; default 4) of a case's infectiousness.
    contact : mapping or pandas.Series, optional
        With onsets: the log of the factor by which a unit of each contact feature multiplies the hazard.
    trend : mapping or pandas.Series, optional
        With onsets: log odds that are added to everyone's, by time. A smooth curve joins them.
    path : mapping, optional
        With `states="carriage"`: the `duration` and the `sensitivity`, or `sensitivity: KIND` for each kind of test,
        unless the model gives them; and with onsets a carrier's `risk_of_onset` in a period. With "infection",
        `share_with_onset`, `profile_mean` and `profile_shape` take the place of the duration.

    Notes
    -----
    `transmission` is that of a contact whose features are all 0. Centre a feature that lies far from 0, or it may round
    to 0 or 1 here and in the export. A fit's own predictions are not affected.

    With `states="carriage"`, u0 and u give the log odds of carrying on entry. The rest are log hazards for one period:
    w0 and the trend from outside, `exposure` and `contact` from one carrier, and w multiplies both. With "infection",
    u0 is the log hazard of being infected on entry, and u multiplies a source's hazard.
    """

    spreader_intercept: float
    spreader: pd.Series
    susceptibility_intercept: float
    susceptibility: pd.Series
    exposure: float
    rule: dict[str, float]
    case: dict[str, float]
    contact: pd.Series
    trend: pd.Series
    path: dict[str, float]

    def __init__(
        self,
        spreader_intercept: float,
        spreader: Any,
        susceptibility_intercept: float,
        susceptibility: Any,
        exposure: float,
        rule: Mapping[str, float] | None = None,
        *,
        case: Mapping[str, float] | None = None,
        contact: Any = (),
        trend: Any = (),
        path: Mapping[str, float] | None = None,
    ) -> None:
        vars(self).update(
            spreader_intercept=_number(spreader_intercept, "spreader_intercept"),
            spreader=_vector(spreader, "spreader"),
            susceptibility_intercept=_number(susceptibility_intercept, "susceptibility_intercept"),
            susceptibility=_vector(susceptibility, "susceptibility"),
            exposure=_number(exposure, "exposure"),
            rule={name: _number(value, name) for name, value in (rule or {}).items()},
            case={name: _number(value, name) for name, value in (case or {}).items()},
            contact=_vector(contact, "contact"),
            trend=_vector(trend, "trend"),
            path={name: _number(value, name) for name, value in (path or {}).items()},
        )

    def __repr__(self) -> str:
        def listed(weights: pd.Series) -> str:
            shown = ", ".join(f"{name!r}: {value:.3g}" for name, value in weights.iloc[:8].items())
            return f"{{{shown}{', ...' if len(weights) > 8 else ''}}}"

        parts = {
            name: pd.Series(getattr(self, name)) for name in ("rule", "case", "path", "contact", "trend")
        }
        rest = "".join(f", {name}={listed(values)}" for name, values in parts.items() if len(values))
        return (
            f"Weights(spreader_intercept={self.spreader_intercept:.3g}, spreader={listed(self.spreader)}, "
            f"susceptibility_intercept={self.susceptibility_intercept:.3g}, "
            f"susceptibility={listed(self.susceptibility)}, exposure={self.exposure:.3g}{rest})"
        )


def names_of(weights: pd.Series) -> list[Any] | None:
    """The features that these weights name, or None if they go by position."""
    return None if pd.api.types.is_integer_dtype(weights.index) else list(weights.index)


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
