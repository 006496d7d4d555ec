"""The table of dated tests: who was tested when, with what, and with which result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pals_pyro._data.contacts.matching import match_rows
from pals_pyro._data.features.columns import spelling
from pals_pyro._data.inputs.roster import Roster
from pals_pyro._data.table_options import TEST_COLUMNS, TableOptions
from pals_pyro._data.times.reader import TimeReader
from pals_pyro._errors import PalsError, count
from pals_pyro._io.table import Table

_NO_KIND = "unknown"


@dataclass(frozen=True, eq=False)
class DatedTests:
    """One value for each test."""

    person: np.ndarray
    time: np.ndarray
    positive: np.ndarray
    kind: np.ndarray  # its name, or "" if the table gives no kinds
    row: np.ndarray  # its position in the table

    def take(self, rows: np.ndarray) -> DatedTests:
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    def counts(self, n_people: int) -> np.ndarray:
        """How many of each person's tests were negative, and how many positive. Shape (N, 2)."""
        return np.bincount(2 * self.person + self.positive, minlength=2 * n_people).reshape(-1, 2)

    def extent(self, n_people: int) -> np.ndarray:
        """The times of each person's first and last tests, or NaN. Shape (2, N)."""
        by_person = pd.Series(self.time).groupby(self.person).agg(["min", "max"])
        return by_person.reindex(range(n_people)).to_numpy().T


def columns_of_tests(table: Table, options: TableOptions) -> dict[str, str]:
    """The table's own name for each column. It need have no kind."""
    time = "date" if table.has("date") and not table.has("time") else "time"
    usual = {"id": options.id, "time": time, "result": "result"} | (
        {"kind": "kind"} if table.has("kind") else {}
    )
    hint = (
        f"A table of tests has the columns {options.id}, {', '.join(TEST_COLUMNS[1:3])} and optionally kind. "
        "Say which is which with --column {}=NAME (in Python, test_columns=)."
    )
    names = usual | (options.test_columns or {})
    return {ours: table.find(name, hint.replace("{}", ours)) for ours, name in names.items() if name}


def read_tests(
    table: Table, persons: Roster, options: TableOptions, reader: TimeReader, notes: list[str]
) -> DatedTests:
    """The tests that have a person, a time and a result. Rows that are alike in every column count once."""
    names = columns_of_tests(table, options)
    (person,) = match_rows(table, [(names["id"], persons)], "test", options.drop_unknown_contacts, notes)
    time, result = reader.times(table, names["time"]).values, table.states(names["result"])
    kind = _kinds(table, names.get("kind"))

    unread = (person >= 0) & np.isnan(result)
    table.note(
        unread,
        f"{count(unread.sum(), 'test')} with no result{table.quote(unread, names['result'])}, left out",
    )
    undated = (person >= 0) & ~unread & np.isnan(time)
    fix = "They were left out, which hides what they found. Say when each was taken."
    table.doubt(undated, names["time"], f"is blank or unknown for {count(undated.sum(), 'test')}", fix)
    used = (person >= 0) & ~unread & ~undated
    if not used.any():
        raise PalsError(f"{table.name} has no test with an id, a time and a result. Check the export.")

    swabs = pd.DataFrame({"person": person, "time": time, "kind": kind})
    repeated = used & swabs.assign(result=result).duplicated().to_numpy()
    what = "counted once. If they are separate swabs, give each a kind"
    table.note(repeated, f"{count(repeated.sum(), 'repeated test')}, {what}")
    used &= ~repeated
    disagree = np.zeros(len(table), bool)
    disagree[used] = swabs[used].duplicated(keep=False)
    table.note(disagree, "tests of one person, time and kind that disagree. Both count")
    return DatedTests(person.astype(np.int64), time, result == 1, kind, np.arange(len(table))).take(used)


def _kinds(table: Table, column: str | None) -> np.ndarray:
    """Spellings that differ only in letter case, spacing or end punctuation are one kind."""
    if column is None or (names := pd.Series(table.names(column), dtype=object)).isna().all():
        return np.full(len(table), "", object)
    names = names.fillna(_NO_KIND)
    return names.groupby(names.map(spelling)).transform("first").to_numpy(object)
