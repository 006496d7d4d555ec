"""A table of the report, with each cell as the text to show."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

FORECAST_PERIODS = 7
MOST_PEOPLE = 15
BLANK = "–"


class Table(NamedTuple):
    """The first `n_text` columns are text, and the others numbers. `rows` are the first of `total`."""

    columns: list[str]
    rows: list[tuple[str, ...]]
    total: int
    n_text: int


def percent(probability: float) -> str:
    """Only a certainty is shown as 0% or 100%."""
    if math.isnan(probability):
        return BLANK
    if 0 < probability < 0.001 or 0.999 < probability < 1:
        return "<0.1%" if probability < 0.5 else ">99.9%"
    return f"{probability:.0%}" if probability in (0, 1) else f"{probability:.1%}"


def table_of(columns: dict[str, Iterable[Any]], total: int, n_text: int = 1) -> Table:
    rows = [tuple(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return Table(list(columns), rows, total, n_text)
