"""Excel workbooks."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import openpyxl
from openpyxl.utils import range_boundaries

from pals_pyro._errors import PalsError, examples, suggest
from pals_pyro._io import limits
from pals_pyro._io.cells import as_text, column_key
from pals_pyro._io.decoding import File
from pals_pyro._io.grid import SAMPLE, Layout, assemble, in_batches
from pals_pyro._io.table import Table
from pals_pyro._progress import progress_bar

_MOST_ROWS = 2**20  # Excel's own limit
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(file: File, layout: Layout, label: str, sheet: str | None) -> Table:
    """Read one sheet. Formulas give their saved values, and a cell merged down a column fills its rows."""
    with file.open() as stream:
        try:
            return _read(file.name, stream, layout, label, sheet)
        except (PalsError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises a dozen types on a damaged file
            raise PalsError(
                f"{file.name} is not a readable xlsx workbook ({error}). "
                "If it is a zip archive, unpack it. Otherwise save it again as xlsx or CSV."
            ) from None


def _read(name: str, stream: BinaryIO, layout: Layout, label: str, wanted: str | None) -> Table:
    with zipfile.ZipFile(stream) as archive:
        limits.check_bytes(name, sum(part.file_size for part in archive.infolist()), limits.XML_BYTES)
        for part in archive.namelist():
            if any(b"<!ENTITY" in block.replace(b"\0", b"") for block in _blocks(archive, part)):
                raise PalsError(f"{name} defines XML entities, which are not read. Save it again from Excel.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sizes = {sheet: sheet.max_row for sheet in book.worksheets}
            sheet = _choose(name, book.worksheets, layout, label, wanted)
            if len(book.worksheets) > 1:
                name = f"{name}#{sheet.title}"
            # openpyxl has no public way to a sheet's place in the archive.
            merged = _inspect(name, archive, sheet._worksheet_path)  # noqa: SLF001
            floats: set[str] = set()
            sample = list(islice(_rows(name, sheet, merged, floats), SAMPLE))
            with progress_bar(f"Reading {name}", max(sizes[sheet] or _MOST_ROWS, 1)) as advance:
                rows = _counted(_rows(name, sheet, merged, floats), advance)
                return replace(assemble(name, sample, in_batches(rows), layout, ragged=True), floats=floats)


def _counted(rows: Iterator[list[str]], advance: Callable[[], None]) -> Iterator[list[str]]:
    for row in rows:
        advance()
        yield row


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Overlapping blocks of a part, so that no short tag is only ever seen cut in two."""
    tail = b""
    with archive.open(part) as stream:
        while block := stream.read(2**20):
            yield tail + block
            tail = block[-10_000:]


def _inspect(name: str, archive: zipfile.ZipFile, part: str) -> dict[tuple[int, int], int]:
    """The last row of each merged range, by its first row and column. openpyxl's streaming hides these."""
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


def _choose(name: str, sheets: list[Any], layout: Layout, label: str, wanted: str | None) -> Any:
    titled = {column_key(sheet.title): sheet for sheet in sheets}
    if wanted is not None:
        if column_key(wanted) not in titled:
            raise PalsError(f"{name} has no sheet {wanted!r}. {suggest(wanted, [s.title for s in sheets])}")
        return titled[column_key(wanted)]
    if label in titled or len(sheets) == 1:
        return titled.get(label, sheets[0])
    merit = {}
    for sheet in sheets:
        rows = [row for row in islice(_rows(name, sheet, {}, set()), SAMPLE) if row]
        merit[sheet] = (max(map(layout.hits, rows), default=-1), sheet.sheet_state == "visible")
    best = [sheet for sheet in sheets if merit[sheet] == max(merit.values())]
    if len(best) > 1 and merit[best[0]][0] >= 0:
        raise PalsError(
            f"{name} has several sheets that could hold the {label} table: "
            f"{examples(sheet.title for sheet in best)}. Name one, as in '{name}#{best[0].title}'."
        )
    return best[0]


def _rows(name: str, sheet: Any, merged: dict[tuple[int, int], int], floats: set[str]) -> Iterator[list[str]]:
    """Each row as text. The text of each cell that is stored as a fraction is added to `floats`."""
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    running: dict[int, tuple[int, str]] = {}
    n_cells = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        n_cells += len(cells)
        if number > _MOST_ROWS or n_cells > limits.CELLS:
            raise PalsError(f"{name} reaches far beyond its data. Copy the table to a new workbook.")
        row = ["" if cell.value is None else _text(cell) for cell in cells]
        floats.update(text for text, cell in zip(row, cells, strict=True) if isinstance(cell.value, float))
        if merged:
            running = {k: held for k, held in running.items() if held[0] >= number}
            row += [""] * (max(running, default=-1) + 1 - len(row))
            for k, text in enumerate(row):
                if (number, k) in merged:
                    running[k] = (merged[number, k], text)
                row[k] = running[k][1] if k in running else text
        while row and not row[-1]:
            row.pop()
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    text = as_text(value)
    if text.isdigit() and not isinstance(value, str) and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))  # 7 shown as 007
    return text
