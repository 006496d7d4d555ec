"""The columns of the people table and of the spreader table, as fields of `ContactData`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.columns import default_features, read_features
from pals_pyro._data.leaks import find_leaks, warn_of_leaks
from pals_pyro._data.onsets import outcomes_from
from pals_pyro._data.swabs import fields_from_results
from pals_pyro._data.table_options import TableOptions
from pals_pyro._data.timing import Timing
from pals_pyro._errors import PalsError, warn
from pals_pyro._io.cells import column_key
from pals_pyro._io.table import Table

VIEW = "view"  # the column of the spreader table that holds each row's own id


def describe_people(
    people: Table,
    views: Table | None,
    options: TableOptions,
    notes: list[str],
    timing: Timing | None = None,
    *,
    infer: bool = True,
) -> dict[str, Any]:
    """Features, outcomes, tests, the other columns, and the options with their defaults resolved."""
    spreaders = people if views is None else views
    outcome = (
        _states(people, options.outcome) if timing is None else outcomes_from(people, timing, options, notes)
    )
    auxiliary = _states(people, options.auxiliary) == 1
    tests = columns_of_tests(spreaders, options)
    results = np.column_stack([spreaders.states(name) for name in tests] or [_states(spreaders, None)])
    modelled = np.where(auxiliary, np.nan, outcome)
    delay, of_contacts = None, pd.DataFrame()
    if timing is not None:
        modelled[timing.periods_at_risk == 0] = np.nan
        delay = np.where((modelled == 1) & np.isfinite(timing.onset), timing.periods_at_risk, np.nan)
        of_contacts = timing.links.features.filter(options.contact_features or [])
    categorical = options.categorical or []
    for name in categorical:
        if column_key(name) not in map(column_key, of_contacts):
            (spreaders if spreaders.has(name) else people).find(name)

    def choose(table: Table, names: list[str] | None, barred: list[Any], roles: list[Any]) -> pd.DataFrame:
        if names is None:
            leaks = partial(find_leaks, outcome=modelled, delay=delay) if table is people else None
            return _default_features(
                table, _spellings(table, barred + roles + placing), categorical, leaks, notes
            )
        forbidden = _spellings(table, barred)
        for name, mentions in Counter(map(table.find, names)).items():
            if name in forbidden:
                raise PalsError(f"{name!r} is an id or the outcome, so it can't be a feature. Leave it out.")
            if mentions > 1:
                raise PalsError(f"The features name the column {name!r} twice. List it once.")
        return read_features(table, names, categorical, infer=infer)

    barred = [options.id, options.outcome, options.onset]
    roles = [options.auxiliary, *tests]
    # These stay among the other columns, since folds are often split on a shared one.
    placing = [options.entry, options.exit, *(options.share or [])]
    features = choose(people, options.features, barred, roles)
    if views is not None:
        theirs = choose(views, options.spreader_features, [VIEW, *barred], roles)
    elif options.spreader_features in (None, list(features.columns)):
        theirs = features
    else:
        theirs = choose(people, options.spreader_features, barred, roles)
    if options.features is not None or options.spreader_features is not None:  # defaults have none
        warn_of_leaks(features, theirs if views is None else None, modelled, delay)

    used = _spellings(people, [*barred, *roles, *features.columns])
    coded = [name for frame in (features, theirs, of_contacts) for name in frame.select_dtypes("category")]
    resolved = replace(
        options,
        features=list(features.columns),
        spreader_features=list(theirs.columns),
        categorical=list(dict.fromkeys(coded)),
    )
    return {
        "features": features,
        "spreader_features": theirs,
        "outcome": outcome,
        "auxiliary": auxiliary,
        **fields_from_results(results),
        "extra": people.frame.loc[:, ~people.frame.columns.isin(used)].copy(),
        "_table_options": asdict(resolved),
    }


def columns_of_tests(table: Table, options: TableOptions) -> list[str]:
    """The columns that `observed_spreader` names. Commas part them, unless a column has that very name."""
    names = options.observed_spreader or []
    if isinstance(names, str):
        names = [names] if table.has(names) else [name.strip() for name in names.split(",")]
    if len(set(map(column_key, names))) < len(names):
        raise PalsError(
            "observed_spreader names a column twice, which would count its tests twice. List it once."
        )
    return names


def _states(table: Table, column: str | None) -> np.ndarray:
    return np.full(len(table), np.nan) if column is None else table.states(column)


def _spellings(table: Table, names: list[str | None]) -> list[str]:
    return [table.find(name) for name in names if name is not None and table.has(name)]


def _default_features(
    table: Table,
    taken: list[str],
    categorical: list[str],
    leaks: Callable[[pd.DataFrame], dict[str, str]] | None,
    notes: list[str],
) -> pd.DataFrame:
    names, reasons = default_features(table, taken, _spellings(table, list(categorical)))
    features = read_features(table, names, categorical)
    for name, how in (leaks(features) if leaks else {}).items():
        reasons[name] = "gives away the outcome"
        features = features.drop(columns=name)
        warn(
            f"The column {name!r} gives away the outcome: {how}. It was left out of the features. "
            "If it was known before the outcome, list it in --features (in Python, features=)."
        )
    if reasons:
        listed = [f"{name} ({reason})" for name, reason in reasons.items()]
        more = f" and {len(listed) - 30:,} more" if len(listed) > 30 else ""
        notes.append(f"{table.name}: not used as features: {', '.join(listed[:30])}{more}.")
    return features
