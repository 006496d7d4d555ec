"""The one way in for tables: any supported file, or a data frame."""

import gzip
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._errors import PalsError, require_choice, suggest
from pals_pyro._io import limits
from pals_pyro._io.cells import tidy
from pals_pyro._io.decoding import File, declared_encoding, require_encoding
from pals_pyro._io.delimited import read_delimited
from pals_pyro._io.frames import as_pandas
from pals_pyro._io.graphml import read_graphml
from pals_pyro._io.grid import HeaderClues, without_tags
from pals_pyro._io.labelled import labelled_format, read_labelled
from pals_pyro._io.numbers import MARKS
from pals_pyro._io.table import Table
from pals_pyro._io.unread import refuse_unread
from pals_pyro._io.words import Words
from pals_pyro._io.writing import split_sheet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Source,
    *,
    label: str = "people",
    encoding: str | None = None,
    decimal: str | None = None,
    words: Words | None = None,
    expect: Sequence[str] = (),
    is_data: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Read a table, recognising its format by its content.

    Parameters
    ----------
    source : path or data frame
        Delimited text or GraphML (either may be gzipped), Excel, Parquet, Stata, SPSS or SAS. "book.xlsx#Ward 3"
        names a sheet. By default it is the one that has the expected columns, or is named `label`.
    label : str
        What the table holds, for messages. From GraphML, "contacts" reads the edges and any other the nodes.
    encoding : str, optional
        For text that is neither UTF-8 nor UTF-16, in a file that does not state its encoding.
    decimal : {"point", "comma"}, optional
    words : Words, optional
    expect : sequence of str
        Column names that help to find the header and the sheet. They need not be present.
    is_data : callable, optional
        Recognises a row of cells as data. With it, the header may be absent.
    """
    if decimal is not None:
        require_choice("decimal mark", decimal, MARKS)
    if encoding is not None:
        require_encoding(encoding)
    if isinstance(source := as_pandas(source), pd.DataFrame):
        table = frame_table(f"The {label} table", source, source.index)
    elif isinstance(source, str | os.PathLike):
        path, sheet = split_sheet(source)
        file = _file(path, label)
        try:
            table = _read(file, label, HeaderClues(expect, is_data), encoding, sheet)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise PalsError(f"{file.name} is damaged or cut short ({error}). Copy it again.") from None
    else:
        kind = f"{type(source).__module__.partition('.')[0]}.{type(source).__name__}".removeprefix(
            "builtins."
        )
        raise PalsError(f"{label} must be a file's path or a pandas, Polars or Arrow table, not {kind}.")
    table.decimal, table.words = table.decimal or decimal, words or table.words
    return without_tags(table)


def _file(path: Path, label: str) -> File:
    if path.is_dir():
        raise PalsError(f"{path} is a folder. Give the file that holds the {label} table.")
    if not path.exists():
        nearby = sorted(other.name for other in path.parent.glob("*.*"))
        hint = suggest(path.name, nearby) if nearby else "Check the path."
        raise PalsError(f"There is no {label} file {path}. {hint}")
    if path.is_file():
        return File(str(path), path)
    with path.open("rb") as pipe:
        content = bytearray()
        while block := pipe.read(2**20):
            content += block
            limits.check_bytes(str(path), len(content), limits.BYTES)
    return File(str(path), path, bytes(content))


def _read(file: File, label: str, clues: HeaderClues, encoding: str | None, sheet: str | None) -> Table:
    head = file.head()
    if head.startswith(_WORKBOOKS):
        from pals_pyro._io.workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(file, clues, label, sheet)
    if form := labelled_format(head):
        return read_labelled(file, form, encoding)
    if head.startswith(b"PAR1"):
        from pals_pyro._io.parquet import read_parquet

        frame = read_parquet(file)
        return frame_table(file.name, frame, 1 + np.arange(len(frame)))
    refuse_unread(file.name, head)
    if re.match(
        r"\s*<(\?xml|!|(\w+:)?graphml|html)", head.decode(declared_encoding(head) or "utf-8", "ignore")
    ):
        return read_graphml(file, "edge" if label == "contacts" else "node")
    return read_delimited(file, clues, encoding)


def frame_table(name: str, frame: pd.DataFrame, rows: np.ndarray | pd.Index) -> Table:
    """The table of a data frame, whose named index levels become columns. Messages call its rows `rows`."""
    limits.check_shape(name, *frame.shape)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    names = tidy(pa.array([str(column) for column in frame.columns], pa.string())).to_pylist()
    return Table(name, frame.set_axis(names, axis=1), rows)
