"""Reasons to doubt a fit, in plain words. Each is found by one module of `checks`."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

CLUSTERS = "Shared wards and homes make cases cluster too, so that is association, not proof of transmission."
NO_SPREAD_SHOWN = frozenset({"no_exposure_evidence", "shared_meal"})
# What voids the answer, then what biases it, then what only blurs it. Any other code follows these.
_WORST_FIRST = (
    *("network_leak", "not_converged", "no_exposure_evidence", "shared_meal"),
    *("default_entry", "weekly_period", "reporting_delay", "runaway_weights", "tests_all_positive"),
    *("tests_all_negative", "states_look_shared", "several_optima", "r_hat"),
    *(
        "many_unexplained",
        "share_with_onset_unsure",
        "serial_interval_unsure",
        "spreader_count_unsure",
        "sensitivity_or_duration_unsure",
        "divergences",
        "low_ess",
    ),
)


class Finding(NamedTuple):
    """One reason for doubt. `code` is stable, for programs to test; the words may change."""

    code: str
    message: str
    advice: str


class Diagnosis(tuple[Finding, ...]):
    """The findings about a fit, worst first; empty if there are none."""

    __slots__ = ()
    _ALL_CLEAR = (
        f"No problems found in the fit: it converged, and the outcomes do depend on contacts. {CLUSTERS}"
    )

    @classmethod
    def worst_first(cls, findings: Iterable[Finding]) -> "Diagnosis":
        return cls(sorted(findings, key=lambda each: (*_WORST_FIRST, each.code).index(each.code)))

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
