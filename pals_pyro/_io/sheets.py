"""The sheets of an xlsx workbook through openpyxl, and those of an xls workbook through xlrd, in one form."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import openpyxl
import xlrd
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from pals_pyro._errors import PalsError
from pals_pyro._io import limits
from pals_pyro._io.decoding import File
from pals_pyro._io.unread import refuse_unread

# The last row of each merged range, by its first row and column.
Merged: TypeAlias = dict[tuple[int, int], int]

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_is_date_format = lru_cache(is_date_format)


class Cell(NamedTuple):
    """As openpyxl's."""

    value: Any
    number_format: str


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    n_rows: int | None  # as stated, which may be wrong
    rows: Callable[[], Iterable[Sequence[Cell]]]
    inspect: Callable[[str], Merged]  # takes the name for messages, and refuses a sheet that can't be read


@contextmanager
def xlsx_sheets(file: File) -> Iterator[list[Sheet]]:
    with file.open() as stream, zipfile.ZipFile(stream) as archive, warnings.catch_warnings():
        refuse_unread(file.name, *(part.encode() for part in archive.namelist()))
        limits.check_bytes(file.name, sum(part.file_size for part in archive.infolist()), limits.XML_BYTES)
        for part in archive.namelist():
            if any(b"<!ENTITY" in block.replace(b"\0", b"") for block in _blocks(archive, part)):
                raise PalsError(
                    f"{file.name} defines XML entities, which are not read. Save it again from Excel."
                )
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        # openpyxl has no public way to keep an impossible date, which it makes #VALUE!, or to find a sheet's part.
        book._date_formats = set()  # noqa: SLF001
        sheets = []
        for each in book.worksheets:
            inspect = partial(_inspect, archive, each._worksheet_path)  # noqa: SLF001
            rows = partial(_new_rows, each, book.epoch)
            sheets.append(Sheet(each.title, each.sheet_state == "visible", each.max_row, rows, inspect))
            each.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        yield sheets


def _new_rows(sheet: Any, epoch: datetime.datetime) -> Iterator[list[Cell]]:
    for row in sheet.iter_rows():
        yield [
            _dated(cell.value, cell.number_format, epoch)
            if type(cell.value) in (int, float) and _is_date_format(cell.number_format)
            else cell
            for cell in row
        ]


def _dated(number: float, shown: str, epoch: datetime.datetime) -> Cell:
    """A number that is no date stays a number, as if it had been typed in a cell with no format."""
    with suppress(OverflowError, ValueError):
        return Cell(from_excel(number, epoch, is_timedelta_format(shown)), shown)
    return Cell(number, "")


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Overlapping blocks of a part, so that no short tag is only ever seen cut in two."""
    tail = b""
    with archive.open(part) as stream:
        while block := stream.read(2**20):
            yield tail + block
            tail = block[-10_000:]


def _inspect(archive: zipfile.ZipFile, part: str, name: str) -> Merged:
    """openpyxl's streaming hides merged cells, and formulas that were never worked out."""
    merged = {}
    for block in _blocks(archive, part):
        if b"</f>" in block and (formula := _UNCOMPUTED.search(block)):
            raise PalsError(
                f"{name}, cell {formula[1].decode()}: the formula has no saved value. "
                "Open the workbook in a spreadsheet program and save it."
            )
        for cells in _MERGED.findall(block):
            left, top, _, bottom = range_boundaries(cells.decode())
            merged[top, left - 1] = bottom
    return merged


@contextmanager
def xls_sheets(file: File) -> Iterator[list[Sheet]]:
    content = b"".join(file.blocks(limits.XML_BYTES))
    with xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    ) as book:
        yield [_old_sheet(book, each) for each in book.sheets()]


def _old_sheet(book: Any, sheet: Any) -> Sheet:
    merged = {(top + 1, left): bottom for top, bottom, left, _ in sheet.merged_cells}

    def rows() -> Iterator[list[Cell]]:
        return ([_old_cell(book, cell) for cell in row] for row in sheet.get_rows())

    return Sheet(sheet.name, not sheet.visibility, sheet.nrows, rows, lambda _: merged)


def _old_cell(book: Any, cell: Any) -> Cell:
    if cell.value == "":
        return Cell(None, "")
    value, shown = cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    if cell.ctype == xlrd.XL_CELL_DATE:
        return _dated(value, shown, MAC_EPOCH if book.datemode else WINDOWS_EPOCH)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        value = bool(value)
    elif cell.ctype == xlrd.XL_CELL_ERROR:
        value = xlrd.error_text_from_code[value]
    return Cell(value, shown)
