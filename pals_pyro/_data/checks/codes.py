"""Warn of numbers that stand for something else, such as an age of 999."""

import numpy as np
import pandas as pd

from pals_pyro._data.features.frames import Features
from pals_pyro._errors import examples, warn
from pals_pyro._io.outliers import outlying_numbers
from pals_pyro._io.table import Table


def warn_of_codes(table: Table, column: str, values: np.ndarray, *, from_zero: bool = False) -> None:
    """`values` are the column as it was read. Times count `from_zero`, so a 0 or a few −1s are no code."""
    if from_zero:
        before = (values < 0) & (values > -9)
        values = np.where((values == 0) | (before & (before.mean() < 0.25)), np.nan, values)
    if (outlying := outlying_numbers(values)).any():
        codes = ",".join(f"{column}={value:.12g}" for value in np.unique(values[outlying])[:5])
        fix = f"It was used as a number. If it means unknown, add --missing {codes!r} (in Python, missing=)."
        fix += f" If it means that this did not happen, add --no {codes!r}." * from_zero
        table.doubt(outlying, column, _problem(values[~outlying]), fix)


def warn_of_codes_in(sides: list[Features], leaks: list[str]) -> None:
    """The same, for dense features that came as arrays. `leaks` have had a warning of their own."""
    messages = {}
    for features in sides:
        for name, column in (
            features.select_dtypes("number").items() if isinstance(features, pd.DataFrame) else ()
        ):
            if str(name) not in leaks and (outlying := outlying_numbers(values := column.to_numpy())).any():
                shown = examples(f"{value:.12g}" for value in np.unique(values[outlying]))
                messages[name] = f"The feature {str(name)!r} {_problem(values[~outlying])}: {shown}."
    if messages:
        warn(
            f"{' '.join(list(messages.values())[:5])} Such values can erase a feature's effect. Use NaN for unknown."
        )


def _problem(rest: np.ndarray) -> str:
    return (
        f"has what looks like a code for unknown, or a slip, far from the other values "
        f"({np.nanmin(rest):.6g} to {np.nanmax(rest):.6g})"
    )
