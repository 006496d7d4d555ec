"""What was known of an admission by the end of a given day, as 0/1 features."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.features.frames import SparseFeatures
from pals_pyro._studies.hospital.records import OPEN, Records, as_key

_QUINTILES = (0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True, eq=False)
class Fact:
    """Something true of the admissions `who` from the day `since` to the day before `until`."""

    name: str
    who: np.ndarray
    since: np.ndarray
    until: np.ndarray | int = OPEN
    value: np.ndarray | None = None  # for a measurement


@dataclass(frozen=True, eq=False)
class Column:
    """The views in which a fact shows, before any binning."""

    name: str
    views: np.ndarray
    value: np.ndarray | None


def list_facts(records: Records) -> list[Fact]:
    """Everything that a view can show, each dated so that a cut-off can leave it out."""
    admissions, rooms = records.admissions, records.rooms
    everyone = pd.DataFrame({"who": np.arange(len(admissions)), "day": admissions["admitted"]})
    facts: list[Fact] = []
    for name, trait in records.traits.items():
        if pd.api.types.is_numeric_dtype(trait):
            facts += _latest("", everyone.assign(name=name, time=0, value=trait))
        else:
            facts += _ever(f"{name}=", everyone.assign(name=trait))
    earlier = admissions.sort_values(["admitted", "discharged", "id"]).groupby("patient").cumcount()
    facts += _latest("", everyone.assign(name="earlier_admissions", time=0, value=earlier))

    positives = records.tests[records.tests["result"] == 1]
    visits = everyone.assign(patient=admissions["patient"], order=earlier)
    pairs = visits.merge(
        positives.merge(visits.drop(columns="day"), on="who"), on="patient", suffixes=("", "_test")
    )
    pairs = pairs[pairs["order_test"] < pairs["order"]]
    facts += _ever("", pairs.assign(name="earlier_positive", day=pairs["day_test"]))

    facts += _ever("ward:", rooms.assign(name=rooms["ward"], day=rooms["start"]))
    facts += _ever("drug:", records.drugs)
    facts += _ever("event:", records.events)
    facts += _latest("lab:", records.labs)
    return facts


def _ever(prefix: str, table: pd.DataFrame) -> Iterator[Fact]:
    first = table.groupby(["name", "who"], as_index=False, observed=True)["day"].min()
    for name, rows in first.groupby("name", observed=True):
        yield Fact(f"{prefix}{name}", rows["who"].to_numpy(), rows["day"].to_numpy())


def _latest(prefix: str, table: pd.DataFrame) -> Iterator[Fact]:
    # Values with the same time stamp are averaged, so that the order of rows doesn't matter.
    known = table[table["value"].notna()]
    values = known.groupby(["name", "who", "day", "time"], as_index=False, observed=True)["value"].mean()
    for name, rows in values.groupby("name", observed=True):
        who, day = rows["who"].to_numpy(), rows["day"].to_numpy()
        until = np.where(np.append(who[1:] == who[:-1], False), np.roll(day, -1), OPEN)
        yield Fact(f"{prefix}{name}", who, day, until, rows["value"].to_numpy())


def cut_views(
    facts: list[Fact], who: np.ndarray, day: np.ndarray, without: Collection[str] = ()
) -> list[Column]:
    """The views of admissions `who` at the end of `day`. The pairs must be sorted, by `who` first."""
    keys = as_key(who, day)
    columns = []
    for fact in facts:
        if fact.name not in without:
            first = np.searchsorted(keys, as_key(fact.who, fact.since))
            k, views = expand(first, np.searchsorted(keys, as_key(fact.who, np.asarray(fact.until))))
            columns.append(Column(fact.name, views, None if fact.value is None else fact.value[k]))
    return columns


def binary_features(
    columns: list[Column], who: np.ndarray, training: np.ndarray, min_count: int
) -> SparseFeatures:
    """One 0/1 column per fact, or per quintile of a measurement. Only `training` views shape the columns."""
    kept: dict[str, np.ndarray] = {}
    for column in columns:
        for name, views in _bins(column, training):
            if len(np.unique(who[views[training[views]]])) >= min_count:
                kept[name] = views
    rows = np.concatenate([np.zeros(0, dtype=np.int64), *kept.values()]).astype(np.int32)
    starts = np.cumsum([0, *map(len, kept.values())])
    matrix = sparse.csc_array((np.ones(len(rows)), rows, starts), shape=(len(who), len(kept)))
    return SparseFeatures(matrix.tocsr(), pd.Index(list(kept), dtype=str))


def _bins(column: Column, training: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if column.value is None:
        yield column.name, column.views
        return
    seen = column.value[training[column.views]].astype(float)
    below_top = seen[seen < seen.max(initial=-np.inf)]
    if not len(below_top):
        return
    # Ties can put every quintile at the top value, as in a flag that is 1 for most people.
    edges = np.unique(np.minimum(np.quantile(seen, _QUINTILES, method="lower"), below_top.max()))
    text = [f"{edge:.12g}" for edge in edges]
    labels = [f"<={text[0]}", *(f"={low}..{high}" for low, high in pairwise(text)), f">{text[-1]}"]
    bins = np.searchsorted(edges, column.value)
    for k, label in enumerate(labels):
        yield column.name + label, column.views[bins == k]
