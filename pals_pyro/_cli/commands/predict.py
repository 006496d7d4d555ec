"""`pals predict`."""

from pathlib import Path
from typing import Annotated

import typer

from pals_pyro._cli.options import (
    Contacts,
    Decimal,
    DropUnknown,
    Encoding,
    People,
    Spreaders,
    contacts_file,
)
from pals_pyro._errors import PalsError
from pals_pyro._io.writing import refuse_overwrite, write_table

Renamed = Annotated[str | None, typer.Option(metavar="COLUMN", help="If it is not named as in the fit.")]


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder from `pals fit`, or a saved fit.")],
    people: People,
    contacts: Contacts = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    id: Renamed = None,
    source: Renamed = None,
    target: Renamed = None,
    spreaders: Spreaders = None,
    drop_unknown_contacts: DropUnknown = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Predict infection risk with a saved fit.

    The files are read with the options that the fit was given. They need no outcome column.
    """
    from pals_pyro._data.contact_data import ContactData
    from pals_pyro._data.table_options import TableOptions
    from pals_pyro._data.tables import fields_from_tables
    from pals_pyro._results.fit import load, record_of

    if out.is_dir():
        raise PalsError(f"{out} is a folder. Give --out a file name, such as {out / 'scores.csv'}.")
    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".pals"):
        raise PalsError(
            f"The scores are written as CSV. Give --out a name such as {out.with_suffix('.csv')}."
        )
    refuse_overwrite(out, [path for path in (run, people, contacts, spreaders) if path])
    fit = load(run)
    record = record_of(fit)
    if not record.table_options:
        raise PalsError(
            f"{run} was fitted to arrays, so it does not know how to read tables. "
            "In Python, use pals.load(...).predict_infection(data), or fit with ContactData.from_tables."
        )
    if bool(spreaders) != bool(record.table_options.get("spreaders")):
        fix = "Leave out --spreaders." if spreaders else "Give the new one with --spreaders."
        raise PalsError(f"{run} was fitted {'without' if spreaders else 'with'} a table of spreaders. {fix}")

    changes = {"id": id, "source": source, "target": target, "encoding": encoding, "decimal": decimal}
    given = record.table_options | {name: value for name, value in changes.items() if value is not None}
    options = TableOptions.among(given | {"outcome": None, "auxiliary": None})
    if record.standardiser.time_unit is None:
        options.contact_time = None
    options.drop_unknown_contacts |= drop_unknown_contacts
    fields = fields_from_tables(people, contacts_file(people, contacts), spreaders, options, fitted=True)
    data = ContactData(**fields)

    scores = fit.predict_infection(data).to_frame()
    if spreaders is None:
        scores["p_spreader_from_features"] = fit.predict_spreader(data)
    write_table(scores, out)
    blanks = dict(fields["spreader_features"].isna().sum()) | dict(fields["features"].isna().sum())
    imputed = [
        f"{name!r} is missing in {n:,} rows; the training mean stands in." for name, n in blanks.items() if n
    ]
    print(*data.notes, *imputed, f"Wrote the risks of {data.n_people:,} people to {out}", sep="\n")
