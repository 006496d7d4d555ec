"""The columns of the people table and of the spreader table, as fields of `ContactData`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.checks.codes import warn_of_codes
from pals_pyro._data.checks.leaks import find_leaks, modelled_outcome, warn_of_leaks
from pals_pyro._data.contacts.groups import group_columns
from pals_pyro._data.features.columns import read_features
from pals_pyro._data.features.defaults import default_features
from pals_pyro._data.features.frames import Origin
from pals_pyro._data.inputs.swabs import count_results, fields_from_counts, overall_result
from pals_pyro._data.table_options import TableOptions, columns_named
from pals_pyro._data.times.events import EventTimes
from pals_pyro._data.times.follow_up import FollowUp
from pals_pyro._data.times.onsets import outcomes_from
from pals_pyro._errors import PalsError, warn
from pals_pyro._io.cells import column_key
from pals_pyro._io.table import Table

VIEW = "view"  # the column of the spreader table that holds each row's own id


def describe_people(
    people: Table,
    views: Table | None,
    options: TableOptions,
    notes: list[str],
    follow_up: FollowUp | None = None,
    events: EventTimes | None = None,
    ends: Sequence[str] = (),
) -> dict[str, Any]:
    """Features, outcomes, tests, the other columns, and the options with their defaults resolved.

    `ends` are the columns of `people` that name other people.
    """
    spreaders = people if views is None else views
    auxiliary = _states(people, options.auxiliary) == 1
    if follow_up is None or events is None or options.onset is None:
        outcome = _states(people, options.outcome)
    else:
        outcome, auxiliary = outcomes_from(follow_up, events), auxiliary | follow_up.unfollowed
    tests = columns_named(spreaders, "observed_spreader", options.observed_spreader)
    results = np.column_stack([spreaders.states(name) for name in tests] or [_states(spreaders, None)])
    counts, modelled = count_results(results), modelled_outcome(outcome, auxiliary, events)
    delay, of_contacts = None, pd.DataFrame()
    if events is not None:
        delay = np.where((modelled == 1) & np.isfinite(events.onset), events.periods_at_risk, np.nan)
        of_contacts = events.links.features.filter(options.contact_features or [])
        if events.tests is not None:  # their results are what a feature could give away
            counts = events.tests.counts(len(people))
            modelled = overall_result(counts)
    categorical = options.categorical or []
    for name in categorical:
        if column_key(name) not in map(column_key, of_contacts):
            (spreaders if spreaders.has(name) else people).find(name)

    # Data with no outcome are for a fit to score, which judges their features by its own.
    to_learn_from = not np.isnan(modelled).all()

    def choose(table: Table, names: list[str] | None, barred: list[Any], roles: list[Any]) -> pd.DataFrame:
        if names is None:
            taken = _spellings(table, barred + roles + placing)
            features, reasons, faults = default_features(
                table, [*taken, *ends], _spellings(table, categorical)
            )
            for fault in faults if to_learn_from else []:
                warn(fault)
            reasons |= {name: "names contacts" for name in ends if table is people and name not in taken}
            leaks = find_leaks(features, modelled, delay) if table is people else {}
            return _without(features, leaks, reasons, table.name, notes)
        forbidden = _spellings(table, barred)
        for name, mentions in Counter(map(table.find, names)).items():
            if name in forbidden:
                raise PalsError(f"{name!r} is an id or the outcome, so it can't be a feature. Leave it out.")
            if mentions > 1:
                raise PalsError(f"The features name the column {name!r} twice. List it once.")
        return read_features(table, names, categorical)

    barred = [options.id, options.outcome, options.onset]
    roles = [options.auxiliary, *tests]
    # These stay among the other columns, since folds are often split on a shared one.
    placing = [
        options.entry,
        options.exit,
        *(group_columns(people, each)[-1] for each in options.share or []),
    ]
    features = choose(people, options.features, barred, roles)
    if views is not None:
        spreader_features = choose(views, options.spreader_features, [VIEW, *barred], roles)
    elif options.spreader_features in (None, list(features.columns)):
        spreader_features = features
    else:
        spreader_features = choose(people, options.spreader_features, barred, roles)
    leaks = []
    if options.features is not None or options.spreader_features is not None:  # defaults have none
        leaks = warn_of_leaks(features, spreader_features if views is None else None, modelled, delay)

    used = _spellings(people, [*barred, *roles, *features.columns])
    coded = [
        name
        for frame in (features, spreader_features, of_contacts)
        for name in frame.select_dtypes("category")
    ]
    own = Origin(people, features)
    origins = own, own if spreader_features is features else Origin(spreaders, spreader_features)
    for origin in dict.fromkeys(origins) if to_learn_from else []:
        for name, values in origin.features.select_dtypes("number").items():
            if name not in origin.yes_or_no and name not in leaks:
                warn_of_codes(origin.table, name, values.to_numpy())
    resolved = replace(
        options,
        features=list(features.columns),
        spreader_features=list(spreader_features.columns),
        categorical=list(dict.fromkeys(coded)),
        yes={name: [] for origin in origins for name in origin.yes_or_no} | (options.yes or {}),
    )
    return {
        "features": features,
        "spreader_features": spreader_features,
        "outcome": outcome,
        "auxiliary": auxiliary,
        **fields_from_counts(counts),
        "extra": people.frame.loc[:, ~people.frame.columns.isin(used)].copy(),
        "_table_options": asdict(resolved),
        "_origins": origins,
    }


def _states(table: Table, column: str | None) -> np.ndarray:
    return np.full(len(table), np.nan) if column is None else table.states(column)


def _spellings(table: Table, names: Sequence[str | None]) -> list[str]:
    return [table.find(name) for name in names if name is not None and table.has(name)]


def _without(
    features: pd.DataFrame, leaks: dict[str, str], reasons: dict[str, str], table: str, notes: list[str]
) -> pd.DataFrame:
    """Default features without their `leaks`, and a note of every column that is left out."""
    for name, how in leaks.items():
        reasons[name] = "gives away the outcome"
        features = features.drop(columns=name)
        warn(
            f"The column {name!r} gives away the outcome: {how}. It was left out of the features. "
            "If it was known before the outcome, list it in --features (in Python, features=)."
        )
    if reasons:
        listed = [f"{name} ({reason})" for name, reason in reasons.items()]
        more = f" and {len(listed) - 30:,} more" if len(listed) > 30 else ""
        notes.append(f"{table}: not used as features: {', '.join(listed[:30])}{more}.")
    return features
