"""Excel workbooks, old or new: which sheet to read, and its cells as text."""

import datetime
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from pals_pyro._errors import PalsError, examples, suggest
from pals_pyro._io import limits
from pals_pyro._io.cells import as_text, column_key
from pals_pyro._io.decoding import File
from pals_pyro._io.grid import SAMPLE, HeaderClues, assemble, in_batches
from pals_pyro._io.sheets import Cell, Merged, Sheet, xls_sheets, xlsx_sheets
from pals_pyro._io.table import Table
from pals_pyro._progress import progress_bar

_MOST_ROWS = 2**20  # Excel's own limit
_DAY_0 = datetime.datetime(1899, 12, 31)  # a length of over a day, shown as h:mm, comes as a date after it


def read_workbook(file: File, clues: HeaderClues, label: str, sheet: str | None) -> Table:
    """Read one sheet. Formulas give their saved values, and a cell merged down a column fills its rows."""
    is_zip = file.head().startswith(b"PK")
    try:
        with (xlsx_sheets if is_zip else xls_sheets)(file) as sheets:
            return _read(file.name, sheets, clues, label, sheet)
    except (PalsError, MemoryError):
        raise
    except Exception as error:  # the libraries raise a dozen types on a damaged file
        kind, other = (
            ("xlsx", "is a zip archive, unpack it") if is_zip else ("xls", "has a password, remove that")
        )
        raise PalsError(
            f"{file.name} is not a readable {kind} workbook ({error}). "
            f"If it {other}. Otherwise save it again as xlsx or CSV."
        ) from None


def _read(name: str, sheets: list[Sheet], clues: HeaderClues, label: str, wanted: str | None) -> Table:
    sheet = _choose(name, sheets, clues, label, wanted)
    if len(sheets) > 1:
        name = f"{name}#{sheet.title}"
    merged, floats = sheet.inspect(name), set[str]()
    sample = list(islice(_rows(name, sheet, merged, floats), SAMPLE))
    with progress_bar(f"Reading {name}", sheet.n_rows or _MOST_ROWS) as advance:
        rows = _counted(_rows(name, sheet, merged, floats), advance)
        return replace(assemble(name, sample, in_batches(rows), clues, ragged=True), floats=floats)


def _counted(rows: Iterator[list[str]], advance: Callable[[], None]) -> Iterator[list[str]]:
    for row in rows:
        advance()
        yield row


def _choose(name: str, sheets: list[Sheet], clues: HeaderClues, label: str, wanted: str | None) -> Sheet:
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
        merit[sheet] = (max(map(clues.hits, rows), default=-1), sheet.is_visible)
    best = [sheet for sheet in sheets if merit[sheet] == max(merit.values())]
    if len(best) > 1 and merit[best[0]][0] >= 0:
        raise PalsError(
            f"{name} has several sheets that could hold the {label} table: "
            f"{examples(sheet.title for sheet in best)}. Name one, as in '{name}#{best[0].title}'."
        )
    return best[0]


def _rows(name: str, sheet: Sheet, merged: Merged, floats: set[str]) -> Iterator[list[str]]:
    """Each row as text. The text of each cell that is stored as a fraction is added to `floats`."""
    running: dict[int, tuple[int, str]] = {}
    n_cells = 0
    for number, cells in enumerate(sheet.rows(), 1):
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


def _text(cell: Cell) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        if value.year > 1900 or re.search("[dy]", cell.number_format or "", re.IGNORECASE):
            return value.isoformat(sep=" ").removesuffix(" 00:00:00")
        value -= _DAY_0
    text = as_text(value)
    if text.isdigit() and not isinstance(value, str) and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))  # 7 shown as 007
    return text
