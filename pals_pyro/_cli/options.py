"""Groups of arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pals_pyro._errors import PalsError

if TYPE_CHECKING:
    from pals_pyro._data.contact_data import ContactData
    from pals_pyro._pals import PALS

Command = Callable[..., Any]


def _column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=text)


def _columns(text: str) -> Any:
    return typer.Option(metavar="A,B", help=text)


People = Annotated[
    Path, typer.Argument(metavar="PEOPLE", help="One row per person: CSV, xlsx, Parquet or GraphML.")
]
Contacts = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONTACTS",
        help="One row per contact. Leave it out if PEOPLE is a workbook or graph with both.",
    ),
]
Spreaders = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of spreader rows (view, id, features) that contacts name."),
]
DropUnknown = Annotated[
    bool, typer.Option("--drop-unknown-contacts", help="Drop contacts that name someone not in PEOPLE.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="For text that is not UTF-8 or UTF-16, such as cp1251.")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, where 1,234 leaves it open.")
]


@dataclass(frozen=True)
class DataSource:
    """The files named on the command line, and the options of `ContactData.from_tables` for them."""

    people: Path
    contacts: Path | None
    options: dict[str, Any]

    @property
    def paths(self) -> list[Path]:
        """Every input file."""
        return [path for path in (self.people, self.contacts, self.options.get("spreaders")) if path]

    def load(self) -> "ContactData":
        """Read the files."""
        from pals_pyro._data.contact_data import ContactData

        return ContactData.from_tables(self.people, contacts_file(self.people, self.contacts), **self.options)


def contacts_file(people: Path, contacts: Path | None) -> Path:
    """Where the contacts are: in their own file, or with the people in a workbook or graph."""
    if contacts is None and not people.name.lower().removesuffix(".gz").endswith(
        (".xlsx", ".xlsm", ".graphml", ".xml")
    ):
        raise PalsError(
            f"Give the file of contacts after {people}. Only a workbook or GraphML file can hold both."
        )
    return contacts or people


def _data(
    people: People,
    contacts: Contacts = None,
    *,
    outcome: Annotated[str, _column("Who got infected: 0/1, yes/no, or blank for unknown.")],
    id: Annotated[str, _column("The person's id.")] = "id",
    source: Annotated[str, _column("One end of a contact; if directed, the one who can expose.")] = "source",
    target: Annotated[str, _column("The other end; if directed, the one at risk.")] = "target",
    directed: Annotated[bool, typer.Option("--directed", help="Only source can expose target.")] = False,
    features: Annotated[
        str | None, _columns("What makes a person susceptible. By default every usable column; '' for none.")
    ] = None,
    spreader_features: Annotated[
        str | None, _columns("What makes a person a spreader. By default the features.")
    ] = None,
    categorical: Annotated[
        str | None, _columns("Features to read as categories, such as ward numbers.")
    ] = None,
    auxiliary: Annotated[str | None, _column("Yes for people whose outcome is not modelled.")] = None,
    observed_spreader: Annotated[str | None, _column("Spreader test results; blank if untested.")] = None,
    contact_time: Annotated[str | None, _column("Each contact's length, for --exposure any.")] = None,
    spreaders: Spreaders = None,
    drop_unknown_contacts: DropUnknown = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> DataSource:
    options = dict(locals())
    del options["people"], options["contacts"]
    for name in ("features", "spreader_features", "categorical"):
        options[name] = split_names(options[name])
    return DataSource(people, contacts, options)


def split_names(listed: str | None) -> list[str] | None:
    import csv

    if listed is None:
        return None
    return [
        name.strip() for row in csv.reader([listed], skipinitialspace=True) for name in row if name.strip()
    ]


def _model(
    *,
    exposure: Annotated[
        str, typer.Option(metavar="beta|any|majority", help="How spreaders among contacts give exposure.")
    ] = "beta",
    penalty: Annotated[str, typer.Option(metavar="l2|l1", help="The prior on the weights.")] = "l2",
    spreader_scale: Annotated[
        str, typer.Option(metavar="auto|NUMBER", help="Prior sd of each standardised spreader weight.")
    ] = "auto",
    susceptibility_scale: Annotated[
        str, typer.Option(metavar="auto|NUMBER", help="Prior sd of each standardised susceptibility weight.")
    ] = "auto",
) -> "PALS":
    from pals_pyro._pals import PALS

    return PALS(
        exposure=exposure,
        penalty=penalty,
        spreader_scale=_scale("--spreader-scale", spreader_scale),
        susceptibility_scale=_scale("--susceptibility-scale", susceptibility_scale),
    )


def _scale(flag: str, text: str) -> Any:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise PalsError(f"{flag} must be auto or a number such as 0.5, not {text!r}.") from None


def with_data(command: Command) -> Command:
    """Give a command the data arguments. It receives them as its parameter `source`, a `DataSource`."""
    return _expand(command, "source", _data)


def with_model(command: Command) -> Command:
    """Give a command the model options. It receives them as its parameter `model`, a `PALS`."""
    return _expand(command, "model", _model)


def _expand(command: Command, name: str, build: Command) -> Command:
    """Replace the parameter `name` of `command` by the parameters of `build`, which makes its value."""
    group = inspect.signature(build).parameters
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        parameters += group.values() if parameter.name == name else [parameter]

    @functools.wraps(command)
    def expanded(**given: Any) -> Any:
        value = build(**{key: given.pop(key) for key in group if key in given})
        return command(**given, **{name: value})

    # Typer passes everything by keyword, and keywords may mix required and optional in any order.
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=_resolve(parameter.annotation, command))
        for parameter in parameters
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _resolve(annotation: Any, command: Command) -> Any:
    """Evaluate a postponed annotation. One that names a class imported only for typing stays as it is."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, inspect.unwrap(command).__globals__)
    except NameError:
        return annotation
