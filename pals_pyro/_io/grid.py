"""From rows of text to a table: find the header, skip what is not data, and keep the row numbers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high, mode

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._errors import PalsError, examples, warn
from pals_pyro._io import limits
from pals_pyro._io.cells import column_key, tidy
from pals_pyro._io.table import Table
from pals_pyro._io.text_table import name_rows

SAMPLE = 100  # rows in which to look for the header

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|totale|totaal|итого|合计|合計|합계):?")
_TAG = re.compile(r"\s*#[a-zA-Z]\w*(\s*\+\s*[a-zA-Z]\w*)*\s*")
_FIGURE = re.compile(r"[-+\d.,'\s%]*")


@dataclass(frozen=True)
class HeaderClues:
    """What the caller knows about a table, by which its header is found.

    Attributes
    ----------
    expect : sequence of str
        Names that the header should hold.
    is_data : callable or None
        Recognises a row of data, where a file may have no header.
    """

    expect: Sequence[str] = ()
    is_data: Callable[[list[str]], bool] | None = None

    def hits(self, row: Sequence[str]) -> int:
        """How many expected names are in `row`."""
        return len({column_key(name) for name in self.expect} & set(map(column_key, set(row))))

    def locate(self, sample: list[list[str]]) -> tuple[int, bool]:
        """The position of the table's first row, and whether that row is a header."""
        filled = [sum(bool(cell.strip()) for cell in row) for row in sample]
        comment = ["#", *self.expect]  # as in "# source target", which has a cell more than the rows below
        hits = [0 if row == comment and len(sample[-1]) < len(row) else self.hits(row) for row in sample]
        if max(hits) < len(self.expect) and self.is_data:
            for k, row in enumerate(sample):
                if filled[k] and not hits[k] and self.is_data(row):
                    return k, False
                if filled[k] and not row[0].startswith(("#", "%")):
                    break
        if max(hits):
            return max(range(len(sample)), key=lambda k: (hits[k], filled[k])), True
        usual = median_high([count for count in filled if count] or [0])
        for k, row in enumerate(sample):
            unnamed_index = filled[k] > 1 and not row[0].strip()
            if filled[k] + unnamed_index >= usual:
                return k, True
        return 0, True


def in_batches(rows: Iterable[list[str]]) -> Iterator[pa.ListArray]:
    """Rows packed into Arrow arrays, so that few Python strings are alive at once."""
    batch: list[list[str]] = []
    size = 0
    for row in rows:
        batch.append(row)
        size += len(row) + 1
        if size > 100_000:
            yield pa.array(batch, pa.list_(pa.string()))
            batch, size = [], 0
    yield pa.array(batch, pa.list_(pa.string()))


def assemble(
    name: str, sample: list[list[str]], batches: Iterable[pa.ListArray], clues: HeaderClues, *, ragged: bool
) -> Table:
    """Build a table from `batches` of rows, which start with the rows in `sample`.

    With `ragged`, each cell's position is certain, as in a workbook, so rows may differ in length. So may those of
    a list with no header, each of which can name any number of people.
    """
    if not any(cell.strip() for row in sample for cell in row):
        raise PalsError(f"{name} is empty. It needs a row of column names, and the data below it.")
    first, has_header = clues.locate(sample)
    header = tidy(pa.array(sample[first], pa.string())).to_pylist()
    named = max((k + 1 for k, cell in enumerate(header) if cell), default=1)
    grows, ragged = not has_header, ragged or not has_header
    width = max(map(len, sample[first * grows :])) if ragged else len(header)
    header = header if has_header else []
    # Blank cells beyond the header are a habit of the file if most rows have them, and otherwise a slip.
    longest = max(width, mode([len(row) for row in sample[first + 1 :] if any(row)] or [0]))
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    numbers, seen = list[np.ndarray](), 0
    for batch in batches:
        rows = seen + 1 + np.arange(len(batch))
        seen += len(batch)
        offsets, flat = batch.offsets.to_numpy(), batch.values
        starts, lengths = offsets[:-1], np.diff(offsets)
        width = max(width, lengths[rows > first].max(initial=0) * grows)
        limits.check_shape(name, seen, width)
        chunks += [[pa.repeat("", sum(map(len, numbers)))] for _ in range(len(chunks), width)]
        blank = pc.equal(pc.ascii_trim(flat, " \t\r\n\0\x1a"), "").to_numpy(zero_copy_only=False)
        before = np.concatenate([[0], np.cumsum(~blank)])  # filled cells before each cell
        keep = (rows > first + has_header) & (before[offsets[1:]] > before[starts])
        if not ragged:
            spilt = before[offsets[1:]] > before[starts + np.minimum(lengths, width)]
            wrong = np.flatnonzero(keep & (spilt | (lengths < named) | (lengths > longest)))
            for k in wrong.tolist():
                if (row := batch[k].as_py()) != ["```"]:  # the end of a table copied from Markdown
                    raise PalsError(
                        f"{name}, row {rows[k]}: {len(row)} cells ({examples(row)}), but row {first + 1} has "
                        f"{named}. Give every row one cell per column, put quotes round text that holds "
                        "the separator, and delete any notes below the table."
                    )
            keep[wrong] = False
        starts, lengths = starts[keep], lengths[keep]
        for k, chunk in enumerate(chunks):
            chunk.append(flat.take(pa.array(starts + k, mask=lengths <= k)).fill_null(""))
        numbers.append(rows[keep])

    names, columns, header = [], [], header + [""] * width
    for k in range(width):
        column = pa.chunked_array(chunks[k], pa.string())
        chunks[k] = []
        if header[k] or pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py():
            names.append(header[k] or f"column {k + 1}")
            columns.append(pd.arrays.ArrowStringArray(column))
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(names, axis=1)
    table = Table(name, frame, np.concatenate(numbers), has_header=has_header)
    if above := [k + 1 for k in range(first) if any(cell.strip() for cell in sample[k])]:
        table.notes.append(f"{name}: skipped {name_rows(above)}, above the table.")
    if len(table) > 1 and _ends_in_totals(frame):
        warn(f"{name}: row {table.rows[-1]} looks like a row of totals, and was left out.")
        table.frame, table.rows = frame.iloc[:-1], table.rows[:-1]
    return table


def without_tags(table: Table) -> Table:
    """Leave out a first row of HXL tags, such as #age+years, which humanitarian data have under the header."""
    tagged = [
        [bool(_TAG.fullmatch(cell)) for cell in map(str, row.dropna()) if cell.strip()]
        for _, row in table.frame.head(2).iterrows()
    ]
    if tagged and tagged[0] and all(tagged[0]) and not any(map(any, tagged[1:])):
        table.notes.append(f"{table.name}: skipped row {table.rows[0]}, which holds HXL tags.")
        return table.take(slice(1, None))
    return table


def _ends_in_totals(frame: pd.DataFrame) -> bool:
    """Whether the last row is a word such as "Total", found nowhere above it, and then only figures."""
    filled = [(k, cell) for k, cell in enumerate(frame.iloc[-1]) if cell.strip()]
    if not filled or not _TOTAL.fullmatch(column_key(filled[0][1])):
        return False
    (k, word), *rest = filled
    return all(_FIGURE.fullmatch(cell) for _, cell in rest) and (frame.iloc[:, k] == word).sum() == 1
