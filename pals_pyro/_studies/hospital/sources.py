"""Where each of a hospital's tables comes from: a named file, a folder, or a simulation."""

import os
from collections.abc import Mapping
from pathlib import Path

from pals_pyro._errors import PalsError
from pals_pyro._io.tables import Source
from pals_pyro._studies.hospital.reading import COLUMNS
from pals_pyro._studies.hospital.simulator import SimulatedHospital

_SUFFIXES = (
    ".csv",
    ".csv.gz",
    ".tsv",
    ".txt",
    ".parquet",
    ".xlsx",
    ".xls",
    ".dta",
    ".sav",
    ".zsav",
    ".xpt",
    ".sas7bdat",
)


def find_tables(
    admissions: Source | SimulatedHospital, given: Mapping[str, Source | None]
) -> dict[str, Source]:
    """The source of each table. One that is `given` replaces the folder's or the simulation's."""
    found: dict[str, Source] = {label: source for label, source in given.items() if source is not None}
    if isinstance(admissions, SimulatedHospital):
        found = {label: getattr(admissions, label) for label in COLUMNS} | found
    elif isinstance(admissions, str | os.PathLike) and (folder := Path(admissions).expanduser()).is_dir():
        for label in COLUMNS.keys() - found.keys():
            names = [label + suffix for suffix in _SUFFIXES]
            files = sorted(path for path in folder.iterdir() if path.name.lower() in names)
            if len(files) > 1:
                raise PalsError(f"{folder} has both {files[0].name} and {files[1].name}. Move one away.")
            found |= dict.fromkeys([label], files[0]) if files else {}
        if "admissions" not in found:
            raise PalsError(f"{folder} has no admissions.csv. Give the admissions file itself.")
    else:
        found["admissions"] = admissions
    if "tests" not in found:
        raise PalsError("The outcome comes from test results. Give them with --tests (in Python, tests=).")
    return found
