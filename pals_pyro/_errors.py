"""The package's error and warnings, and the phrases that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral, Real
from pathlib import Path

_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class PalsError(ValueError):
    """Input that PALS can't use. The message names the cause and the fix."""


class PalsWarning(UserWarning):
    """Input that PALS can use, but that may not mean what was intended."""


class ConvergenceWarning(PalsWarning):
    """An engine stopped before it converged."""


class UnfamiliarWarning(PalsWarning):
    """New data hold values unlike any that a fit was trained on."""


def warn(message: str, category: type[PalsWarning] = PalsWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    for record in _RECORDS.get():
        record.append(message)
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The message of each `warn` in the block, whatever the user's filters do with it."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def examples(values: Iterable[object], most: int = 5) -> str:
    """Quote the first few values, for a message."""
    shown = [repr(str(value)[:60]) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {examples(names.values(), 20)}." if names else "There is none to choose from."


def flag(option: str) -> str:
    """An option as a message names it."""
    return f"--{option.replace('_', '-')} (in Python, {option}=)"


def count(number: int, thing: str) -> str:
    """Such as "1 pair", "1,200 pairs" or "2 people"."""
    several = "people" if thing == "person" else f"{thing}s"
    return f"{number:,} {thing if int(number) == 1 else several}"


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise PalsError(f"Unknown {what} {value!r}. {suggest(value, choices)}")


def require_count(what: str, value: object, least: int = 1) -> int:
    """`value` as a plain int, which PyTorch and NetworkX need. Refuse all but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise PalsError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_positive(what: str, value: object) -> None:
    """Refuse a `value` that is not a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise PalsError(f"{what} must be a number above 0, not {value!r}.")
