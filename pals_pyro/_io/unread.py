"""Formats that are not read, so that a refusal can name them."""

import re

from pals_pyro._errors import PalsError

_SAVE = "Save it as xlsx or CSV."
_EXPORT = "Export the table as CSV."
# By a pattern for the start of the file or, for a zip archive, of the name of a part.
_FORMATS = {
    rb"%PDF": ("a PDF", "Save it as plain xlsx or CSV."),
    rb"BZh\d1AY": ("a bzip2 archive", "Save it as plain xlsx or CSV."),
    rb"\xfd7zXZ": ("an xz archive", "Save it as plain xlsx or CSV."),
    rb"(mimetype|content\.xml)\Z|<\?xml[^>]*>\s*<office:document": ("an OpenDocument file", _SAVE),
    rb"xl/workbook\.bin\Z": ("a binary Excel workbook (xlsb)", _SAVE),
    rb"Index/Document\.iwa\Z": ("an Apple Numbers file", "Export it as xlsx or CSV."),
    rb"word/document\.xml\Z": ("a Word document", "Copy the table to a spreadsheet, and save that."),
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": (
        "an R data file (rds or RData)",
        "Save the table with write.csv.",
    ),
    rb"ARROW1\0\0|FEA1\0": ("a Feather file", "Save it as Parquet or CSV."),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"(?s).{40}ASCII SPSS PORT FILE": ("an SPSS portable file", "Save it as sav or CSV."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Restore it with PROC CIMPORT, and give the sas7bdat file."),
    rb"\0{12}\xc2\xea\x81\x63": ("a SAS catalogue of formats", "Give the sas7bdat file."),
}


def refuse_unread(name: str, *signs: bytes) -> None:
    """Refuse a file if `signs`, which are its first bytes or the names of its parts, show such a format."""
    for pattern, (kind, fix) in _FORMATS.items():
        if any(re.match(pattern, sign) for sign in signs):
            raise PalsError(f"{name} is {kind}, which PALS does not read. {fix}")
