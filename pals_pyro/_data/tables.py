"""From a table of people and a table of contacts to the fields of `ContactData`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pals_pyro._data.pairs import Roster, match_contacts, merge_contacts
from pals_pyro._data.people import VIEW, describe_people
from pals_pyro._data.recipe import Recipe
from pals_pyro._errors import PalsError
from pals_pyro._io.tables import Source, Table, read_table


def fields_from_tables(
    people: Source, contacts: Source, spreaders: Source | None, recipe: Recipe, *, fitted: bool = False
) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_tables`.

    With `fitted`, the recipe comes from a fit: the kinds of the features are settled, and tests are optional.
    """
    read = partial(read_table, encoding=recipe.encoding, decimal=recipe.decimal)
    expect = [recipe.id, *([recipe.outcome] if recipe.outcome else []), *(recipe.features or [])]
    persons = _roster(
        read(people, label="people", expect=expect), recipe.id, "Name it with --id (in Python, id=)."
    )
    views, rows, owner = None, persons, np.arange(len(persons.table))
    if spreaders is not None:
        views = read(spreaders, label="spreaders", expect=[VIEW, recipe.id])
        rows = _roster(views, VIEW, "It holds the id by which contacts name each spreader row.")
        owner = persons.locate(views, recipe.id).astype(np.int64)
        fix = "Add those people, without an outcome if it is unknown."
        views.refuse(owner < 0, recipe.id, f"is blank or not in {persons.table.name}", fix)

    def is_contact(row: list[str]) -> bool:
        return rows.holds(row[0]) or persons.holds(row[1])

    links = read(contacts, label="contacts", expect=[recipe.source, recipe.target], is_data=is_contact)
    if not links.has_header and links.frame.shape == (len(persons.table), len(owner)) and len(owner) > 3:
        raise PalsError(
            f"{links.name} looks like a matrix of contacts. List one contact per row, under the header "
            "source,target, or use ContactData.from_arrays."
        )
    notes = [note for table in (persons.table, views, links) if table is not None for note in table.notes]
    if links.directed and not recipe.directed:
        notes.append(f"{links.name} says that its contacts are directed.")
    recipe = replace(recipe, directed=recipe.directed or links.directed or views is not None)
    if fitted and recipe.observed_spreader and not rows.table.has(recipe.observed_spreader):
        notes.append(
            f"{rows.table.name} has no column {recipe.observed_spreader!r}, so nobody counts as tested."
        )
        recipe = replace(recipe, observed_spreader=None)

    ends = [(_end(links, recipe.source, "source"), rows), (_end(links, recipe.target, "target"), persons)]
    source, target = match_contacts(links, ends, recipe.drop_unknown_contacts, notes)
    matrix, times = merge_contacts(links, source, target, owner, len(persons.table), recipe, notes)
    fields = describe_people(persons.table, views, recipe, notes, infer=not fitted)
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
