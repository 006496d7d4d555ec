"""Reasons to doubt a fit, in plain words. Each is found by one module of `checks`."""

import textwrap
from html import escape
from typing import NamedTuple

CLUSTERS = "Shared wards and homes make cases cluster too, so that is association, not proof of transmission."


class Finding(NamedTuple):
    """One reason for doubt. `code` is stable, for programs to test; the words may change."""

    code: str
    message: str
    advice: str


class Diagnosis(tuple[Finding, ...]):
    """The findings about a fit; empty if there are none."""

    __slots__ = ()
    _ALL_CLEAR = f"No problems found: the fit converged, and the outcomes do depend on contacts. {CLUSTERS}"

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(finding.code for finding in self)

    def __repr__(self) -> str:
        items = [f"- {finding.message} {finding.advice}" for finding in self]
        return "\n".join(textwrap.fill(item, 100, subsequent_indent="  ") for item in items) or textwrap.fill(
            self._ALL_CLEAR, 100
        )

    def _repr_html_(self) -> str:
        items = "".join(f"<li><b>{escape(each.message)}</b> {escape(each.advice)}</li>" for each in self)
        return f"<ul>{items}</ul>" if items else f"<p>{self._ALL_CLEAR}</p>"
