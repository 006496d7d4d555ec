"""What the text of a cell means. Every function works on a whole Arrow array of text at once."""

import unicodedata
from string import ascii_lowercase
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The start of a cell that a spreadsheet would run. Apostrophes count, so that escaping can be undone.
FORMULA = r"'*[\s]*[=+\-@＝＋－＠]"

_PADDING = " \t\r\n\v\f\0\x1a\u200b\u3000\ufeff"
_DOTS = [f".{letter}" for letter in ["", "_", *ascii_lowercase]]  # Stata's and SAS's
_MISSING = pa.array(["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n", *_DOTS])
_ERROR = r"#[^#\s]+[!?]|#(nv|n/[dbv]|н/д|wert|bezug)|#{3,}|err:\d{3}"  # a formula's, in any language
_UNKNOWN = (
    r"\?+|unk|unknown|unspecified|undefined|untested|missing|pending|n\.a\.|(do not|don['’]?t) know"
    r"|not[ _](known|recorded|reported|stated|specified|available|applicable|tested|done)"
    r"|inconclusive|indeterminate|equivocal"
)
_NEVER = r"not[ _]applicable|n\.a\.|(9999-12-31|31.12.9999|12.31.9999).*"  # the last is a database's open end
_PAIRS = [
    ("1", "0"),
    ("yes", "no"),
    ("y", "n"),
    ("true", "false"),
    ("t", "f"),
    ("positive", "negative"),
    ("pos", "neg"),
]
# A feature in these words is left as two categories, which comes to the same and keeps its weight's name.
_RARER_PAIRS = [
    ("checked", "unchecked"),
    ("present", "absent"),
    ("detected", "not detected"),
    ("oui", "non"),
    ("ja", "nein"),
    ("sí", "no"),
    ("si", "no"),
    ("sim", "não"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
]


def as_text(value: Any) -> str:
    """The text of an id or category, so that 7, 7.0 and "7" agree while "007" stays apart."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    return str(value)


def column_key(name: object) -> str:
    """A column name without the differences that don't matter: letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).strip(_PADDING).casefold().split())


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from start to end."""
    return pc.match_substring_regex(text, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def tidy(text: pa.Array) -> pa.Array:
    """Undo what can't be seen: padding, no-break spaces, split accents and the guard against formulas."""
    text = _normalise(text, "NFC")
    if not _is_ascii(text):
        text = pc.replace_substring_regex(text, "[\u00a0\u2009\u202f]", " ")
    text = pc.utf8_trim(text, _PADDING)
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.utf8_trim(pc.replace_substring_regex(text, f"^'({FORMULA})", r"\1"), _PADDING)
    return text


def fold(text: pa.Array) -> pa.Array:
    """Lower case, with full-width digits and typographic minus signs made plain."""
    if not _is_ascii(text):
        text = pc.replace_substring_regex(text, "[−–]", "-")
        wide = pc.match_substring_regex(text, "[！-～]")
        text = pc.replace_with_mask(text, wide, _normalise(text.filter(wide), "NFKC"))
    return pc.utf8_lower(text)


def is_blank(text: pa.Array) -> np.ndarray:
    return pc.equal(pc.binary_length(text), 0).to_numpy(zero_copy_only=False)


def is_missing(text: pa.Array) -> np.ndarray:
    """Which cells are blank, or what a program writes for a blank."""
    return _among(pc.utf8_lower(text), _MISSING)


def says_never(text: pa.Array) -> np.ndarray:
    """Which cells, in a column of times, say that a thing did not happen or has not ended.

    Stata's and SAS's .a to .z give a reason why a value is absent, so they say that there is one.
    """
    return (is_missing(text) & ~matches(text, r"\.[a-zA-Z_]")) | matches(text, f"(?i){_NEVER}")


def is_error(text: pa.Array) -> np.ndarray:
    """Which cells hold what a spreadsheet shows for a broken formula, such as #REF!."""
    return matches(text, f"(?i){_ERROR}")


def says_unknown(text: pa.Array) -> np.ndarray:
    """Which cells hold what a person writes for a blank."""
    return matches(text, f"(?i){_UNKNOWN}")


def to_codes(text: pa.Array) -> pa.Array:
    """Cells as they are compared with a code: "Yes" is "yes", "−99.0" is "-99", and midnight is its date."""
    return pc.replace_substring_regex(fold(text), r"^(-?\d+)[.,]0+(e\+?0+)?$|[t ]00:00:00$", r"\1")


def to_states(text: pa.Array, *, rarer: bool = False) -> np.ndarray:
    """0 or 1 for each common spelling of no or yes, and NaN for everything else."""
    words, pairs = to_codes(text), _PAIRS + _RARER_PAIRS * rarer
    yes, no = (_among(words, pa.array(side)) for side in zip(*pairs, strict=True))
    return np.select([no, yes], [0.0, 1.0], np.nan)


def to_keys(text: pa.Array) -> pa.Array:
    """Ids with whole numbers spelled one way: pandas writes 100000 as 100000.0 and R as 1e+05."""
    text = pc.replace_substring_regex(text, r"^(0|-?[1-9]\d*)\.0$", r"\1")
    powers = matches(text, r"[1-9](\.\d{1,4})?e\+(0[5-9]|1[0-5])")
    digits = pa.array([str(round(float(cell))) for cell in text.filter(powers).to_pylist()], text.type)
    return pc.replace_with_mask(text, pa.array(powers), digits)


def _among(text: pa.Array, words: pa.Array) -> np.ndarray:
    return pc.is_in(text, words.cast(text.type)).to_numpy(zero_copy_only=False)


def _is_ascii(text: pa.Array) -> bool:
    return pc.all(pc.string_is_ascii(text), min_count=0).as_py()


def _normalise(text: pa.Array, form: str) -> pa.Array:
    # Arrow's own utf8_normalize decomposes accents but does not compose them.
    other = pc.invert(pc.string_is_ascii(text))
    normal = [unicodedata.normalize(form, cell) for cell in text.filter(other).to_pylist()]  # type: ignore[arg-type]
    return pc.replace_with_mask(text, other, pa.array(normal, text.type)) if normal else text
