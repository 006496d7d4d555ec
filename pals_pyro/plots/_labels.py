"""Put a user's text on a figure as it is: not as TeX, and in a font that has its letters."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams

_LONGEST = 34


def shortened(name: object) -> str:
    """One line, cut in the middle: the end of a name such as `ward=12` often tells it from the others."""
    # A control character would make an SVG file invalid.
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[: half - 1]}…{text[-half:]}"


def literal(labels: Iterable[str]) -> dict[str, Any]:
    """The text properties under which `labels` are drawn letter for letter."""
    families = list(rcParams["font.family"])
    default = font_manager.findfont(font_manager.FontProperties())
    missing = {ord(letter) for label in labels for letter in label} - _letters(str(default))
    for font in font_manager.fontManager.ttflist:
        if not missing:
            break
        # Matplotlib's Last Resort font claims every letter, and draws a box for each.
        is_text_font = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if is_text_font and (found := missing & _letters(font.fname)):
            families.append(font.name)
            missing -= found
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since Matplotlib listed it, or unreadable
        return frozenset()
