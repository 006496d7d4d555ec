"""What pyreadstat does not tell of a SAS transport file: whether it is one whole table, and its missing codes."""

import re
from typing import Any

import numpy as np

from pals_pyro._errors import PalsError

_RECORD = 80  # bytes


def stored_rows(name: str, content: bytes, about: Any) -> np.ndarray:
    """The bytes of each row, shape (rows, width). The padding at the end can add a few."""
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise PalsError(f"{name} holds several SAS data sets. Export each to a file of its own.")
    header = re.search(rb"HEADER RECORD\*{7}OBS", content)
    data = np.frombuffer(content, np.uint8, offset=header.start() + _RECORD if header else len(content))
    rows, left = divmod(len(data), width := sum(about.variable_storage_width.values()))
    if len(content) % _RECORD or data[len(data) - left :].tobytes().strip(b" \0"):
        raise ValueError("it is cut short")
    return data[: rows * width].reshape(rows, width)


def with_codes(columns: dict[str, np.ndarray], rows: np.ndarray, about: Any) -> None:
    """Put in the letter of each of .A to .Z and ._, which is the first byte of its cell."""
    start = 0
    for name, values in columns.items():
        if values.dtype.kind == "f":
            first = rows[: len(values), start]
            if (coded := np.isnan(values) & (first >= ord("A")) & (first <= ord("_"))).any():
                columns[name] = values.astype(object)
                columns[name][coded] = [chr(letter) for letter in first[coded]]
        start += about.variable_storage_width[name]
