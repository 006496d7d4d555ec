"""Read a hospital's tables into `Records`, and refuse by row what can't be true."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pals_pyro._data.checks.codes import warn_of_codes
from pals_pyro._data.checks.groups import check_groups
from pals_pyro._data.contacts.groups import Grouping, group_columns, lower_case
from pals_pyro._data.contacts.stays import read_stays
from pals_pyro._data.times.axis import evening
from pals_pyro._data.times.reader import TimeReader, Times
from pals_pyro._errors import PalsError, count, examples, require_choice
from pals_pyro._io.tables import Source, read_table
from pals_pyro._io.words import Words
from pals_pyro._studies.hospital.records import OPEN, Records

COLUMNS = {
    "admissions": ("admission", "admitted", "discharged", "patient", "age", "sex"),
    "rooms": ("admission", "room", "start", "end", "ward"),
    "drugs": ("admission", "date", "drug", "nurse"),
    "events": ("admission", "date", "event"),
    "labs": ("admission", "date", "lab", "value"),
    "tests": ("admission", "date", "result"),
}
_LONGEST_STAY = 3650  # days; longer is a typing error, or a placeholder such as 9999-12-31
_SILENCE = 30  # days without a record after which an open admission looks like a lost discharge date


@dataclass(frozen=True)
class Conventions:
    """How the user's tables are written."""

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    words: Words = field(default_factory=Words)


class _DayReader(TimeReader):
    """A cohort counts whole days, so whatever ends lasts until that evening."""

    def as_end(self, times: np.ndarray) -> np.ndarray:
        return evening(np.floor(times))


class _Sheet:
    """A table whose columns go by the names in `COLUMNS`."""

    def __init__(self, label: str, source: Source | None, style: Conventions) -> None:
        self.label, self.order = label, style.date_order
        self.reader = _DayReader(style.date_order, dated=True)
        renamed = style.columns
        self.names = {c: renamed.get(f"{label}.{c}", renamed.get(c, c)) or "" for c in COLUMNS[label]}
        expected = [name for name in self.names.values() if name]
        self.table = read_table(
            pd.DataFrame(columns=expected) if source is None else source,
            label=label,
            encoding=style.encoding,
            decimal=style.decimal,
            words=style.words,
            expect=expected,
        )
        self.notes = self.table.notes
        lost = ~self.has_id("admission")
        self.note(lost, f"no admission, so {count(lost.sum(), 'row')} left out")
        if lost.any() and lost.mean() > 0.5:
            fix = "That is most rows, and they were left out. Check that this is the column of admissions."
            (self.table.refuse if lost.all() else self.table.doubt)(
                lost, self.find("admission"), "is blank", fix
            )
        self.table = self.table.take(np.flatnonzero(~lost))

    def has_id(self, column: str) -> np.ndarray:
        """Where a column of ids is known. A code such as 999 that is named for every column can still be an id."""
        return replace(self.table, words=self.table.words.for_single_columns()).filled(self.find(column))

    def has(self, column: str) -> bool:
        # A column that the user named must be there: `find` then says so. An empty name says to do without.
        return self.table.has(column) if self.names[column] == column else bool(self.names[column])

    def find(self, column: str) -> str:
        return self.table.find(self.names[column], self.hint(column))

    def hint(self, column: str) -> str:
        return f"Say which it is with --column {self.label}.{column}=NAME (in Python, columns=)."

    def refuse(self, mask: np.ndarray, column: str, problem: str, fix: str) -> None:
        if mask.any():
            self.table.refuse(mask, self.find(column), problem, fix)

    def note(self, mask: np.ndarray, what: str) -> None:
        self.table.note(mask, what)

    def keys(self, column: str) -> pd.Categorical:
        """Names in lower case, so that HEPARIN and Heparin agree; missing if unknown or absent."""
        if not self.has(column):
            return pd.Categorical(np.full(len(self.table), None))
        name = self.find(column)
        self.table.distinct_ids(name, allow_blank=True)  # which refuses codes that a float has rounded
        if column == "nurse":  # equal values make contacts
            nurses = Grouping.read(self.table, name, ignore_case=True)
            check_groups(nurses, nurses.sizes)
            return nurses.parts[0]
        names = self.table.names(name, as_category=self.label == "admissions")
        if column == "lab":  # Na is sodium
            is_sodium = pd.Series(self.table.text(name), dtype=object).isin(["Na", "NA", "na"]).to_numpy()
            names = pd.Categorical(np.where(is_sodium, "na", names.astype(object)))
        return lower_case(names)

    def names_in(self, column: str) -> pd.Categorical:
        """As `keys`, for a column that must be there."""
        self.find(column)
        names = self.keys(column)
        self.note(names.isna(), f"no {column}, so none is counted")
        return names

    def times(self, column: str) -> np.ndarray:
        times = self.table.dates(self.find(column), self.order)
        self.refuse(np.isnat(times), column, "is blank or unknown", "Fill in the date, or delete the row.")
        return times

    def who(self, admissions: pd.DataFrame) -> np.ndarray:
        who = pd.Index(admissions["id"]).get_indexer(self.table.ids(self.find("admission")))
        fix = "Add them to the admissions table, or delete these rows."
        self.refuse(who < 0, "admission", "names unknown admissions", fix)
        return who

    def dated(self, admissions: pd.DataFrame) -> pd.DataFrame:
        times = self.times("date")
        return pd.DataFrame({"who": self.who(admissions), "day": _days(times), "time": times})


def read_records(
    sources: Mapping[str, Source | None], style: Conventions, *, features: Sequence[str], need_age: bool
) -> Records:
    """Read and check every table. `features` names more columns of admissions to use."""
    known = [name for label, columns in COLUMNS.items() for c in columns for name in (c, f"{label}.{c}")]
    for name in style.columns:
        require_choice("column to rename", name, known)
    sheets = {label: _Sheet(label, sources.get(label), style) for label in COLUMNS}
    style.words.require_columns([name for sheet in sheets.values() for name in sheet.table.columns])
    admissions = _admissions(sheets["admissions"], need_age)
    traits = _traits(sheets["admissions"], admissions, features)
    rooms = _rooms(sheets["rooms"], admissions)
    drugs, events, labs = (
        sheets[f"{name}s"].dated(admissions).assign(name=sheets[f"{name}s"].names_in(name))
        for name in ("drug", "event", "lab")
    )
    drugs["nurse"] = sheets["drugs"].keys("nurse")
    labs["value"] = _lab_values(sheets["labs"])
    tests = _tests(sheets["tests"], admissions)

    latest = admissions["admitted"].to_numpy(copy=True)
    for table in (drugs, events, labs, tests, rooms.rename(columns={"start": "day"})):
        np.maximum.at(latest, table["who"].to_numpy(), table["day"].to_numpy())
    first, undated = sheets["admissions"], admissions.pop("left_undated").to_numpy()
    ended = rooms[undated[rooms["who"]] & (rooms["end"] != OPEN)]
    np.maximum.at(latest, ended["who"].to_numpy(), ended["end"].to_numpy())
    first.table.warn(
        undated,
        "an unknown discharge date, so taken to be the day of the last record. Fill it in if you can.",
    )
    admissions["discharged"] = np.where(undated, latest, admissions["discharged"])
    rooms = rooms.assign(end=np.minimum(rooms["end"], admissions["discharged"].to_numpy()[rooms["who"]]))
    still_in = admissions["discharged"].to_numpy() == OPEN
    last_day = int(np.where(still_in, latest, admissions["discharged"]).max())
    first.note(still_in, "no discharge date, so taken to be still in hospital")
    first.table.warn(
        still_in & (latest < last_day - _SILENCE),
        f"no discharge date, and no record in the last {_SILENCE} days. They count as still in hospital. "
        "If they left, fill in the date.",
    )
    return Records(
        admissions=admissions,
        traits=traits,
        rooms=rooms,
        drugs=drugs,
        events=events,
        labs=labs,
        tests=tests,
        last_day=last_day,
        simulated=first.table.has("simulated") and bool((first.table.states("simulated") == 1).any()),
        notes=tuple(note for sheet in sheets.values() for note in sheet.notes),
    )


def _lab_values(sheet: _Sheet) -> np.ndarray:
    name = sheet.find("value")
    values = sheet.table.numbers(name, lenient=True)
    if (unread := np.isnan(values) & sheet.table.filled(name)).any():
        shown = examples(pd.unique(sheet.table.text(name)[unread]))
        sheet.note(unread, f"not a number, so {count(unread.sum(), 'lab value')} left out: {shown}")
    return values


def _patients(sheet: _Sheet, admissions: np.ndarray) -> np.ndarray:
    if not sheet.has("patient"):
        sheet.notes.append(f"{sheet.table.name} has no patient column, so readmissions can't be recognised.")
        return admissions
    name, known = sheet.find("patient"), sheet.has_id("patient")
    sheet.note(~known, f"no patient in {name!r}, so each admission counts as a different patient")
    return np.where(known, sheet.table.ids(name, allow_blank=True), "patient of " + admissions)


def _days(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[D]").astype(np.int64)


def _whole_days(days: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(days), np.floor(days), OPEN).astype(np.int64)


def _admissions(sheet: _Sheet, need_age: bool) -> pd.DataFrame:
    table = sheet.table
    if not len(table):
        raise PalsError(f"{table.name} has no rows. Give one row per admission.")
    ids = table.ids(sheet.find("admission"))
    fix = "Keep one row per admission, and give a readmission its own id."
    sheet.refuse(pd.Index(ids).duplicated(keep=False), "admission", "repeats an id", fix)
    left = sheet.reader.times(table, sheet.find("discharged"))
    admitted, discharged = _days(sheet.times("admitted")), _whole_days(left.values)
    fix = "Correct it, or leave it blank if the patient is still in hospital."
    sheet.refuse(discharged < admitted, "discharged", "is before the admission", fix)
    too_long = (discharged != OPEN) & (discharged - admitted > _LONGEST_STAY)
    sheet.refuse(too_long, "discharged", "is more than ten years after the admission", fix)
    if need_age:
        table.find(sheet.names["age"], "Name it with --column age=NAME, or keep all ages with --min-age 0.")
    admissions = pd.DataFrame(
        {
            "id": ids,
            "patient": _patients(sheet, ids),
            "admitted": admitted,
            "discharged": discharged,
            "left_undated": left.unknown,
            "age": table.numbers(sheet.find("age")) if sheet.has("age") else np.nan,
        }
    )
    if sheet.has("age"):
        warn_of_codes(table, sheet.find("age"), admissions["age"].to_numpy())
    in_order = admissions.sort_values(["admitted", "discharged"])
    back = in_order.groupby("patient")["admitted"].shift(-1).sort_index().to_numpy()
    sheet.refuse(
        (discharged > back) & ~left.unknown,
        "discharged",
        "is blank or later than the same patient's next admission",
        f"Correct the dates or the patient in {sheet.names['patient']!r}, or merge the two admissions.",
    )
    return admissions


def _traits(sheet: _Sheet, admissions: pd.DataFrame, features: Sequence[str]) -> pd.DataFrame:
    """Age, sex and the columns that the user vouches for. Any other may have been filled in at discharge."""
    table = sheet.table
    traits = pd.DataFrame({"age": admissions["age"], "sex": sheet.keys("sex")})
    used = {sheet.find(column) for column in COLUMNS["admissions"] if sheet.has(column)}
    for name in map(table.find, features):
        if name == sheet.find("discharged"):
            raise PalsError(f"{name!r} is not known on admission. Leave it out of the features.")
        if name not in used:
            used.add(name)
            traits[name] = _numbers_or_names(sheet, name)
    if unused := [name for name in table.columns if name not in used and name != "simulated"]:
        sheet.notes.append(
            f"{table.name}: {examples(unused, 10)} not used. Name those known on admission with --features."
        )
    return traits


def _numbers_or_names(sheet: _Sheet, column: str) -> np.ndarray | pd.Categorical:
    try:
        return sheet.table.numbers(column)
    except PalsError:
        names = lower_case(sheet.table.names(column, as_category=True))
        if len(names.categories) > 10 and names.categories.str.fullmatch(r"[-+]?[\d.,]+").mean() > 0.9:
            raise  # a measurement with a few bad cells, not a set of codes
        return names


def _rooms(sheet: _Sheet, admissions: pd.DataFrame) -> pd.DataFrame:
    names = {
        "place": group_columns(sheet.table, sheet.names["room"], sheet.hint("room")),
        "ward": [sheet.find("ward")] if sheet.has("ward") else [],
        "start": [sheet.find("start")],
        "end": [sheet.find("end")] if sheet.names["end"] else [],
    }
    who, left = sheet.who(admissions), admissions["discharged"].to_numpy()
    exit = Times(evening(np.where(left == OPEN, np.nan, left)), np.zeros(len(left), bool))
    stays = read_stays(sheet.table, names, who, exit, sheet.reader, ignore_case=True)
    sheet.note(stays.places.codes < 0, "no room, so none is counted")
    start, end = _whole_days(stays.start), _whole_days(stays.end)
    admitted, discharged = admissions[["admitted", "discharged"]].to_numpy()[who].T
    sheet.note((start < admitted) | (end > discharged), "cut to the dates of the admission")
    rooms = pd.DataFrame(
        {
            "who": who,
            "start": np.maximum(start, admitted),
            "end": np.minimum(end, discharged),
            "ward": sheet.keys("ward"),
            "place": stays.places.codes,
        }
    )
    return rooms[(rooms["start"] <= rooms["end"]) & (start != OPEN)]


def _tests(sheet: _Sheet, admissions: pd.DataFrame) -> pd.DataFrame:
    tests = sheet.dated(admissions).assign(result=sheet.table.states(sheet.find("result")))
    admitted, discharged = admissions[["admitted", "discharged"]].to_numpy()[tests["who"].to_numpy()].T
    day = tests["day"].to_numpy()
    sheet.note(tests["result"].isna().to_numpy(), "no result, so left out")
    sheet.note(day < admitted, "dated before the admission, so counted on its first day")
    sheet.note(day > discharged, "dated after the discharge, so not an outcome of that admission")
    tests["day"] = np.maximum(day, admitted)
    return tests.dropna().groupby(["who", "day"], as_index=False)["result"].max()
