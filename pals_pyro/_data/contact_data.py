"""The container for people, contacts and outcomes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from pals_pyro._data.features.frames import Features, Origin
from pals_pyro._data.inputs.arrays import fields_from_arrays
from pals_pyro._data.inputs.swabs import count_results
from pals_pyro._data.inputs.tables import fields_from_tables
from pals_pyro._data.overview import overview
from pals_pyro._data.table_options import TableOptions
from pals_pyro._data.times.dated_tests import DatedTests
from pals_pyro._data.times.events import EventTimes
from pals_pyro._errors import PalsError, recorded_warnings
from pals_pyro._io.tables import Source
from pals_pyro._io.words import Codes

_OF_OUTCOMES = ("people with a modelled outcome", "cases among them", "auxiliary people")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContactData:
    """People, who can expose whom, and who got infected.

    Build one with `from_tables`, `from_networkx` or `from_arrays`. There are N people and M spreader rows.
    A spreader row describes a person as a possible spreader; in the simple case each person has one.

    Attributes
    ----------
    ids : pandas.Index, shape (N,)
    features : pandas.DataFrame or sparse features, N rows
        People as someone at risk, before encoding.
    spreader_features : pandas.DataFrame or sparse features, M rows
    contacts : scipy.sparse.csr_array, shape (N, M)
        1 where spreader row j can expose person i.
    contact_time : numpy.ndarray or None
        The length of each contact, in row-major order of `contacts`.
    outcome : numpy.ndarray, shape (N,)
        0, 1, or NaN for unknown. With onsets, 1 means ill by the end of follow-up.
    auxiliary : numpy.ndarray of bool, shape (N,)
        People whose outcome is not modelled, even where it is recorded.
    observed_spreader : numpy.ndarray, shape (M,)
        0, 1, or NaN for untested. Of several tests, 1 if any is positive; a fit reads them all.
    spreader_ids : pandas.Index, shape (M,)
    spreader_person : numpy.ndarray of int, shape (M,), or None
        The position in `ids` of each row's person. None if each row is a separate person outside `ids`.
    extra : pandas.DataFrame, N rows
        The other columns of the people table, such as a household or a date to split on.
    notes : tuple of str
        What was merged, dropped or left out, and then the warnings that reading gave.
    """

    ids: pd.Index
    features: Features
    spreader_features: Features
    contacts: sparse.csr_array
    contact_time: np.ndarray | None
    outcome: np.ndarray
    auxiliary: np.ndarray
    observed_spreader: np.ndarray
    spreader_ids: pd.Index
    spreader_person: np.ndarray | None
    extra: pd.DataFrame
    notes: tuple[str, ...] = ()
    _table_options: dict[str, Any] = field(default_factory=dict)
    _events: EventTimes | None = None
    _repeat_tests: np.ndarray | None = None  # (M, 2), negatives and positives besides `observed_spreader`
    _origins: tuple[Origin | None, Origin | None] = (None, None)  # of the features and the spreader features
    _network_leak: str | None = None  # how the contacts give away the outcome
    _contact_sources: tuple[str, ...] = ()  # each table, shared column or set of stays, described
    _files: tuple[str, ...] = ()  # the tables, as the notes name them
    _warnings: tuple[str, ...] = ()  # those of `notes` that are warnings

    @classmethod
    def from_tables(
        cls,
        people: Source,
        contacts: Source | None = None,
        outcome: str | None = None,
        *,
        id: str = "id",
        source: str | Sequence[str] = "source",
        target: str | Sequence[str] = "target",
        directed: bool = False,
        features: Sequence[str] | None = None,
        spreader_features: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        auxiliary: str | None = None,
        observed_spreader: str | Sequence[str] | None = None,
        contact_time: str | None = None,
        spreaders: Source | None = None,
        drop_unknown_contacts: bool = False,
        encoding: str | None = None,
        decimal: str | None = None,
        share: Sequence[str | Sequence[str]] | None = None,
        stays: Source | None = None,
        stay_columns: Mapping[str, str | Sequence[str] | None] | None = None,
        onset: str | None = None,
        entry: str | None = None,
        exit: str | None = None,
        period: float | None = None,
        contact_start: str | None = None,
        contact_end: str | None = None,
        contact_features: Sequence[str] | None = None,
        date_order: str | None = None,
        missing: Codes | None = None,
        yes: Codes | None = None,
        no: Codes | None = None,
        tests: Source | None = None,
        test_columns: Mapping[str, str | None] | None = None,
    ) -> ContactData:
        """Build from a table of people and a table of contacts. People keep the order of their rows.

        Parameters
        ----------
        people, contacts : path or data frame
            CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or GraphML, or a pandas, Polars or Arrow table.
            "study.xlsx#Ward 3" names a sheet. `contacts` may be a list of pairs, rows of nominations, a sensor log
            or a matrix with ids along its sides. With `share` or `stays`, it may be left out.
        outcome : str, optional
            The column of 0/1, yes/no, true/false or positive/negative. Blank or NA means unknown.
        id, source, target : str
            The column of ids in `people`, and the two in `contacts`. One of those two may be a list of columns.
        directed : bool
            Whether only `source` can expose `target`. By default each can expose the other.
        features : sequence of str, optional
            By default each column with no other role, except ids, dates, free text and columns that give away
            the outcome. `notes` lists what was left out.
        spreader_features : sequence of str, optional
            By default `features`, or the columns of `spreaders`.
        categorical : sequence of str, optional
            Features to read as categories whatever they look like, such as ward numbers.
        auxiliary : str, optional
            The column that is 1 or yes for people whose outcome is not modelled.
        observed_spreader : str or sequence of str, optional
            The column of test results, blank for untested; or a column for each of several tests. They are in
            `spreaders` if that is given.
        contact_time : str, optional
            The column of `contacts` with each contact's length. Repeated rows add up, and 0 is no contact.
        spreaders : path or pandas.DataFrame, optional
            Spreader rows, where a person has several: "view" is the row's id and `id` its person.
            `source` then names a view, and contacts are directed.
        drop_unknown_contacts : bool
            Drop, rather than refuse, contacts, stays and tests with an id that is blank or not in `people`.
        encoding : str, optional
            For text files that are neither UTF-8 nor UTF-16.
        decimal : {"point", "comma"}, optional
            The decimal mark, for files in which a number like 1,234 leaves it open.
        share : sequence of str, optional
            Columns of `people`, such as the household. People with the same value are contacts, and the column
            is their kind. A blank is never shared. In ``[("site", "household"), "class"]``, the first two columns
            name one group, for households that are numbered afresh in each site.
        stays : path or pandas.DataFrame, optional
            A table of `id`, "place", "start" and "end". Stays that overlap in one place are contacts. One with
            no end lasts until the person's next stay or exit. A column "ward" tells apart places of the same name.
        stay_columns : mapping, optional
            Your names for those columns, such as ``{"place": ("ward", "bay"), "start": "intime"}``. The ward or the
            end may be None, to do without it.
        onset : str, optional
            The column that says when each case fell ill, as a date, a week or a number, and is blank for the others.
            "Unknown" marks a case with no onset. With this column, PALS takes one period at a time, and `outcome` may
            be left out.
        entry, exit : str, optional
            People are at risk from the period after `entry` until onset or `exit`. By default those are the
            first and last onsets in the data. Where each household was enrolled by an index case, give
            ``entry="first-onset"``: each connected group is then followed from its own first onset. To say what the
            groups are, add their column, as in "first-onset:household".
        period : float, optional
            The length of a period, in days or in the unit of the numbers. By default 1, or 7 for weeks like 2024-W05.
        contact_start, contact_end : str, optional
            The columns of `contacts` that date it. A blank is open. With a start alone, it ends as it starts.
        contact_features : sequence of str, optional
            Columns of `contacts` that change how well it transmits. One named "kind" is reported by kind.
        date_order : {"dmy", "mdy"}, optional
            For dates like 01/02/2024.
        missing, yes, no : code, list of codes, or mapping from columns to codes, optional
            Your own codes for unknown, yes and no, such as ``missing=[-99, "age=999"]`` or ``no={"cough": 2}``.
        tests : path or pandas.DataFrame, optional
            A table of `id`, "time", "result" and optionally "kind", for the states that change. Carriage needs no
            outcome or onset. People are followed during their stays, or else from `entry` to `exit`.
        test_columns : mapping, optional
            Your names for those columns, such as ``{"time": "collected", "kind": "specimen"}``.
        """
        return cls._read(
            fields_from_tables, people, contacts, spreaders, stays, TableOptions.among(locals()), tests
        )

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        outcome: str | None = None,
        *,
        features: Sequence[str] | None = None,
        spreader_features: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        auxiliary: str | None = None,
        observed_spreader: str | Sequence[str] | None = None,
        contact_time: str | None = None,
        missing: Codes | None = None,
        yes: Codes | None = None,
        no: Codes | None = None,
    ) -> ContactData:
        """Build from a NetworkX graph. Node labels become the ids, and parallel edges are merged.

        Parameters
        ----------
        graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
            A directed edge u → v means that u can expose v.
        outcome, features, spreader_features, categorical, auxiliary, observed_spreader : optional
            Node attributes, read as `from_tables` reads columns. An absent attribute is unknown.
        contact_time : str, optional
            The edge attribute with each contact's length.
        missing, yes, no : optional
            Your own codes, as for `from_tables`.
        """
        from pals_pyro._data.inputs.graphs import fields_from_graph  # NetworkX is slow to import

        return cls._read(fields_from_graph, graph, TableOptions.among(locals()))

    @classmethod
    def from_arrays(
        cls,
        features: Any,
        contacts: Any,
        outcome: ArrayLike | None = None,
        spreader_features: Any = None,
        observed_spreader: ArrayLike | None = None,
        *,
        auxiliary: ArrayLike | None = None,
        spreader_person: ArrayLike | None = None,
        contact_time: Any = None,
        ids: Sequence[Any] | None = None,
        feature_names: Sequence[str] | None = None,
        spreader_feature_names: Sequence[str] | None = None,
    ) -> ContactData:
        """Build from dense or sparse arrays. NaN means unknown. Pass no intercept column.

        Data frames and series are matched by their labels to the index of `features`, or to `ids`. Arrays are matched
        by position. `contacts` is the transpose of a directed graph's adjacency matrix.

        Parameters
        ----------
        features : array, sparse matrix or data frame, shape (N, D)
        contacts : array or sparse matrix, shape (N, M)
            Nonzero where spreader row j can expose person i.
        outcome : array, shape (N,), optional
        spreader_features : array, sparse matrix or data frame, shape (M, K), optional
            By default `features`.
        observed_spreader : array, shape (M,), or (M, k) for up to k tests each, optional
        auxiliary : array of bool, shape (N,), optional
        spreader_person : array of int, shape (M,), optional
            The person whom each spreader row describes. By default row i is person i if M equals N.
        contact_time : array or sparse matrix, shape (N, M), optional
            The length of each contact, for the `any` rule.
        ids : sequence, shape (N,), optional
        feature_names, spreader_feature_names : sequence of str, optional
        """
        arrays = dict(locals())
        del arrays["cls"]
        return cls._read(fields_from_arrays, **arrays)

    @classmethod
    def _read(cls, read: Callable[..., dict[str, Any]], *inputs: Any, **options: Any) -> ContactData:
        """Build from the fields that `read` gives, with its warnings kept after the notes."""
        with recorded_warnings() as record:
            fields = read(*inputs, **options)
        warnings = tuple(dict.fromkeys(record))
        fields["notes"] = (*fields.get("notes", ()), *warnings)
        return cls(**fields, _warnings=warnings)

    @property
    def n_people(self) -> int:
        return self.contacts.shape[0]

    @property
    def n_contacts(self) -> int:
        """The number of (person, spreader row) pairs. An undirected contact counts twice."""
        return self.contacts.nnz

    @property
    def modelled(self) -> np.ndarray:
        """Which people a fit learns from: those with a known outcome who are not auxiliary. Shape (N,).

        With onsets, they also need a period at risk, and a case needs an onset.
        """
        known = ~np.isnan(self.outcome) & ~self.auxiliary
        if (events := self._events) is None:
            return known
        return known & (events.periods_at_risk > 0) & ((self.outcome == 0) | np.isfinite(events.onset))

    def hide(self, *, outcomes: ArrayLike | None = None, tests: ArrayLike | None = None) -> ContactData:
        """A copy in which some outcomes or observed spreader states are unknown. The network is unchanged.

        Parameters
        ----------
        outcomes : array of bool, shape (N,), optional
            Their onsets are hidden too.
        tests : array of bool, shape (M,), optional
        """
        outcome = _blank(self.outcome, outcomes, "outcomes")
        results = _blank(self.observed_spreader, tests, "tests")
        events = self._events and self._events.without_onsets(np.isnan(outcome))
        if events is not None and (dated := events.tests) is not None:
            events = replace(events, tests=dated.take(~np.isnan(results[dated.person])))
        return replace(self, outcome=outcome, observed_spreader=results, _events=events)

    def summary(self) -> pd.Series:
        """Counts that describe the data."""
        degree = np.diff(self.contacts.indptr)
        counts = {
            "people": self.n_people,
            "people with a modelled outcome": self.modelled.sum(),
            "cases among them": self.outcome[self.modelled].sum(),
            "auxiliary people": self.auxiliary.sum(),
            "contacts (one per direction)": self.n_contacts,
            "people with no contacts": (degree == 0).sum(),
            "most contacts of one person": degree.max(),
            "features": self.features.shape[1],
            "spreader features": self.spreader_features.shape[1],
            "tested spreader rows": (~np.isnan(self.observed_spreader)).sum(),
            "positive tests": count_tests(self)[:, 1].sum(),
        }
        if self._repeat_tests is not None:
            counts["negative tests"] = count_tests(self)[:, 0].sum()
        if (events := self._events) is not None and events.tests is not None:
            counts = {name: n for name, n in counts.items() if n or name not in _OF_OUTCOMES}
            counts |= {"periods": events.period_of(events.end) + 1}
        elif events is not None:
            counts |= {
                "cases who are only sources": (
                    np.isfinite(events.onset) & ~(self.modelled & (self.outcome == 1))
                ).sum(),
                "cases with no onset": (np.isinf(events.onset) & (self.outcome == 1)).sum(),
                "periods": events.period_of(events.end),
                "person-periods at risk": events.periods_at_risk[self.modelled].sum(),
            }
        return pd.Series(counts, name="count").astype(int)

    def __str__(self) -> str:
        """What was read: the times, the contacts, the cases, and who was set aside."""
        contacts = self._contact_sources or [f"{self.n_contacts:,}, counting each direction"]
        return "\n".join(overview(self.outcome, self.auxiliary, self.modelled, self._events, contacts))

    def __repr__(self) -> str:
        seen = f"{int(self.outcome[self.modelled].sum()):,} cases in {int(self.modelled.sum()):,} outcomes"
        if tests := dated_tests(self):
            seen = f"{tests.positive.sum():,} positive among {len(tests.positive):,} dated tests"
        return (
            f"ContactData({self.n_people:,} people, {self.n_contacts:,} contacts, {seen}, "
            f"{self.features.shape[1]} features, {self.spreader_features.shape[1]} spreader features"
            f"{'' if self._events is None or tests else ', with onsets'})"
        )


def warnings_of(data: ContactData) -> tuple[str, ...]:
    """Those that were given as `data` were read."""
    return data._warnings  # noqa: SLF001


def without_folders(data: ContactData, notes: Iterable[str]) -> tuple[str, ...]:
    """For what is passed on to others: a path can name a user or a patient."""
    for name in sorted(data._files, key=len, reverse=True):  # noqa: SLF001
        notes = [note.replace(name, PurePath(name).name) for note in notes]
    return tuple(notes)


def table_options(data: ContactData) -> dict[str, Any]:
    """The `from_tables` options that read new files as `data` were read. Empty if they came from no tables."""
    return data._table_options  # noqa: SLF001


def origins_of(data: ContactData) -> tuple[Origin | None, Origin | None]:
    """The tables that the features and the spreader features were read from, if they were."""
    return data._origins  # noqa: SLF001


def network_leak(data: ContactData) -> str | None:
    """How the contacts gave away the outcome when they were read, if they did."""
    return data._network_leak  # noqa: SLF001


def count_tests(data: ContactData) -> np.ndarray:
    """How many of each spreader row's tests were negative, and how many positive. Shape (M, 2)."""
    counts, repeats = count_results(data.observed_spreader[:, None]), data._repeat_tests  # noqa: SLF001
    return counts if repeats is None else counts + repeats * counts.any(axis=1, keepdims=True)


def events_of(data: ContactData) -> EventTimes | None:
    """When people fell ill and met, if `data` have onsets or dated tests."""
    return data._events  # noqa: SLF001


def dated_tests(data: ContactData) -> DatedTests | None:
    return None if (events := events_of(data)) is None else events.tests


def with_events(data: ContactData, events: EventTimes) -> ContactData:
    return replace(data, _events=events)


def until(data: ContactData, time: float) -> ContactData:
    """What was on record at `time`: whoever fell ill later is still well."""
    events = events_of(data)
    assert events is not None
    outcome = np.where(np.isfinite(events.onset) & (events.onset > time), 0.0, data.outcome)
    return replace(data, outcome=outcome, _events=events.until(time))


def _blank(values: np.ndarray, mask: ArrayLike | None, name: str) -> np.ndarray:
    if mask is None:
        return values
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != values.shape:
        raise PalsError(
            f"{name} must be {len(values)} true/false values, not {mask.dtype} of shape {mask.shape}."
        )
    return np.where(mask, np.nan, values)
