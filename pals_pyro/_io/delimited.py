"""Text tables: CSV, TSV and lists separated by spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TextIO

import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._errors import PalsError
from pals_pyro._io import limits
from pals_pyro._io.decoding import File, survey
from pals_pyro._io.grid import SAMPLE, HeaderClues, assemble, in_batches
from pals_pyro._io.table import Table

_SEPARATORS = ("\t", ";", ",", "|", " ")
_BLOCK = 2**20  # characters parsed at a time


def read_delimited(file: File, clues: HeaderClues, encoding: str | None) -> Table:
    """Read a text table, finding its encoding, separator and header."""
    codec, n_lines, quoted = survey(file, encoding)
    with io.TextIOWrapper(file.open(), encoding=codec) as stream:
        lines = stream.readlines(_BLOCK)[: 10 * SAMPLE]
        if re.search(r"[\x01-\x08\x0e-\x19]", "".join(lines[:3])):
            raise PalsError(f"{file.name} is not a text table. Save it as CSV, xlsx or Parquet.")
        limits.check_shape(
            file.name, 1, max((line.count(mark) for line in lines[:3] for mark in "\t;,"), default=0)
        )
        stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        separator = stated[1] if stated else max(_SEPARATORS, key=lambda mark: _merit(lines, mark, clues))
        sample = _sample(lines, separator)
        limits.check_shape(file.name, n_lines, max(map(len, sample), default=0))
        stream.seek(0)
        if has_row_names := _has_row_names(sample, clues, unquoted_csv=separator == "," and not quoted):
            sample[0].insert(0, "")
        if quoted or separator == " ":
            batches = in_batches(_parse(file.name, stream, separator))
        else:
            batches = _split(stream, separator)
        if has_row_names:
            batches = chain(in_batches(sample[:1]), [pa.concat_arrays([next(batches)[1:]])], batches)
        table = assemble(file.name, sample, batches, clues, ragged=False)
    if has_row_names:
        table.notes.append(
            f"{file.name} has a cell more in each row than in its header, taken for R's row names."
        )
    table.separator = separator
    return table


def _has_row_names(sample: list[list[str]], clues: HeaderClues, *, unquoted_csv: bool) -> bool:
    """Whether this is from R's write.table, which gives the first column no cell in the header.

    In a CSV file with no quotes, the extra cell is more likely a comma that should have had some.
    """
    header, *rows = sample or [[]]
    rows = [row for row in rows if row]
    if unquoted_csv or not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    is_list = clues.is_data is not None and not clues.hits(header) and clues.is_data(header)
    is_matrix = len(rows) > 1 and names == header[: len(rows)]
    is_header = is_matrix or (not is_list and clues.hits(header) == max(map(clues.hits, sample)))
    return is_header and len(set(names)) == len(names) and all(row[-1].strip() for row in rows)


def _records(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    if separator == " ":  # NetworkX ends each line of an edge list with the edge's attributes in braces
        lines = (line.replace("\t", " ").partition(" {")[0].strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # the full read names the row
        rows.extend(islice(_records(lines, separator, strict=False), SAMPLE))
    return rows


def _merit(lines: list[str], separator: str, clues: HeaderClues) -> tuple[int, bool, float, int]:
    """How well a separator fits: it reveals the expected names or ids, and rows of one width."""
    sample = _sample(lines, separator)
    rows = [row for row in sample if any(cell.strip() for cell in row)]
    if not rows:
        return 0, False, 0, 0
    width, agreeing = Counter(map(len, rows)).most_common(1)[0]
    share = agreeing / len(rows) if width > 1 else 0
    hits, is_list = max(map(clues.hits, rows)), not clues.locate(sample)[1] and max(map(len, rows)) > 1
    if separator == " ":  # spaces also occur inside cells, so they must fit better than the rest
        share, hits = share - 0.2, hits if share > 0.5 else 0
    return hits, is_list, share, width


def _split(stream: TextIO, separator: str) -> Iterator[pa.ListArray]:
    """Rows of a file without quotes, which Arrow splits much faster than a parser could."""
    while block := stream.read(_BLOCK) + stream.readline():
        lines = pc.split_pattern(pa.array([block.removesuffix("\n")]), "\n").values
        yield pc.split_pattern(lines, separator)


def _parse(name: str, stream: TextIO, separator: str) -> Iterator[list[str]]:
    done = 0
    try:
        for row in _records(stream, separator, strict=True):
            done += 1
            yield row
    except csv.Error as error:
        raise PalsError(
            f"{name}, row {done + 1}: a quotation mark is unclosed or misplaced, or a cell is too long "
            f'({error}). Put quotes round the whole cell, and write a quote inside it as "".'
        ) from None
