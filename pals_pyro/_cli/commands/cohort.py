"""`pals cohort`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pals_pyro._cli.options import (
    Decimal,
    Encoding,
    Missing,
    No,
    Yes,
    option,
    split_codes,
    split_names,
    split_renamings,
)
from pals_pyro._io.writing import refuse_overwrite


def _table(columns: str) -> Any:
    return option("FILE", f"Columns: admission, {columns}.")


def command(
    admissions: Annotated[
        Path,
        typer.Argument(
            metavar="ADMISSIONS",
            help="A folder with admissions.csv, rooms.csv and so on, or the admissions table. "
            "Columns: admission, admitted, discharged, age; optionally patient, sex.",
        ),
    ],
    *,
    out: Annotated[Path, option("FOLDER", "Where to write the cohort.")],
    rooms: Annotated[Path | None, _table("room, start, end; optionally ward")] = None,
    drugs: Annotated[Path | None, _table("date, drug; optionally nurse")] = None,
    events: Annotated[Path | None, _table("date, event")] = None,
    labs: Annotated[Path | None, _table("date, lab, value")] = None,
    tests: Annotated[Path | None, _table("date, result")] = None,
    column: Annotated[
        list[str] | None,
        option("OURS=YOURS", "Such as admission=hadm_id or rooms.start=intime. Repeatable."),
    ] = None,
    treatment: Annotated[str | None, option("A,B", "Drugs that treat the infection; '' for none.")] = None,
    features: Annotated[str, option("A,B", "More columns of ADMISSIONS that are known on admission.")] = "",
    prediction_day: Annotated[int, option("N", "The day of admission is day 1.")] = 5,
    min_age: Annotated[int, option("YEARS", "Younger patients are auxiliary.")] = 18,
    split: Annotated[
        str | None,
        option("YYYY-MM-DD", "The first held-out prediction date. By default the median."),
    ] = None,
    test_days: Annotated[int, option("N", "Days for which a test gives the state.")] = 3,
    min_count: Annotated[int, option("N", "Training admissions a feature needs.")] = 10,
    date_order: Annotated[str | None, option("dmy|mdy", "For 01/02/2024.")] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    missing: Missing = None,
    yes: Yes = None,
    no: No = None,
) -> None:
    """Build room and nurse networks from a hospital's tables."""
    from pals_pyro._studies.hospital.cohort import cohort

    tables = [admissions, rooms, drugs, events, labs, tests]
    refuse_overwrite(out, [path for path in tables if path is not None], names=["people.csv", "roles.csv"])
    study = cohort(
        admissions,
        rooms=rooms,
        drugs=drugs,
        events=events,
        labs=labs,
        tests=tests,
        treatment=split_names(treatment),
        features=split_names(features) or (),
        prediction_day=prediction_day,
        min_age=min_age,
        split=split,
        test_days=test_days,
        min_count=min_count,
        columns=split_renamings(column, "admission=hadm_id"),
        date_order=date_order,
        encoding=encoding,
        decimal=decimal,
        progress=True,
        **split_codes(missing, yes, no),
    )
    print(study, flush=True)
    study.save(out)
    commands = out.expanduser() / "commands.txt"
    print(f"\nWrote {out}. Next, as in {commands}:\n\n{commands.read_text(encoding='utf-8')}", end="")
