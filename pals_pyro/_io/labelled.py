"""Stata, SPSS and SAS files, whose numbers can have labels, stand for dates, or be codes for missing."""

import io
import re
import struct
from collections.abc import Callable
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pals_pyro._errors import PalsError
from pals_pyro._io import limits
from pals_pyro._io.cells import as_text, tidy
from pals_pyro._io.date_formats import Count, count_of, to_times
from pals_pyro._io.decoding import File, decode_cells
from pals_pyro._io.frames import impossible_date
from pals_pyro._io.table import Table


class StatisticalFormat(NamedTuple):
    program: str
    reader: str  # pyreadstat's
    start: bytes  # a pattern for the first bytes
    unstated: bytes  # one that finds a file that does not state its encoding


# The last of eight integers in one of SPSS's records, in either byte order. Old releases wrote 2 or 3 everywhere.
_ANY_CODE_PAGE = b"|".join(
    struct.pack(f"{order}4i", 7, 3, 4, 8) + b".{28}" + struct.pack(f"{order}i", code)
    for order in "<>"
    for code in (2, 3)
)
_FORMATS = (
    # Before release 13, Stata's files start with a version and a byte order. From release 14 they are UTF-8.
    StatisticalFormat("Stata", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", rb"\A([^<]|.{28}117)"),
    StatisticalFormat("SPSS", "read_sav", rb"\$FL[23]", _ANY_CODE_PAGE),
    StatisticalFormat("SAS", "read_sas7bdat", rb"\0{12}\xc2\xea\x81\x60", rb"\A.{70}\0"),
    StatisticalFormat("SAS", "read_xport", rb"HEADER RECORD\*{7}LIB(RARY|V8)", rb""),
)
_BYTES = "ISO-8859-1"  # gives each byte a character of its own, so that the text can be decoded later
_CODES = [f".{letter}" for letter in ascii_lowercase + "_"]
_XPORT_RECORD = 80  # bytes
_COLUMNS_AT_ONCE = 100  # where the rows are not stated, since pyreadstat then sets 800 kB aside for each


class LabelledTable(Table):
    """The file's own codes for missing are cells such as ".a", which are blanks among ids and plain numbers."""

    def distinct_ids(self, column: str, allow_blank: bool = False) -> tuple[np.ndarray, pa.Array]:
        return Table.distinct_ids(self._without_codes(column), column, allow_blank)

    def plain_numbers(self, column: str) -> np.ndarray | None:
        return Table.plain_numbers(self._without_codes(column), column)

    def _without_codes(self, column: str) -> Table:
        values = self.raw(column)
        if values.dtype.kind != "O" or not (coded := values.isin(_CODES)).any():
            return self
        frame = pd.DataFrame({values.name: np.where(coded, np.nan, values.to_numpy(object))}).infer_objects()
        return Table(self.name, frame, self.rows, words=self.words, labels=self.labels)


def labelled_format(head: bytes) -> StatisticalFormat | None:
    return next((form for form in _FORMATS if re.match(form.start, head)), None)


def read_labelled(file: File, form: StatisticalFormat, encoding: str | None) -> Table:
    """A column shows its labels if every value has one. Otherwise it is a measurement with a few remarks."""
    columns, about, decoded = _read_any_text(file, form, encoding)
    names = tidy(pa.array([decoded(str(name)) for name in columns], pa.string())).to_pylist()
    cells, labels = [], {}
    for name, (stored, values) in zip(names, columns.items(), strict=True):
        by_code = about.variable_value_labels.get(stored, {})
        is_text = about.readstat_variable_types[stored] == "string"
        codes = _missing_codes(values, about.missing_ranges.get(stored, []), is_text)
        column = pd.Series(values).mask(codes != "").infer_objects()
        texts = tidy(pa.array([decoded(str(text)) for text in by_code.values()], pa.string())).to_pylist()
        by_code = {decoded(code): text for code, text in zip(by_code, texts, strict=True) if text}
        if is_text:
            column = column.map(decoded)
        if not is_text and (count := count_of(form.program, about.original_variable_types[stored])):
            column, labels[name] = _as_times(column, by_code, count)
        elif by_code:
            labels[name] = {as_text(code): text for code, text in by_code.items()}
            shown = column.map(as_text, na_action="ignore").astype(object)
            if shown.dropna().isin(["", *labels[name]]).all():
                column = shown.map(labels[name])
        cells.append(column.astype(object).mask(codes != "", codes) if (codes != "").any() else column)
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis(names, axis=1)
    return LabelledTable(file.name, frame, 1 + np.arange(len(frame)), labels=labels)


def _missing_codes(values: np.ndarray, ranges: list[dict[str, Any]], is_text: bool) -> np.ndarray:
    """Such as ".a" where the file says that a value is missing for a reason, and otherwise ""."""
    codes = np.full(len(values), "", "U2")
    if values.dtype == object and not is_text:  # pyreadstat gives the letter alone
        lettered = np.array([isinstance(value, str) for value in values], bool)
        codes[lettered] = [f".{letter.lower()}" for letter in values[lettered]]
    for each in ranges:  # SPSS's, in which LOWEST and HIGHEST can come as NaN
        outside = (
            (values < each["lo"]) | (values > each["hi"]) | (values == "" if is_text else pd.isna(values))
        )
        codes[~outside] = _CODES[0]
    return codes


def _as_times(column: pd.Series, by_code: dict[Any, str], count: Count) -> tuple[pd.Series, dict[str, str]]:
    """The column and its labels. An impossible date is the label of its number, so that either can be named."""
    places, distinct = pd.factorize(column.astype(float))
    numbers = distinct.to_numpy()
    times, labels = to_times(numbers, count), {}
    for k in np.flatnonzero(pd.isna(times)):
        times[k] = labels[as_text(numbers[k])] = impossible_date(numbers[k])
    converted = pd.Series([*times, None], dtype=object).infer_objects()
    for k in np.flatnonzero(distinct.isin(list(by_code))):
        labels[as_text(converted[k])] = by_code[numbers[k]]
    return converted.take(places).reset_index(drop=True), labels


def _read_any_text(
    file: File, form: StatisticalFormat, encoding: str | None
) -> tuple[dict[str, np.ndarray], Any, Callable[[Any], Any]]:
    """The columns, pyreadstat's metadata, and a function that decodes any text in them.

    The file's own encoding comes first, because the option covers all of a command's files.
    """
    content = b"".join(file.blocks(limits.BYTES))
    for codec in [_BYTES] if re.search(form.unstated, content, re.DOTALL) else [None, _BYTES]:
        try:
            columns, about = _read(file.name, content, form, codec)
            break
        except (PalsError, MemoryError):
            raise
        except Exception as error:  # their types differ between pyreadstat's releases
            problem = str(error)
    else:
        raise PalsError(
            f"{file.name} is not a readable {form.program} file ({problem}). Save it again, or as CSV."
        )
    if codec is None:
        return columns, about, lambda value: value
    places: dict[bytes, str] = {}
    for k, (name, values) in enumerate(columns.items(), 1):
        by_code = about.variable_value_labels.get(name, {})
        for text in [
            name,
            *by_code,
            *by_code.values(),
            *(pd.unique(values) if values.dtype == object else []),
        ]:
            if isinstance(text, str) and not text.isascii():
                places.setdefault(text.encode(_BYTES), f"column {k}")
    texts = dict(
        zip((text.decode(_BYTES) for text in places), decode_cells(file.name, places, encoding), strict=True)
    )
    return columns, about, lambda value: texts.get(value, value)


def _read(
    name: str, content: bytes, form: StatisticalFormat, codec: str | None
) -> tuple[dict[str, np.ndarray], Any]:
    import pyreadstat  # which is slow to import

    is_xport = form.reader == "read_xport"

    def read(**options: Any) -> Any:
        options |= {} if is_xport else {"user_missing": True}
        reader = getattr(pyreadstat, form.reader)
        return reader(io.BytesIO(content), encoding=codec, disable_datetime_conversion=True, **options)

    def check(rows: int) -> None:
        limits.check_shape(name, rows, len(about.column_names))
        limits.check_bytes(name, rows * row_bytes, limits.BYTES)

    about = read(metadataonly=True)[1]
    names, row_bytes = (
        about.column_names,
        sum(max(8, width) for width in about.variable_storage_width.values()),
    )
    rows = _xport_rows(name, content, about) if is_xport else None
    check(about.number_rows or 0 if rows is None else len(rows))
    batches, most = [None], 0
    if about.number_rows is None:  # read just enough to tell that there are too many
        most = 1 + min(limits.ROWS, limits.BYTES // max(row_bytes, 1))
        batches = [names[k : k + _COLUMNS_AT_ONCE] for k in range(0, len(names), _COLUMNS_AT_ONCE)]
    columns: dict[str, np.ndarray] = {}
    for batch in batches:
        frame = read(usecols=batch, row_limit=most)[0]
        check(len(frame))
        columns |= {column: values.to_numpy(copy=True) for column, values in frame.items()}
    if rows is not None:
        _put_xport_codes(columns, rows, about)
    return columns, about


def _xport_rows(name: str, content: bytes, about: Any) -> np.ndarray:
    """The bytes of each row of a SAS transport file, shape (rows, width). The padding at the end can add a few.

    pyreadstat does not tell whether such a file is one whole table, or its missing codes.
    """
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise PalsError(f"{name} holds several SAS data sets. Export each to a file of its own.")
    header = re.search(rb"HEADER RECORD\*{7}OBS", content)
    data = np.frombuffer(content, np.uint8, offset=header.start() + _XPORT_RECORD if header else len(content))
    rows, left = divmod(len(data), width := sum(about.variable_storage_width.values()))
    if len(content) % _XPORT_RECORD or data[len(data) - left :].tobytes().strip(b" \0"):
        raise ValueError("it is cut short")
    return data[: rows * width].reshape(rows, width)


def _put_xport_codes(columns: dict[str, np.ndarray], rows: np.ndarray, about: Any) -> None:
    """Put in the letter of each of .A to .Z and ._, which is the first byte of its cell."""
    start = 0
    for name, values in columns.items():
        if values.dtype.kind == "f":
            first = rows[: len(values), start]
            if (coded := np.isnan(values) & (first >= ord("A")) & (first <= ord("_"))).any():
                columns[name] = values.astype(object)
                columns[name][coded] = [chr(letter) for letter in first[coded]]
        start += about.variable_storage_width[name]
