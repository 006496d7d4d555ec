"""Stata and SPSS files, whose numbers can have labels."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from pals_pyro._errors import PalsError, flag
from pals_pyro._io import limits
from pals_pyro._io.cells import as_text, tidy
from pals_pyro._io.decoding import File


def read_labelled(
    file: File, program: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """The cells, with the file's own missing codes blank, and each column's labels by code.

    A column shows its labels if every value has one. Otherwise it is a measurement with a few remarks.
    """
    content = b"".join(file.blocks(limits.BYTES))
    # The file's own encoding comes first, because the option covers all of a command's files.
    for codec in dict.fromkeys([None, encoding]):
        try:
            frame, about = _read(file.name, content, program, codec)
            break
        except (PalsError, MemoryError):
            raise
        except Exception as error:  # their types differ between pyreadstat's releases
            problem = str(error)
    else:
        raise PalsError(
            f"{file.name} is not a readable {program} file ({problem}). Save it again, or as CSV. "
            f"If its text is at fault, name the encoding with {flag('encoding')}."
        )
    labels = {}
    for column, by_code in about.variable_value_labels.items():
        texts = tidy(pa.array(map(str, by_code.values()), pa.string())).to_pylist()
        labels[column] = {as_text(code): text for code, text in zip(by_code, texts, strict=True) if text}
        codes = frame[column].map(as_text, na_action="ignore").astype(object)
        if codes.dropna().isin(["", *labels[column]]).all():
            frame[column] = codes.map(labels[column])
    return frame, labels


def _read(name: str, content: bytes, program: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    read = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)[1]
    limits.check_shape(name, about.number_rows or 0, len(about.column_names))
    row_bytes = sum(max(8, width) for width in about.variable_storage_width.values())
    limits.check_bytes(name, (about.number_rows or 0) * row_bytes, limits.BYTES)
    # An SPSS file need not state its rows, so read just enough to tell that it has too many.
    most = 0 if about.number_rows is not None else 1 + min(limits.ROWS, limits.BYTES // max(row_bytes, 1))
    frame, about = read(io.BytesIO(content), encoding=encoding, row_limit=most)
    limits.check_shape(name, *frame.shape)
    limits.check_bytes(name, len(frame) * row_bytes, limits.BYTES)
    return frame, about
