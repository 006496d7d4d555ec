"""The options that say how tables become `ContactData`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pals_pyro._errors import PalsError, examples, flag, require_choice, require_positive
from pals_pyro._io.cells import column_key
from pals_pyro._io.dates import ORDERS
from pals_pyro._io.table import Table
from pals_pyro._io.words import MEANINGS, Words, by_column

STAY_COLUMNS = ("id", "place", "ward", "start", "end")
TEST_COLUMNS = ("id", "time", "result", "kind")
_COLUMNS = ("outcome", "id", "auxiliary", "contact_time")
_TIMES = ("onset", "entry", "exit", "contact_start", "contact_end")
_LISTS = ("features", "spreader_features", "categorical", "contact_features")
_DISTINCT = (
    ("source", "target"),
    ("outcome", "id"),
    ("outcome", "auxiliary"),
    *(("onset", other) for other in ("id", "outcome", "entry", "exit")),
    ("entry", "exit"),
)


@dataclass
class TableOptions:
    """See `ContactData.from_tables`. Every value is JSON, so that a saved fit can read new files alike."""

    outcome: str | None = None
    id: str = "id"
    source: str | list[str] = "source"
    target: str | list[str] = "target"
    directed: bool = False
    features: list[str] | None = None
    spreader_features: list[str] | None = None
    categorical: list[str] | None = None
    auxiliary: str | None = None
    observed_spreader: str | list[str] | None = None
    contact_time: str | None = None
    drop_unknown_contacts: bool = False
    encoding: str | None = None
    decimal: str | None = None
    onset: str | None = None
    entry: str | None = None
    exit: str | None = None
    period: float | None = None
    share: list[str | list[str]] | None = None
    stay_columns: dict[str, list[str]] | None = None
    test_columns: dict[str, str] | None = None
    contact_start: str | None = None
    contact_end: str | None = None
    contact_features: list[str] | None = None
    date_order: str | None = None
    missing: dict[str, list[str]] | None = None
    yes: dict[str, list[str]] | None = None
    no: dict[str, list[str]] | None = None

    @property
    def contact_columns(self) -> list[str]:
        """Those that describe a contact, beside its two ends."""
        named = [self.contact_time, self.contact_start, self.contact_end, *(self.contact_features or [])]
        return [name for name in named if name is not None]

    @property
    def words(self) -> Words:
        return Words.of(vars(self))

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "TableOptions":
        """Those of `values` that are options for reading tables."""
        return cls(**{option.name: values[option.name] for option in fields(cls) if option.name in values})

    def __post_init__(self) -> None:
        for option in (*_COLUMNS, *_TIMES):
            value = getattr(self, option)
            if value is not None or option == "id":
                setattr(self, option, _name(option, value))
        for option in _LISTS:
            if (value := getattr(self, option)) is not None:
                setattr(self, option, _names(option, value))
        if (shared := self.share) is not None:
            self.share = [
                _names("share", each) if isinstance(each, list | tuple) else _name("share", each)
                for each in _several(shared)
            ]
            _names("share", ["+".join(each) if isinstance(each, list) else each for each in self.share])
            if [] in self.share:
                raise PalsError("share has a group with no column. Name one, or leave it out.")
        stays = _renamed("stay", self.stay_columns, STAY_COLUMNS, "{'start': 'intime'}")
        self.stay_columns = {ours: _names("stay_columns", yours or []) for ours, yours in stays} or None
        tests = _renamed("test", self.test_columns, TEST_COLUMNS, "{'time': 'collected'}")
        self.test_columns = {
            ours: _name("test_columns", (yours or "") if ours == "kind" else yours or None)
            for ours, yours in tests
        } or None
        for option in ("source", "target", "observed_spreader"):
            if (value := getattr(self, option)) is not None or option != "observed_spreader":
                is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
                setattr(self, option, (_names if is_list else _name)(option, value))
        for option in ("source", "target"):
            if not getattr(self, option):
                raise PalsError(f"{option} names no column. Name one, or leave it out.")
        for option in MEANINGS:
            setattr(self, option, by_column(option, getattr(self, option)) or None)
        for option in ("directed", "drop_unknown_contacts"):
            if getattr(self, option) not in (True, False):
                raise PalsError(f"{option} must be True or False, not {getattr(self, option)!r}.")
            setattr(self, option, bool(getattr(self, option)))
        for first, second in _DISTINCT:
            name, other = getattr(self, first), getattr(self, second)
            if name is not None and other is not None and column_key(name) == column_key(other):
                raise PalsError(f"{first} and {second} both name the column {name!r}. Give each its own.")
        if self.period is not None:
            require_positive("period", self.period)
            self.period = float(self.period)
        if self.date_order is not None:
            require_choice("date order", self.date_order, ORDERS)

    def require_times(self, has_tests: bool) -> None:
        """Refuse the options that data with dated tests, or without any times, can't honour."""
        for option in (*_TIMES, "contact_features", "period"):
            if self.onset is None and not has_tests and getattr(self, option) not in (None, [], 1):
                raise PalsError(
                    f"{flag(option)} is for data with onsets or dated tests. Name the column of onsets with "
                    f"{flag('onset')}, give the tests with {flag('tests')}, or leave it out."
                )
        if self.test_columns and not has_tests:
            raise PalsError(
                f"--column (in Python, test_columns=) names columns of tests. Give them with {flag('tests')}."
            )
        reasons = {
            "observed_spreader": "every result needs its time. Put those results in the table of tests",
            "auxiliary": "everyone's path is modelled. Leave it out",
            "outcome": f"an illness needs its time. Leave it out, or add {flag('onset')}",
        }
        for option, reason in reasons.items():
            if has_tests and getattr(self, option) and not (option == "outcome" and self.onset):
                raise PalsError(f"{flag(option)} can't be used with dated tests, where {reason}.")


def _renamed(thing: str, given: Any, ours: tuple[str, ...], example: str) -> Iterable[tuple[str, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise PalsError(f"{thing}_columns takes your names, such as {example}, not {given!r}.")
    for name in given or ():
        require_choice(f"column of {thing}s", name, ours)
    return (given or {}).items()


def columns_named(table: Table, option: str, names: str | list[str] | None) -> list[str]:
    """The columns of an option that takes one or several. Commas part them, unless a column has that very name."""
    if isinstance(names, str):
        names = [names] if table.has(names) else [name.strip() for name in names.split(",")]
    if len(set(map(column_key, names or []))) < len(names or []):
        raise PalsError(f"{option} names a column twice, which would count it twice. List it once.")
    return names or []


def _name(option: str, value: object) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise PalsError(
            f"{option} takes column names, not {type(value).__name__}. Put the values in a column of the "
            "table and name it, or use ContactData.from_arrays."
        )
    return str(value)


def _names(option: str, value: object) -> list[str]:
    names = [_name(option, name) for name in _several(value)]
    if len(set(names)) < len(names):
        repeated = {name for name in names if names.count(name) > 1}
        raise PalsError(f"{option} repeats {examples(sorted(repeated))}. List each column once.")
    return names


def _several(value: Any) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value]
    return sorted(value, key=str) if isinstance(value, set | frozenset) else list(value)
