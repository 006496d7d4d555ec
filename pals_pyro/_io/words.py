"""The user's own codes for unknown, yes and no."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import pyarrow as pa

from pals_pyro._errors import PalsError, flag, suggest
from pals_pyro._io import cells

# As given: 999, [999, "age=0"] or {"age": [0, 999]}.
Codes: TypeAlias = str | float | Sequence[str | float] | Mapping[str, Any]
MEANINGS = ("missing", "yes", "no")
EVERY_COLUMN = ""


def by_column(option: str, given: Codes | None) -> dict[str, list[str]]:
    """The codes of one option, as JSON."""
    codes: dict[str, list[str]] = {}
    if isinstance(given, Mapping):
        return {str(column): _texts(option, listed) for column, listed in given.items()}
    for text in _texts(option, [] if given is None else given):
        column, scoped, code = text.partition("=")
        codes.setdefault(column.strip() if scoped else EVERY_COLUMN, []).append(code if scoped else text)
    return codes


def _texts(option: str, given: Any) -> list[str]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(code, str | Real) for code in listed):
        raise PalsError(f"{option} takes codes, such as [999, 'age=0'] or {{'age': 0}}, not {given!r}.")
    return [cells.as_text(code) for code in listed]


@dataclass(frozen=True)
class Words:
    """Rules of the form (option, column, codes). Of two that name one code, the later holds."""

    rules: tuple[tuple[str, str, tuple[str, ...]], ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Words:
        """From the options `missing`, `yes` and `no`, where they are among `options`."""
        rules, seen = [], dict[tuple[str, str], str]()
        for option in MEANINGS:
            for column, listed in by_column(option, options.get(option)).items():
                codes = cells.to_codes(cells.tidy(pa.array(listed, pa.string()))).to_pylist()
                rules.append((option, column, tuple(codes)))
                for code in codes:
                    if (other := seen.setdefault((cells.column_key(column), code), option)) != option:
                        raise PalsError(f"{other} and {option} both name {code!r}. Give it one meaning.")
        return cls(tuple(sorted(rules, key=lambda rule: rule[1] != EVERY_COLUMN)))

    def then(self, later: Words) -> Words:
        return Words(self.rules + later.rules)

    def meanings(self, column: str) -> dict[str, str]:
        """The option that names each code in this column."""
        scopes = (EVERY_COLUMN, cells.column_key(column)) if self._codes else ()
        return {code: option for option, scope, code in self._codes if scope in scopes}

    @cached_property
    def yes_or_no(self) -> set[str]:
        """The keys of the columns that have words of their own for yes or no, and so hold nothing else."""
        return {cells.column_key(scope) for option, scope, _ in self.rules if scope and option != "missing"}

    def for_single_columns(self) -> Words:
        return Words(tuple(rule for rule in self.rules if rule[1] != EVERY_COLUMN))

    def no_as_missing(self, column: str) -> Words:
        """Only the codes for no that were named for this very column, as codes for a blank."""
        key = cells.column_key(column)
        own = (
            codes for option, scope, codes in self.rules if option == "no" and cells.column_key(scope) == key
        )
        return Words(tuple(("missing", column, codes) for codes in own))

    def without_answers(self) -> Words:
        """Without the codes for yes and no. The same columns still hold yes or no."""
        return Words(tuple(rule for rule in self.rules if rule[0] == "missing" or not rule[2]))

    @cached_property
    def _codes(self) -> list[tuple[str, str, str]]:
        """A fit has a rule for each yes/no feature, and most of those name no code."""
        return [
            (option, cells.column_key(scope), code) for option, scope, codes in self.rules for code in codes
        ]

    def require_columns(self, columns: Sequence[str]) -> None:
        """Refuse codes for a column that is not one of `columns`."""
        keys = {EVERY_COLUMN, *map(cells.column_key, columns)}
        for option, column, _ in self.rules:
            if cells.column_key(column) not in keys:
                raise PalsError(
                    f"{flag(option)} names the column {column!r}, which no table has. {suggest(column, columns)}"
                )
