"""From a table of people and a table of contacts to the fields of `ContactData`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pals_pyro._data.pairs import Roster, match_contacts, merge_contacts
from pals_pyro._data.people import VIEW, describe_people
from pals_pyro._data.table_options import TableOptions
from pals_pyro._errors import PalsError
from pals_pyro._io.tables import Source, Table, read_table


def fields_from_tables(
    people: Source, contacts: Source, spreaders: Source | None, options: TableOptions, *, fitted: bool = False
) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_tables`.

    With `fitted`, the options come from a fit: the kinds of the features are settled, and tests are optional.
    """
    read = partial(read_table, encoding=options.encoding, decimal=options.decimal)
    expect = [options.id, *([options.outcome] if options.outcome else []), *(options.features or [])]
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

    links = read(contacts, label="contacts", expect=[options.source, options.target], is_data=is_contact)
    if not links.has_header and links.frame.shape == (len(persons.table), len(owner)) and len(owner) > 3:
        raise PalsError(
            f"{links.name} looks like a matrix of contacts. List one contact per row, under the header "
            "source,target, or use ContactData.from_arrays."
        )
    notes = [note for table in (persons.table, views, links) if table is not None for note in table.notes]
    if links.directed and not options.directed:
        notes.append(f"{links.name} says that its contacts are directed.")
    options = replace(options, directed=options.directed or links.directed or views is not None)
    if fitted and options.observed_spreader and not rows.table.has(options.observed_spreader):
        notes.append(
            f"{rows.table.name} has no column {options.observed_spreader!r}, so nobody counts as tested."
        )
        options = replace(options, observed_spreader=None)

    ends = [(_end(links, options.source, "source"), rows), (_end(links, options.target, "target"), persons)]
    source, target = match_contacts(links, ends, options.drop_unknown_contacts, notes)
    matrix, times = merge_contacts(links, source, target, owner, len(persons.table), options, notes)
    fields = describe_people(persons.table, views, options, notes, infer=not fitted)
    ids = persons.index("id")
    return fields | {
        "ids": ids,
        "spreader_ids": ids if views is None else rows.index(VIEW),
        "spreader_person": owner,
        "contacts": matrix,
        "contact_time": times,
        "notes": tuple(notes),
    }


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
