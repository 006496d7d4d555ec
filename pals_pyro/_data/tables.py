"""From a table of people and a table of contacts to the fields of `ContactData`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pals_pyro._data.clock import Clock, TimeReader
from pals_pyro._data.columns import read_features
from pals_pyro._data.links import Links, contact_matrix, join, kind_column
from pals_pyro._data.onsets import hint_of_onset, read_times, timing_from
from pals_pyro._data.pairs import Roster, match_contacts, merge_contacts
from pals_pyro._data.people import VIEW, columns_of_tests, describe_people
from pals_pyro._data.shared import STAY_COLUMNS, overlapping, sharing
from pals_pyro._data.table_options import TableOptions, flag
from pals_pyro._errors import PalsError, examples
from pals_pyro._io.tables import Source, Table, read_table

_STAY = "stay"  # the kind of a contact that is made from stays


def fields_from_tables(
    people: Source,
    contacts: Source | None,
    spreaders: Source | None,
    stays: Source | None,
    options: TableOptions,
    *,
    fitted: bool = False,
) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_tables`.

    With `fitted`, the options come from a fit: the kinds of the features are settled, and tests and outcomes are
    optional.
    """
    _require_contacts(contacts is not None, spreaders is not None, stays is not None, options)
    read = partial(read_table, encoding=options.encoding, decimal=options.decimal)
    expect = [options.id, *filter(None, [options.outcome, options.onset]), *(options.features or [])]
    persons = _roster(
        read(people, label="people", expect=expect), options.id, "Name it with --id (in Python, id=)."
    )
    views, rows, owner = None, persons, np.arange(len(persons.table))
    if spreaders is not None:
        views = read(spreaders, label="spreaders", expect=[VIEW, options.id])
        rows = _roster(views, VIEW, "It holds the id by which contacts name each spreader row.")
        owner = persons.locate(views, options.id).astype(np.int64)
        fix = "Add those people, without an outcome if it is unknown."
        views.refuse(owner < 0, options.id, f"is blank or not in {persons.table.name}", fix)

    def is_contact(row: list[str]) -> bool:
        return rows.holds(row[0]) or persons.holds(row[1])

    table = visits = None
    if contacts is not None:
        table = read(contacts, label="contacts", expect=[options.source, options.target], is_data=is_contact)
        if not table.has_header and table.frame.shape == (len(persons.table), len(owner)) and len(owner) > 3:
            raise PalsError(
                f"{table.name} looks like a matrix of contacts. List one contact per row, under the header "
                "source,target, or use ContactData.from_arrays."
            )
    if stays is not None:
        visits = read(stays, label="stays", expect=[options.id, *STAY_COLUMNS])
    notes = [
        note for each in (persons.table, views, table, visits) if each is not None for note in each.notes
    ]
    if table is not None and table.directed and not options.directed:
        notes.append(f"{table.name} says that its contacts are directed.")
        options = replace(options, directed=True)
    options = replace(options, directed=options.directed or views is not None)
    if fitted:
        options = _with_present_tests(rows.table, options, notes)
    if fitted and options.outcome and not persons.table.has(options.outcome):
        options = replace(options, outcome=None)

    reader, listed = TimeReader(options.date_order), None
    times = read_times(persons.table, options, reader)
    if table is not None:
        listed = _listed(table, rows, persons, reader, options, notes, infer=not fitted)
        listed = merge_contacts(table, listed, owner, options, notes)
    made = {persons.table.find(name): sharing(persons.table, name, notes) for name in options.share or []}
    if visits is not None:
        made[_STAY] = overlapping(visits, persons, options.id, reader, options.drop_unknown_contacts, notes)
    links, timing = join(listed, made), None
    matrix, contact_time = contact_matrix(links, (len(persons.table), len(owner)))
    if options.onset is not None:
        timing = timing_from(persons.table, times, links, Clock(options.period, bool(reader.dated)), options)

    fields = describe_people(persons.table, views, options, notes, timing, infer=not fitted)
    if timing is None and not fitted:
        notes += hint_of_onset(persons.table, fields["outcome"])
    fields["_table_options"] |= {
        name: True for name, given in (("spreaders", views), ("stays", visits)) if given is not None
    }
    if table is None:
        fields["_table_options"]["contacts"] = None
    ids = persons.index("id")
    return fields | {
        "ids": ids,
        "spreader_ids": ids if views is None else rows.index(VIEW),
        "spreader_person": owner,
        "contacts": matrix,
        "contact_time": contact_time,
        "notes": tuple(notes),
        "_timing": timing,
    }


def _require_contacts(listed: bool, views: bool, stays: bool, options: TableOptions) -> None:
    """Refuse options that give no contacts, or that one way of giving them can't honour."""
    made = "stays" if stays else "share" if options.share else None
    if not listed and made is None:
        raise PalsError(f"Give a table of contacts, or make them with {flag('share')} or {flag('stays')}.")
    for option in ("contact_time", "contact_start", "contact_end", "contact_features"):
        if not listed and getattr(options, option):
            raise PalsError(f"{flag(option)} is for a table of contacts, and there is none. Leave it out.")
    for option, given in (("spreaders", views), ("contact_time", options.contact_time)):
        if made is not None and given:
            raise PalsError(
                f"{flag(made)} makes contacts that have no length and name no view, so it can't be used with "
                f"{flag(option)}. List those contacts in the table of contacts instead."
            )


def _with_present_tests(table: Table, options: TableOptions, notes: list[str]) -> TableOptions:
    named = columns_of_tests(table, options)
    present = [name for name in named if table.has(name)]
    if present == named:
        return options
    absent = examples(name for name in named if name not in present)
    effect = "only the other tests count" if present else "nobody counts as tested"
    notes.append(f"{table.name} has no column {absent}, so {effect}.")
    return replace(options, observed_spreader=present or None)


def _listed(
    table: Table,
    rows: Roster,
    persons: Roster,
    reader: TimeReader,
    options: TableOptions,
    notes: list[str],
    *,
    infer: bool,
) -> Links:
    """Each row of a table of contacts, with −1 for an end that is unknown."""
    ends = [(_end(table, options.source, "source"), rows), (_end(table, options.target, "target"), persons)]
    source, target = match_contacts(table, ends, options.drop_unknown_contacts, notes)
    if options.onset is None:
        return Links.undated(source, target)
    start, end = reader.spans(
        table, options.contact_start, options.contact_end, (source >= 0) & (target >= 0)
    )
    names = options.contact_features or []
    categorical = [*(options.categorical or []), *filter(None, [kind_column(names)])]
    return Links(source, target, start, end, None, read_features(table, names, categorical, infer=infer))


def _roster(table: Table, column: str, hint: str) -> Roster:
    table.find(column, hint)
    if not len(table):
        raise PalsError(f"{table.name} has column names but no rows. Check the export.")
    return Roster(table, column)


def _end(links: Table, column: str, role: str) -> str:
    """The column for one end of the contacts. A list without a header has the ends first."""
    position = f"column {1 + (role == 'target')}"
    if not links.has_header and not links.has(column):
        return links.find(position)
    return links.find(column, f"Name the column with --{role} (in Python, {role}=).")
