"""`pals predict`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from pals_pyro._cli.options import (
    Contacts,
    DateOrder,
    Decimal,
    DropUnknown,
    Encoding,
    Missing,
    No,
    People,
    Spreaders,
    StayColumns,
    Stays,
    Tests,
    Yes,
    contacts_file,
    option,
    split_codes,
    split_columns,
)
from pals_pyro._errors import PalsError, UnfamiliarWarning, count
from pals_pyro._io.writing import refuse_overwrite, write_results

_PERIODS = 7
Renamed = Annotated[str | None, option("COLUMN", "If it is not named as in the fit.")]


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder from `pals fit`, or a saved fit.")],
    people: People,
    contacts: Contacts = None,
    *,
    out: Annotated[Path, option("FILE", "The CSV file to write.")],
    after: Annotated[
        str | None,
        option("DATE", "With onsets: use what was known by then. By default the end of the data."),
    ] = None,
    periods: Annotated[
        int | None,
        option("N", f"With onsets: how far to look ahead. By default {_PERIODS}."),
    ] = None,
    complete: Annotated[
        bool,
        typer.Option("--complete", help="With onsets: no reports are late, so a dip at the end is real."),
    ] = False,
    id: Renamed = None,
    source: Renamed = None,
    target: Renamed = None,
    spreaders: Spreaders = None,
    stays: Stays = None,
    tests: Tests = None,
    column: StayColumns = None,
    drop_unknown_contacts: DropUnknown = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    missing: Missing = None,
    yes: Yes = None,
    no: No = None,
) -> None:
    """Predict infection risk with a saved fit.

    The files are read with the options that the fit was given. They need no outcome column. A fit with
    onsets or dated tests forecasts the coming periods, for everyone who is still at risk.
    """
    import pandas as pd

    from pals_pyro._data.contact_data import ContactData, until
    from pals_pyro._data.inputs.tables import fields_from_tables
    from pals_pyro._data.table_options import TableOptions
    from pals_pyro._design.new_data import as_trained
    from pals_pyro._results.fit import load, record_of

    if out.is_dir():
        raise PalsError(f"{out} is a folder. Give --out a file name, such as {out / 'scores.csv'}.")
    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".pals"):
        raise PalsError(
            f"The scores are written as CSV. Give --out a name such as {out.with_suffix('.csv')}."
        )
    refuse_overwrite(out, [path for path in (run, people, contacts, spreaders, stays, tests) if path])
    fit = load(run)
    record = record_of(fit)
    if not record.table_options:
        raise PalsError(
            f"{run} was fitted to arrays, so it does not know how to read tables. "
            "In Python, use pals.load(...).predict_infection(data), or fit with ContactData.from_tables."
        )
    for name, path in (("spreaders", spreaders), ("stays", stays), ("tests", tests)):
        if bool(path) != bool(record.table_options.get(name)):
            fix = f"Leave out --{name}." if path else f"Give the new one with --{name}."
            raise PalsError(f"{run} was fitted {'without' if path else 'with'} a table of {name}. {fix}")
    is_listed = "contacts" not in record.table_options
    if contacts and not is_listed:
        raise PalsError(f"{run} made its contacts with --share or --stays. Leave out {contacts}.")
    if after is not None or periods is not None or complete:
        record.require_time("--complete" if complete else "--after" if periods is None else "--periods")

    time_encoder = record.standardiser.time_encoder
    changes: dict[str, Any] = {
        "id": id,
        "source": source,
        "target": target,
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
    }
    for name, renamed in split_columns(column, stays is not None, tests is not None).items():
        changes[name] = (record.table_options.get(name) or {}) | renamed
    given = record.table_options | {name: value for name, value in changes.items() if value is not None}
    given |= split_codes(missing, yes, no)
    # A forecast reads the outcome only to leave out cases whose onset is unknown.
    options = TableOptions.among(given | {"auxiliary": None} | ({} if time_encoder else {"outcome": None}))
    unused_time = None
    if record.standardiser.time_unit is None:
        unused_time, options.contact_time = options.contact_time, None
    options.drop_unknown_contacts |= drop_unknown_contacts
    listed = contacts_file(people, contacts) if is_listed else None
    fields = fields_from_tables(
        people, listed, spreaders, stays, options, tests, fitted=record.words, unused_time=unused_time
    )
    data, span = as_trained(ContactData(**fields), record.standardiser, record.words, every_row=True), ""
    warnings.simplefilter("ignore", UnfamiliarWarning)  # it has just been given
    if time_encoder is None:
        scores = fit.predict_infection(data).to_frame()
    else:
        periods = _PERIODS if periods is None else periods
        scores = fit.forecast(data, after, periods, complete=complete).to_frame()
        start = after or time_encoder.axis.text(time_encoder.events(data).end)
        span = f", for the {count(periods, 'period')} after {start},"
    if record.has_paths:  # their chance of carrying, or of being infectious, when the forecast starts
        known = (
            data if after is None else until(data, record.require_time("--after").axis.read(after, "after"))
        )
        scores["p_spreader"] = fit.isolation_benefit(known).set_index("id")["p_spreader"]
    if spreaders is None and not record.has_infections:
        scores["p_spreader_from_features"] = fit.predict_spreader(data)
    write_results(scores, out)
    blanks = {
        name: n
        for side in (data.spreader_features, data.features)
        for name, n in pd.DataFrame(side).isna().sum().items()
    }
    imputed = [
        f"{name!r} is missing in {count(n, 'row')}; the training mean stands in."
        for name, n in blanks.items()
        if n
    ]
    print(
        *data.notes, *imputed, f"Wrote the risks of {count(len(scores), 'person')}{span} to {out}", sep="\n"
    )
