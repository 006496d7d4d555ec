"""How much input is accepted. The limits are far above real use and stop a runaway file early."""

from pals_pyro._errors import PalsError

BYTES = 2**30  # of one file, after decompression
XML_BYTES = 2**29  # of a workbook or GraphML file, whose parsers need several times the size in memory
LINE_BYTES = 2**20
ROWS = 20_000_000
COLUMNS = 10_000
CELLS = 200_000_000
CATEGORIES = 1_000  # in one feature
PAIRS = 5_000_000  # of contacts, from one shared column or one table of stays

_SMALLER = "Keep only the rows and columns that you need, or build the data with ContactData.from_arrays."


def check_bytes(name: str, size: int, most: int) -> None:
    """Refuse a file that unpacks to more than `most` bytes."""
    if size > most:
        raise PalsError(f"{name} unpacks to more than the limit of {most / 2**20:,.0f} MB. {_SMALLER}")


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for unit, count, most in (
        ("rows", rows, ROWS),
        ("columns", columns, COLUMNS),
        ("cells", rows * columns, CELLS),
    ):
        if count > most:
            raise PalsError(f"{name} has more than the limit of {most:,} {unit}. {_SMALLER}")
