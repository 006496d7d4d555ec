"""A fit in words, for a terminal and for a notebook: the answer, and then the doubts."""

import textwrap
from collections.abc import Iterable
from html import escape

from pals_pyro._design.settings import Settings
from pals_pyro._errors import count
from pals_pyro._results.diagnosis import Diagnosis
from pals_pyro._results.record import FitRecord
from pals_pyro._results.story import what_was_found, what_was_read

_WIDTH = 100
_IN_FULL = 2  # findings; the others come without their advice, so that all fits one screen


def heading(record: FitRecord) -> str:
    """It works nothing out."""
    state = "converged" if record.solution.problem is None else "NOT converged"
    usual = Settings if record.has_paths else Settings()  # which has filled in its sensitivity
    changed = [
        f"{name}={value!r}, "
        for name in (
            "states",
            "sensitivity",
            "specificity",
            "duration",
            "share_with_onset",
            "reporting_delay",
        )
        if (value := getattr(record.settings, name)) != getattr(usual, name)
    ]
    return f"Fit(method={record.method!r}, exposure={record.settings.exposure!r}, {''.join(changed)}{state})"


def as_text(record: FitRecord, findings: Diagnosis) -> str:
    return "\n".join(
        [wrapped([what_was_read(record)]), answer(record, findings), wrapped([_more(record)])]
    ).strip()


def answer(record: FitRecord, findings: Diagnosis) -> str:
    """What was found, and then the reasons for doubt."""
    return f"{wrapped(what_was_found(record, findings.codes))}\n\n{wrapped(_doubts(record, findings))}"


def as_html(record: FitRecord, findings: Diagnosis) -> str:
    found, (title, *doubts) = what_was_found(record, findings.codes), _doubts(record, findings)
    text = "".join(f"<p>{escape(each)}</p>" for each in [what_was_read(record), *found])
    items = "".join(f"<li>{escape(each.removeprefix('- '))}</li>" for each in doubts)
    return f"{text}<p><b>{title}</b></p><ul>{items}</ul><p><small>{escape(_more(record))}</small></p>"


def wrapped(paragraphs: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(
            each,
            _WIDTH,
            subsequent_indent="  " * each.startswith("- "),
            break_on_hyphens=False,
            break_long_words=False,
        )
        for each in paragraphs
    )


def _doubts(record: FitRecord, findings: Diagnosis) -> list[str]:
    doubts = [f"- {each.message} {each.advice * (k < _IN_FULL)}".strip() for k, each in enumerate(findings)]
    if warnings := len(record.data_warnings):
        doubts.insert(
            0, f"- Reading the data gave {count(warnings, 'warning')}. Check that before you use the fit."
        )
    return ["Reasons for doubt, worst first:", *doubts] if doubts else ["No check found a reason for doubt."]


def _more(record: FitRecord) -> str:
    tables = (
        "transmission(), " * (record.standardiser.time_encoder is not None)
        + "timeline(data), " * record.has_paths
    )
    notes = ", and the warnings in .notes" * bool(record.data_warnings)
    return f"{heading(record)}: see {tables}effects() and diagnose(){notes}."
