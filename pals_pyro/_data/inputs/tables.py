"""From a table of people and a table of contacts to the fields of `ContactData`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.checks.dated_tests import check_tests
from pals_pyro._data.checks.leaks import modelled_outcome
from pals_pyro._data.checks.network_leaks import warn_of_network_leak
from pals_pyro._data.checks.time_axis import (
    check_time_axis,
    check_time_outside_stays,
    refuse_blown_up_span,
)
from pals_pyro._data.contacts.crowds import listed_part, matrix_of
from pals_pyro._data.contacts.groups import Grouping
from pals_pyro._data.contacts.links import Links, join, kind_column, link_counts
from pals_pyro._data.contacts.matching import match_rows
from pals_pyro._data.contacts.pairs import contact_spans, merge_contacts, without_zero_times
from pals_pyro._data.contacts.shapes import Pairs, as_pairs
from pals_pyro._data.contacts.shared import CrowdList, overlapping, sharing
from pals_pyro._data.contacts.stays import Stays, read_stays, stay_names
from pals_pyro._data.features.columns import read_features
from pals_pyro._data.inputs.people import VIEW, describe_people
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._data.table_options import STAY_COLUMNS, TEST_COLUMNS, TableOptions, columns_named
from pals_pyro._data.times.dated_tests import read_tests
from pals_pyro._data.times.events import EventTimes
from pals_pyro._data.times.follow_up import FollowUp
from pals_pyro._data.times.onsets import hint_of_onset
from pals_pyro._data.times.reader import TimeReader
from pals_pyro._errors import PalsError, count, examples, flag, warn
from pals_pyro._io.table import Table
from pals_pyro._io.tables import Source, read_table
from pals_pyro._io.words import Words

_STAY = "stay"  # the kind of a contact that is made from stays


def fields_from_tables(
    people: Source,
    contacts: Source | None,
    spreaders: Source | None,
    stays: Source | None,
    options: TableOptions,
    tests: Source | None = None,
    *,
    fitted: Words | None = None,
    unused_time: str | None = None,
) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_tables`.

    `fitted` gives the words of a fit that the other options come from. Tests and outcomes are then optional, and the
    features are left for the fit to read. `unused_time` is an optional column of contact times, of which the fit
    used only that 0 is no contact.
    """
    options.require_times(tests is not None)
    _require_contacts(contacts is not None, spreaders is not None, stays is not None, options)
    if tests is not None and spreaders is not None:
        raise PalsError(
            f"With dated tests each person has one path, and no views. Leave out {flag('spreaders')}."
        )
    words = (fitted or Words()).then(options.words)
    read = partial(read_table, encoding=options.encoding, decimal=options.decimal, words=words)
    expect = [options.id, *filter(None, [options.outcome, options.onset]), *(options.features or [])]
    persons = _roster(
        read(people, label="people", expect=expect), options.id, "Name it with --id (in Python, id=)."
    )
    views, rows, host = None, persons, np.arange(len(persons.table))
    if spreaders is not None:
        views = read(spreaders, label="spreaders", expect=[VIEW, options.id])
        rows = _roster(views, VIEW, "It holds the id by which contacts name each spreader row.")
        host = persons.locate(views, options.id).astype(np.int64)
        fix = "Add those people, without an outcome if it is unknown."
        views.refuse(host < 0, options.id, f"is blank or not in {persons.table.name}", fix)

    def is_contact(row: list[str]) -> bool:
        is_id = np.maximum(rows.positions(row), persons.positions(row)) >= 0
        return bool(is_id[:2].any() or is_id.sum() > 1)

    table = visits = swabs = None
    if contacts is not None:
        named = [name for each in (options.source, options.target) for name in _listed_names(each)]
        table = read(contacts, label="contacts", expect=named, is_data=is_contact)
    if stays is not None:
        renamed = [name for names in (options.stay_columns or {}).values() for name in names]
        visits = read(stays, label="stays", expect=[options.id, *STAY_COLUMNS[1:], *renamed])
    if tests is not None:
        renamed = list((options.test_columns or {}).values())
        swabs = read(tests, label="tests", expect=[options.id, *TEST_COLUMNS[1:], *renamed])
    tables = [each for each in (persons.table, views, table, visits, swabs) if each is not None]
    notes = list[str]()
    options.words.require_columns([name for each in tables for name in each.columns])
    if table is not None and table.directed and not options.directed:
        notes.append(f"{table.name} says that its contacts are directed.")
        options = replace(options, directed=True)
    options = replace(options, directed=options.directed or views is not None)
    if fitted:
        options = _for_a_fit(persons.table, _with_present_tests(rows.table, options, notes))

    reader, listed, ends, sources = TimeReader(options.date_order), None, [], []
    follow_up = FollowUp.read(persons.table, options, reader)
    options, is_timed = follow_up.options, options.onset is not None or tests is not None
    dated = None if swabs is None else read_tests(swabs, persons, options, reader, notes)
    if table is not None:
        pairs = as_pairs(table, rows, persons, options, notes)
        listed = _listed(pairs, rows, persons, reader if is_timed else None, options, notes)
        if unused_time is not None and pairs.table.has(unused_time):
            listed = without_zero_times(pairs.table, unused_time, listed, notes)
        listed = merge_contacts(pairs.table, [pairs.source, pairs.target], listed, host, options, notes)
        ends = _naming_others(persons, pairs.ends)
        sources.append(f"{len(listed) // (2 - options.directed):,} listed{', one way' * options.directed}")
    made, visited, events = dict[str, Links](), None, None
    # With paths, everyone who is in a group during a period feels one total, however small the group.
    crowds = CrowdList(len(host), 1 if dated else budgets.CROWD if is_timed else np.inf)
    for groups in _shared(persons.table, options):
        made[groups.name] = sharing(groups, notes, crowds)
        sources.append(groups.describe("group", groups.sizes, "people"))
    if visits is not None:
        visited = _stays(visits, persons, follow_up, reader, notes)
        made[_STAY] = overlapping(
            visited, notes, crowds if dated or _by_period(visited, options, reader) else None
        )
        places = visited.places.describe("place", visited.most_at_once(), "people at their fullest")
        sources.append(f"{count(len(visited.placed), 'stay')} in {places}")
    links = join(listed, made)
    matrix, contact_time = matrix_of(links, (len(persons.table), len(host)))
    if is_timed:
        follow_up = follow_up.enrolled(links, host).settled(visited, dated)
        events = follow_up.events(links, bool(reader.dated))
    if events is not None and dated is not None and swabs is not None:
        events = replace(
            follow_up.with_tests(events, dated, visited, len(sources) == 1), places=tuple(crowds.names)
        )
        check_tests(follow_up, events, swabs, dated, visited)
    elif events is not None:
        refuse_blown_up_span(follow_up, events)
        check_time_axis(follow_up, events, listed_part(matrix), host)
        if visited is not None:
            check_time_outside_stays(follow_up, events, visited, only_stays=len(sources) == 1)

    fields = describe_people(persons.table, views, options, notes, follow_up, events, ends)
    if events is None and not fitted:
        notes += hint_of_onset(persons.table, fields["outcome"])
    fields["_table_options"] |= {
        name: True
        for name, given in (("spreaders", views), ("stays", visits), ("tests", swabs))
        if given is not None
    }
    if table is None:
        fields["_table_options"]["contacts"] = None
    ids, leak = persons.index("id"), None
    if not fitted and not dated:
        # The listed contacts are judged by themselves too: honest ones beside them would hide a leak.
        networks = [matrix] * (listed_part(matrix) is matrix)
        networks += [link_counts(listed, matrix.shape)] if listed is not None and made else []
        leak = _leak(networks, host, fields, events)
    return fields | {
        "ids": ids,
        "spreader_ids": ids if views is None else rows.index(VIEW),
        "spreader_person": host,
        "contacts": matrix,
        "contact_time": contact_time,
        "notes": (*dict.fromkeys(note for each in tables for note in each.notes), *notes),
        "_events": events,
        "_contact_sources": tuple(sources),
        "_files": tuple(each.name for each in tables),
        "_network_leak": leak,
    }


def _shared(people: Table, options: TableOptions) -> list[Grouping]:
    shared = [Grouping.read(people, names) for names in options.share or []]
    if len({frozenset(each.columns) for each in shared}) < len(shared):
        raise PalsError("share names a group twice, which would count it twice. List it once.")
    return shared


def _stays(table: Table, persons: Roster, follow_up: FollowUp, reader: TimeReader, notes: list[str]) -> Stays:
    options = follow_up.options
    names = stay_names(table, options.id, options.stay_columns or {})
    (id,) = names["id"]
    (person,) = match_rows(table, [(id, persons)], "stay", options.drop_unknown_contacts, notes)
    if (person < 0).all():
        table.refuse(person < 0, id, "is blank", "Fill in the ids, or check that this is their column.")
    stays = read_stays(table, names, person, follow_up.exit, reader)
    if not len(stays.placed):
        warn(f"{table.name} has no stay with a place, so it makes no contacts. Check the export.")
    return stays


def _by_period(stays: Stays, options: TableOptions, reader: TimeReader) -> bool:
    """Whether any two stays that share a period overlap, as they must for a place to be one total."""
    start, end = stays.start[stays.placed], stays.end[stays.placed]
    times = start if reader.dated else np.append(start, end)
    return options.period == 1 and bool((times == np.floor(times)).all())


def _listed_names(names: str | list[str]) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def _naming_others(persons: Roster, ends: list[str]) -> list[str]:
    """The columns of the people table that are also `ends` of the contacts, and not just their namesakes."""
    table = persons.table
    shared = [name for name in ends if name in table.unique_columns]
    if table.find(persons.column) in ends:  # the contacts are rows of the people table
        return shared
    return [name for name in shared if table.plain_numbers(name) is None and persons.share(table, name) > 0.5]


def _leak(
    networks: list[sparse.csr_array], host: np.ndarray, fields: dict[str, Any], events: EventTimes | None
) -> str | None:
    modelled = modelled_outcome(fields["outcome"], fields["auxiliary"], events)
    onset = None if events is None else events.onset
    return next(filter(None, (warn_of_network_leak(each, host, modelled, onset) for each in networks)), None)


def _require_contacts(listed: bool, views: bool, stays: bool, options: TableOptions) -> None:
    """Refuse options that give no contacts, or that one way of giving them can't honour."""
    made = "stays" if stays else "share" if options.share else None
    if not listed and made is None:
        raise PalsError(f"Give a table of contacts, or make them with {flag('share')} or {flag('stays')}.")
    if options.stay_columns and not stays:
        raise PalsError(
            f"--column (in Python, stay_columns=) is for a table of stays. Give one with {flag('stays')}."
        )
    for option in ("contact_time", "contact_start", "contact_end", "contact_features"):
        if not listed and getattr(options, option):
            raise PalsError(f"{flag(option)} is for a table of contacts, and there is none. Leave it out.")
    for option, given in (("spreaders", views), ("contact_time", options.contact_time)):
        if made is not None and given:
            raise PalsError(
                f"{flag(made)} makes contacts that have no length and name no view, so it can't be used with "
                f"{flag(option)}. List those contacts in the table of contacts instead."
            )


def _for_a_fit(people: Table, options: TableOptions) -> TableOptions:
    """Without the people's features, which the fit reads for itself, or an outcome that is absent."""
    return replace(
        options,
        outcome=options.outcome if options.outcome and people.has(options.outcome) else None,
        features=[],
        spreader_features=[],
        categorical=[name for name in options.categorical or [] if name in (options.contact_features or [])],
    )


def _with_present_tests(table: Table, options: TableOptions, notes: list[str]) -> TableOptions:
    named = columns_named(table, "observed_spreader", options.observed_spreader)
    present = [name for name in named if table.has(name)]
    if present == named:
        return options
    absent = examples(name for name in named if name not in present)
    effect = "only the other tests count" if present else "nobody counts as tested"
    notes.append(f"{table.name} has no column {absent}, so {effect}.")
    return replace(options, observed_spreader=present or None)


def _listed(
    pairs: Pairs,
    rows: Roster,
    persons: Roster,
    reader: TimeReader | None,
    options: TableOptions,
    notes: list[str],
) -> Links:
    """Each row of a table of contacts, with −1 for an end that is unknown. Data with no times have no `reader`."""
    table, ends = pairs.table, [(pairs.source, rows), (pairs.target, persons)]
    source, target = match_rows(table, ends, "contact", options.drop_unknown_contacts, notes)
    if reader is None:
        return Links.undated(source, target)
    start, end = contact_spans(table, options, reader, (source >= 0) & (target >= 0))
    source = np.where(np.isnan(start), -1, source)
    names = options.contact_features or []
    categorical = [*(options.categorical or []), *filter(None, [kind_column(names)])]
    return Links(source, target, start, end, None, read_features(table, names, categorical))


def _roster(table: Table, column: str, hint: str) -> Roster:
    table.find(column, hint)
    if not len(table):
        raise PalsError(f"{table.name} has column names but no rows. Check the export.")
    return Roster(table, column)
