"""Figures and lists, as a sentence gives them."""

from typing import Any

import numpy as np

from pals_pyro._data.times.axis import TimeAxis


def listed(parts: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def percent(row: Any) -> str:
    return figure(100 * row, "%")


def figure(row: Any, unit: str = "", *, whole: bool = False) -> str:
    """Two digits; but a ratio near 1 keeps more, so that its interval still shows which side of 1 it is on."""
    values = row[["estimate", "lower", "upper"]].to_numpy(float)
    is_near_1 = not unit and bool(((values >= 0.95) & (values < 1.15)).any())
    estimate, lower, upper = (
        f"{value:,.0f}" if whole else number(value, is_near_1) + unit for value in values
    )
    return estimate if np.isnan(values[1]) else f"{estimate} ({lower} to {upper})"


def number(value: float, finely: bool = False) -> str:
    if value >= 9.95:
        return f"{value:,.0f}"
    if value >= 0.1:
        return f"{value:.{3 if finely and abs(value - 1) < 0.005 else 2 if finely or value < 0.995 else 1}f}"
    return np.format_float_positional(round(value, 6), 2, False, False, "-")


def time_unit(axis: TimeAxis) -> str:
    return "days" if axis.dated else "units of time"
