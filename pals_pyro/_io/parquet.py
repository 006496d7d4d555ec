"""Parquet files."""

from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pals_pyro._errors import PalsError
from pals_pyro._io import limits
from pals_pyro._io.decoding import File
from pals_pyro._io.frames import to_frame


def read_parquet(file: File) -> pd.DataFrame:
    """Read the columns that hold single values, after checking how large they will be in memory."""
    with file.open() as stream:
        try:
            parquet = _open(stream)
            names = [field.name for field in parquet.schema_arrow if not pa.types.is_nested(field.type)]
            _check_size(file.name, parquet, _open(stream, coded=names), names)
            table = parquet.read(names, use_threads=False)
            table.validate(full=True)
            return to_frame(table)
        except (PalsError, MemoryError):
            raise
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            raise PalsError(
                f"{file.name} is not a readable Parquet file ({error}). Export it again."
            ) from None


def _open(stream: BinaryIO, coded: list[str] | None = None) -> pq.ParquetFile:
    # Reading ahead happens on Arrow's threads. One that still holds a Python buffer at exit aborts the process.
    # In nanoseconds, Spark's timestamps after 2262 would wrap round to other years.
    return pq.ParquetFile(stream, read_dictionary=coded, pre_buffer=False, coerce_int96_timestamp_unit="us")


def _check_size(name: str, parquet: pq.ParquetFile, coded: pq.ParquetFile, names: list[str]) -> None:
    about = parquet.metadata
    limits.check_shape(name, about.num_rows, about.num_columns)
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    size = about.num_rows * sum(max(8, column.length or 0) for column in parquet.schema)
    limits.check_bytes(name, max(stored, size), limits.BYTES)
    # A long text stored once can stand in millions of rows. Measure it before it is expanded.
    for batch in coded.iter_batches(columns=names, use_threads=False):
        for column in batch.columns:
            if pa.types.is_dictionary(column.type):
                size += pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
        limits.check_bytes(name, size, limits.BYTES)
