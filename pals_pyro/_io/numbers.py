"""Numbers with a decimal point or a decimal comma, with or without marks between thousands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io.cells import fold, is_missing, matches

MARKS = ("point", "comma")


def to_plain_numbers(text: pa.Array) -> np.ndarray | None:
    """The value of each cell if all are missing or written as programs write numbers. This is quick."""
    if len(text) > 100 and to_plain_numbers(text[:100]) is None:  # Arrow is slow to fail on every cell
        return None
    try:
        filled = pc.if_else(is_missing(text), pa.scalar(None, text.type), text)
        return filled.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None


def to_numbers(text: pa.Array, decimal: str) -> np.ndarray:
    """The value of each cell if `decimal` is the decimal mark, and NaN where it is then no number."""
    if decimal == "point" and (plain := to_plain_numbers(text)) is not None:
        return plain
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


def could_have_commas(text: pa.Array, point: np.ndarray) -> bool:
    """Whether a decimal comma is worth trying, given the values `point` that a decimal point gives."""
    if (unread := np.isnan(point)).any() and not is_missing(text.filter(unread)).all():
        return True
    marked = text.filter(pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ",")))
    return len(marked) > 0 and not np.isnan(to_numbers(marked[:100], "comma")).any()


def marks_shown(text: pa.Array) -> set[str]:
    """The decimal marks that some cell proves: 12,5 proves a comma, while 1,250 proves nothing."""
    point, comma = (~np.isnan(to_numbers(text, mark)) for mark in MARKS)
    return {mark for mark, proof in zip(MARKS, (point & ~comma, comma & ~point), strict=True) if proof.any()}
