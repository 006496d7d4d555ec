"""The two values of a feature that each row of `Fit.effects` compares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pals_pyro._data.contacts.links import GROUP
from pals_pyro._data.features.encoding import Encoder

DOUBLING = "per doubling of the group"


class Contrast(NamedTuple):
    """One row: two settings of a feature's columns, standardised."""

    feature: str
    comparison: str
    columns: slice
    values: tuple[np.ndarray, np.ndarray]  # the second is compared with the first


def contrasts(encoder: Encoder) -> Iterator[Contrast]:
    """A feature that did not vary in training has none."""
    names, at = encoder.names, 0
    for column in encoder.columns:
        levels = encoder.levels.get(column)
        columns = slice(at, at := at + (1 if levels is None else max(len(levels) - 1, 0)))
        mean, scale = encoder.mean[columns], encoder.scale[columns]
        if levels is not None:
            for k, level in enumerate(levels[1:]):
                values = (-mean / scale, (np.eye(len(mean))[k] - mean) / scale)
                yield Contrast(names[columns.start + k], f"{level} against {levels[0]}", columns, values)
        elif encoder.limits is None or column in encoder.ranges:
            low, high, comparison = _two_values(
                column, mean[0], scale[0], encoder.ranges.get(column, (0.0, 0.0))
            )
            yield Contrast(str(column), comparison, columns, ((low - mean) / scale, (high - mean) / scale))


def _two_values(
    column: Any, mean: float, scale: float, ends: tuple[float, float]
) -> tuple[float, float, str]:
    """Those of a two-valued feature; for any other, a power of 10 near its standard deviation, about the mean."""
    if column == GROUP:
        return mean - np.log(2) / 2, mean + np.log(2) / 2, DOUBLING
    if np.isclose(2 * scale, ends[1] - ends[0], rtol=1e-9, atol=0):
        return *ends, "yes against no" if ends == (0, 1) else f"{ends[1]:g} against {ends[0]:g}"
    step = 10.0 ** np.floor(np.log10(scale) + 0.31)
    return mean - step / 2, mean + step / 2, f"per {step:,g}"
