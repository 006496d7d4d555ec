"""Numbers with a decimal point or a decimal comma, with or without marks between thousands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io.cells import fold, matches

MARKS = ("point", "comma")


def to_numbers(text: pa.Array, decimal: str) -> np.ndarray:
    """The value of each cell if `decimal` is the decimal mark, and NaN where it is then no number."""
    mark, thousands = (r"\.", "[, '’]") if decimal == "point" else (",", "[. '’]")
    text = fold(text)
    valid = matches(text, rf"[+-]?((\d+({mark}\d*)?|{mark}\d+)(e[+-]?\d+)?|inf|infinity)")
    if not valid.all():
        grouped = matches(text, rf"[+-]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({mark}\d*)?")
        if grouped.any():
            text, valid = pc.replace_substring_regex(text, thousands, ""), valid | grouped
    plain = pc.utf8_ltrim(pc.replace_substring(text.filter(valid), ",", "."), "+")
    values = np.full(len(text), np.nan)
    values[valid] = plain.cast(pa.float64()).to_numpy()
    return values


def marks_shown(text: pa.Array) -> set[str]:
    """The decimal marks that some cell proves: 12,5 proves a comma, while 1,250 proves nothing."""
    point, comma = (~np.isnan(to_numbers(text, mark)) for mark in MARKS)
    return {mark for mark, proof in zip(MARKS, (point & ~comma, comma & ~point), strict=True) if proof.any()}
