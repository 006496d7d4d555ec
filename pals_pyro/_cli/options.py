"""Groups of arguments that several commands share."""

import csv
import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pals_pyro._cli.failures import show_warning
from pals_pyro._errors import PalsError

if TYPE_CHECKING:
    from pals_pyro._data.contact_data import ContactData
    from pals_pyro._pals import PALS

Command = Callable[..., Any]


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


People = Annotated[
    Path,
    typer.Argument(
        metavar="PEOPLE", help="One row per person: CSV, Excel, Parquet, Stata, SPSS, SAS or GraphML."
    ),
]
Contacts = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONTACTS",
        help="A list or matrix of contacts. Leave it out with --share or --stays, or if PEOPLE holds both tables.",
    ),
]
Spreaders = Annotated[
    Path | None,
    option("FILE", "A table of spreader rows (view, id, features) that contacts name."),
]
Stays = Annotated[
    Path | None,
    option("FILE", "A table of id, place, start and end: overlapping stays are contacts."),
]
Tests = Annotated[
    Path | None,
    option("FILE", "A table of id, time, result and optionally kind, for --states carriage or infection."),
]
StayColumns = Annotated[
    list[str] | None,
    option(
        "OURS=YOURS",
        "Your names in --stays and --tests, such as place=ward+bay or time=collected. Repeatable.",
    ),
]
Method = Annotated[
    str | None,
    option("exact|cavi|svi|nuts|gibbs", "The engine. By default exact, or for states that change gibbs."),
]
DateOrder = Annotated[str | None, option("dmy|mdy", "For dates like 01/02/2024.")]
DropUnknown = Annotated[
    bool, typer.Option("--drop-unknown-contacts", help="Drop contacts that name someone not in PEOPLE.")
]
Encoding = Annotated[str | None, option("NAME", "For text that is not UTF-8 or UTF-16, such as cp1251.")]
Decimal = Annotated[str | None, option("point|comma", "The decimal mark, where 1,234 leaves it open.")]
Missing = Annotated[
    list[str] | None, option("CODE,COLUMN=CODE", "Your codes for unknown, such as -99,age=999.")
]
Yes = Annotated[list[str] | None, option("CODE,COLUMN=CODE", "Your words for yes, such as Case or cough=1.")]
No = Annotated[list[str] | None, option("CODE,COLUMN=CODE", "Your words for no, such as Control or cough=2.")]


@dataclass(frozen=True)
class DataSource:
    """The files named on the command line, and the options of `ContactData.from_tables` for them."""

    people: Path
    contacts: Path | None
    options: dict[str, Any]

    @property
    def paths(self) -> list[Path]:
        """Every input file."""
        return list(
            filter(
                None,
                [
                    self.people,
                    self.contacts,
                    *(self.options[name] for name in ("spreaders", "stays", "tests")),
                ],
            )
        )

    @property
    def has_times(self) -> bool:
        return self.options["onset"] is not None or self.options["tests"] is not None

    def load(self, most_notes: int | None = None) -> "ContactData":
        """Read the files, and print what was read, then the warnings, then the notes."""
        from pals_pyro._data.contact_data import ContactData, warnings_of

        is_made = self.options["share"] or self.options["stays"]
        contacts = self.contacts if is_made else contacts_file(self.people, self.contacts)
        try:
            with warnings.catch_warnings(record=True) as held:
                data = ContactData.from_tables(self.people, contacts, **self.options)
            print(data)
        finally:  # a warning may explain a refusal
            for each in held:
                show_warning(each.message, each.category)
        notes = [note for note in data.notes if note not in warnings_of(data)]
        print(*first_notes(notes, most_notes), "", sep="\n", flush=True)
        return data


def first_notes(notes: list[str], most: int | None) -> list[str]:
    if most is None or len(notes) <= most + 1:
        return notes
    return [*notes[:most], f"The report has {len(notes) - most:,} more notes."]


def contacts_file(people: Path, contacts: Path | None) -> Path:
    """Where the contacts are: in their own file, or with the people in a workbook or graph."""
    if contacts is None and not people.name.lower().removesuffix(".gz").endswith(
        (".xlsx", ".xlsm", ".xls", ".graphml", ".xml")
    ):
        raise PalsError(
            f"Give the file of contacts after {people}, or make them with --share or --stays. "
            "Only a workbook or GraphML file can hold both."
        )
    return contacts or people


def _data(
    people: People,
    contacts: Contacts = None,
    *,
    outcome: Annotated[
        str | None,
        option(
            "COLUMN",
            "Who got infected: 0/1, yes/no, or blank for unknown. Required without --onset or --tests.",
        ),
    ] = None,
    id: Annotated[str, option("COLUMN", "The person's id.")] = "id",
    source: Annotated[
        str, option("COLUMN", "One end of a contact; if directed, the one who can expose.")
    ] = "source",
    target: Annotated[
        str, option("COLUMN", "The other end; if directed, the one at risk. Either may be A,B,C.")
    ] = "target",
    directed: Annotated[bool, typer.Option("--directed", help="Only source can expose target.")] = False,
    features: Annotated[
        str | None,
        option("A,B", "What makes a person susceptible. By default every usable column; '' for none."),
    ] = None,
    spreader_features: Annotated[
        str | None, option("A,B", "What makes a person a spreader. By default the features.")
    ] = None,
    categorical: Annotated[
        str | None, option("A,B", "Features to read as categories, such as ward numbers.")
    ] = None,
    auxiliary: Annotated[
        str | None, option("COLUMN", "Yes for people whose outcome is not modelled.")
    ] = None,
    observed_spreader: Annotated[
        str | None, option("A,B", "Spreader test results; blank if untested. A column for each test.")
    ] = None,
    contact_time: Annotated[
        str | None, option("COLUMN", "Each contact's length, for --exposure any.")
    ] = None,
    spreaders: Spreaders = None,
    drop_unknown_contacts: DropUnknown = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    share: Annotated[
        str | None,
        option("A,B", "Such as household, or site+household: people in the same group are contacts."),
    ] = None,
    stays: Stays = None,
    tests: Tests = None,
    column: StayColumns = None,
    onset: Annotated[
        str | None, option("COLUMN", "When each case fell ill, as a date or number; blank for the rest.")
    ] = None,
    entry: Annotated[
        str | None,
        option("COLUMN", "When follow-up began; or first-onset, to follow each group from its own."),
    ] = None,
    exit: Annotated[str | None, option("COLUMN", "When follow-up ended. By default the last onset.")] = None,
    period: Annotated[
        float | None,
        option("LENGTH", "In days, or the unit of the numbers. By default 1; for weeks, 7."),
    ] = None,
    contact_start: Annotated[str | None, option("COLUMN", "When each contact began, or took place.")] = None,
    contact_end: Annotated[
        str | None, option("COLUMN", "When each contact ended; blank if it goes on.")
    ] = None,
    contact_features: Annotated[
        str | None, option("A,B", "What makes a contact transmit, such as its kind.")
    ] = None,
    date_order: DateOrder = None,
    missing: Missing = None,
    yes: Yes = None,
    no: No = None,
) -> DataSource:
    if outcome is None and onset is None and tests is None:
        raise typer.BadParameter("name who got infected, or give --onset or --tests.", param_hint="--outcome")
    options = dict(locals())
    del options["people"], options["contacts"]
    options |= split_columns(options.pop("column"), stays is not None, tests is not None)
    for name in ("features", "spreader_features", "categorical", "share", "contact_features"):
        options[name] = split_names(options[name])
    return DataSource(people, contacts, options | split_codes(missing, yes, no))


def split_codes(*given: list[str] | None) -> dict[str, Any]:
    """The keywords `missing`, `yes` and `no`, from flags that can each be repeated."""
    codes = ([code for listed in each or [] for code in split_names(listed) or []] for each in given)
    return dict(zip(("missing", "yes", "no"), codes, strict=True))


def split_renamings(given: list[str] | None, example: str) -> dict[str, str]:
    """Our names of columns and the user's, from each `--column OURS=YOURS`."""
    parts = [text.partition("=") for text in given or ()]
    for ours, equals, yours in parts:
        if not ours.strip() or not equals:
            raise PalsError(f"--column takes OURS=YOURS, such as {example}, not {ours + equals + yours!r}.")
    return {ours.strip(): yours.strip() for ours, _, yours in parts}


def split_columns(given: list[str] | None, has_stays: bool, has_tests: bool) -> dict[str, Any]:
    """The keywords `stay_columns` and `test_columns`. A name for the id serves each table that there is."""
    names = split_renamings(given, "start=intime")
    of_tests = {
        ours: names[ours]
        for ours in names
        if ours in ("time", "result", "kind") or (ours == "id" and has_tests)
    }
    of_stays = {ours: names[ours] for ours in names if ours not in of_tests or (ours == "id" and has_stays)}
    return {"stay_columns": of_stays, "test_columns": of_tests}


def split_names(listed: str | None) -> list[str] | None:
    if listed is None:
        return None
    return [
        name.strip() for row in csv.reader([listed], skipinitialspace=True) for name in row if name.strip()
    ]


def _model(
    has_times: bool,
    /,
    *,
    exposure: Annotated[
        str | None,
        option(
            "beta|any|majority",
            "How spreaders among contacts give exposure. By default beta, or with --onset or --tests any.",
        ),
    ] = None,
    penalty: Annotated[str, option("l2|l1", "The prior on the weights.")] = "l2",
    spreader_scale: Annotated[
        str, option("auto|NUMBER", "Prior sd of each standardised spreader weight.")
    ] = "auto",
    susceptibility_scale: Annotated[
        str, option("auto|NUMBER", "Prior sd of each standardised susceptibility weight.")
    ] = "auto",
    serial_interval: Annotated[
        str | None,
        option("MEAN,SD", "From one onset to the next. By default it is learnt."),
    ] = None,
    incubation: Annotated[
        str | None,
        option("MIN,MAX", "From infection to onset. --states infection needs it; otherwise it is 0,0."),
    ] = None,
    trend: Annotated[
        bool, typer.Option("--trend/--no-trend", help="With --onset or --tests, let risk change over time.")
    ] = True,
    states: Annotated[
        str,
        option(
            "NAME",
            "per_contact or per_person; carriage for dated swabs; or infection, to find those who never fell ill.",
        ),
    ] = "per_contact",
    sensitivity: Annotated[
        str | None,
        option(
            "SHARE",
            "Of spreaders, who test positive. By default 1. With --tests it is learnt, or may be KIND=SHARE,...",
        ),
    ] = None,
    specificity: Annotated[
        str, option("SHARE", "Of the others, who test negative. With --tests it may be by kind too.")
    ] = "1",
    duration: Annotated[
        float | None, option("LENGTH", "How long carriage lasts, on average. By default it is learnt.")
    ] = None,
    share_with_onset: Annotated[
        float | None,
        option("SHARE", "Of the infected, who fall ill, for --states infection. By default it is learnt."),
    ] = None,
    reporting_delay: Annotated[
        str | None, option("MEAN,SD", "From an onset to its report, for --states infection.")
    ] = None,
) -> "PALS":
    from pals_pyro._pals import PALS

    return PALS(
        exposure=exposure
        if exposure is not None
        else "any"
        if has_times or states in ("carriage", "infection")
        else "beta",
        penalty=penalty,
        spreader_scale=_scale("--spreader-scale", spreader_scale),
        susceptibility_scale=_scale("--susceptibility-scale", susceptibility_scale),
        serial_interval=_pair("--serial-interval", serial_interval, "11,2.5"),
        incubation=_pair("--incubation", incubation, "2,14"),
        trend=trend,
        states=states,
        sensitivity=None if sensitivity is None else _shares("--sensitivity", sensitivity),
        specificity=_shares("--specificity", specificity),
        duration=duration,
        share_with_onset=share_with_onset,
        reporting_delay=_pair("--reporting-delay", reporting_delay, "3,1.7"),
    )


def _shares(flag: str, text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        return {
            kind.strip(): float(share)
            for kind, share in (each.rsplit("=", 1) for each in split_names(text) or [])
        }
    except ValueError:
        raise typer.BadParameter(
            f"give a number such as 0.8, or nose=0.7,groin=0.5, not {text!r}.", param_hint=flag
        ) from None


def _pair(flag: str, text: str | None, example: str) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise PalsError(f"{flag} must be two numbers such as {example}, not {text!r}.") from None
    return first, second


def _scale(flag: str, text: str) -> Any:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise PalsError(f"{flag} must be auto or a number such as 0.5, not {text!r}.") from None


def with_data(command: Command) -> Command:
    """Give a command the data arguments. It receives them as its parameter `source`, a `DataSource`."""
    return _expand(command, "source", _data)


def with_model(command: Command) -> Command:
    """Give a command the model options. It receives them as its parameter `model`, a `PALS`.

    It goes below `with_data`, since the default rule depends on the data's options.
    """
    return _expand(command, "model", _model, lambda given: [given["source"].has_times])


def _expand(command: Command, name: str, build: Command, leading: Command = lambda given: []) -> Command:
    """Replace the parameter `name` of `command` by the parameters of `build`, which makes its value.

    `leading` gives its positional-only arguments, from the command's other ones.
    """
    group = {
        key: p for key, p in inspect.signature(build).parameters.items() if p.kind is not p.POSITIONAL_ONLY
    }
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        parameters += group.values() if parameter.name == name else [parameter]

    @functools.wraps(command)
    def expanded(**given: Any) -> Any:
        value = build(*leading(given), **{key: given.pop(key) for key in group if key in given})
        return command(**given, **{name: value})

    # Typer passes everything by keyword, and keywords may mix required and optional in any order.
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
