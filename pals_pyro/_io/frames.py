"""Tables from Arrow, Polars and their like, as pandas data frames."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io.cells import as_text

FIRST_DAY, LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")  # that Python's dates hold

_BINARY = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)


def as_pandas(source: Any) -> Any:
    """`source` as a pandas data frame if it is another library's table, and otherwise as it is."""
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):  # a lazy Polars frame
        source = source.collect()
    if isinstance(source, pd.DataFrame) or not hasattr(source, "columns"):
        return source
    if hasattr(source, "to_arrow"):
        source = source.to_arrow()
    return to_frame(pa.table(source)) if hasattr(source, "__arrow_c_stream__") else source


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Integers with blanks stay integers: as floats, long ids would lose digits."""
    for k, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type) and pa.types.is_unsigned_integer(column.type.index_type):
            column = column.cast(column.type.value_type)  # Polars' categories, which pandas can't take
        if any(is_kind(column.type) for is_kind in _BINARY):
            column = _text(column)
        elif pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            column = _dates(column)
        table = table.set_column(k, table.column_names[k], column)
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(types_mapper=exact.get, use_threads=False)


def impossible_date(number: float) -> str:
    """The cell for a number that is no day of any calendar. It must pass for no date, number or blank."""
    return f"{as_text(number)} (an impossible date)"


def _dates(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column as it is, or as text if one of its dates is impossible."""
    times = column.to_numpy()
    # In whole numbers, since NumPy's own conversion to days can overflow.
    per_day = np.timedelta64(1, "D").astype(f"m8[{np.datetime_data(times.dtype)[0]}]").astype(np.int64)
    days = (times.astype(np.int64) // per_day).astype("datetime64[D]")
    if not (wrong := ~np.isnat(times) & ((days < FIRST_DAY) | (days > LAST_DAY))).any():
        return column
    whole = column.combine_chunks()
    numbers = whole.filter(wrong).cast(pa.int32() if pa.types.is_date32(column.type) else pa.int64())
    text = pc.if_else(wrong, pa.scalar(None, column.type), whole).cast(pa.string())
    marked = pa.array(map(impossible_date, numbers.to_pylist()), pa.string())
    return pa.chunked_array([pc.replace_with_mask(text, pa.array(wrong), marked)])


def _text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return column.cast(pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:  # such as a hash
        cells = [None if cell is None else as_text(cell) for cell in column.to_pylist()]
        return pa.chunked_array([cells], pa.large_string())
