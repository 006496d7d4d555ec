"""A column of numbers that take interpreting: which mark is its decimal one."""

import numpy as np
import pyarrow as pa

from pals_pyro._errors import flag
from pals_pyro._io import cells
from pals_pyro._io.numbers import could_have_commas, marks_shown, to_numbers
from pals_pyro._io.text_table import TextTable


def read_numbers(table: TextTable, column: str, hint: str, lenient: bool) -> np.ndarray:
    """See `Table.numbers`."""
    codes, text = table.values(column)
    text = table.vocabulary(column).unlabelled(text)
    point = to_numbers(text, "point")
    comma = to_numbers(text, "comma") if could_have_commas(text, point) else point
    numbers = min(point, comma, key=lambda reading: np.isnan(reading).sum())
    other_mark = np.isnan(numbers) & ~np.isnan(np.fmin(point, comma))
    table.refuse(
        (other_mark if lenient else np.isnan(numbers) & ~cells.is_blank(text))[codes],
        column,
        "is not a number" + " with the same decimal mark as the others" * bool(other_mark.any()),
        f"Correct it or, if it means unknown, name it with {flag('missing')}. {hint}".strip(),
    )
    unsure = (point < comma) | (point > comma)
    if unsure.any() and (np.isnan(point) == np.isnan(comma)).all():
        mark = _likely_mark(table, column, text.filter(unsure).to_pylist())
        table.refuse(
            unsure[codes] & (mark is None),
            column,
            "could hold decimals or thousands",
            "Say which mark is decimal with --decimal point or --decimal comma (in Python, decimal=).",
        )
        numbers = point if mark == "point" else comma
    return numbers[codes]


def _likely_mark(table: TextTable, column: str, unsure: list[str]) -> str | None:
    """The decimal mark of a column of numbers like 1.234 or 1,234, if anything else settles it."""
    stored = {str(cell) for cell in table.raw(column) if isinstance(cell, float)}
    if (stored | table.floats).issuperset(unsure):
        return "point"
    has_commas = "," in unsure[0]
    if table.decimal or (table.separator == "," and not has_commas):
        return table.decimal or "point"
    sample = table.frame.head(1 + 100_000 // table.frame.shape[1]).to_numpy(dtype=object).ravel()
    typed = [cell for cell in sample if isinstance(cell, str) and cell not in table.floats]
    shown = marks_shown(cells.tidy(pa.array(typed, pa.large_string())))
    if shown == {"point"} or (not shown and not has_commas and table.separator != ";"):
        return "point"
    return "comma" if shown == {"comma"} and has_commas and table.separator != "," else None
