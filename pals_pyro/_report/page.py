"""Fill the report's template, and write it as one file."""

import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from pals_pyro._data.contact_data import ContactData, without_folders
from pals_pyro._design.settings import is_per_person
from pals_pyro._io.writing import atomic_file
from pals_pyro._report.cells import FORECAST_PERIODS, percent
from pals_pyro._report.figures import images
from pals_pyro._report.tables import tables
from pals_pyro._results.fit import Fit, answers_of, keeping_answers, record_of
from pals_pyro._results.record import SHARED
from pals_pyro._results.story import CANNOT_TELL, what_was_found, what_was_read
from pals_pyro._version import __version__
from pals_pyro.plots._effects import HEADINGS


def write_report(fit: Fit, data: ContactData, path: str | os.PathLike[str]) -> None:
    """Write the report on `fit`, given its training data."""
    with keeping_answers(fit, data), atomic_file(path) as temporary:
        # An id may hold half a surrogate pair.
        temporary.write_text(_page(fit, data), encoding="utf-8", errors="replace")


def _page(fit: Fit, data: ContactData) -> str:
    record, answers = record_of(fit), answers_of(fit, data)
    encoder = record.standardiser.time_encoder
    environment = Environment(
        loader=PackageLoader("pals_pyro._report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, commas="{:,}".format)
    findings, notes = fit.diagnose(), without_folders(data, [*data.notes, *fit.notes])
    return environment.get_template(
        f"{record.settings.states}.html" if record.has_paths else "report.html"
    ).render(
        fit=fit,
        counts=data.summary(),
        overview=str(data).splitlines(),
        read=what_was_read(record),
        found=what_was_found(record, findings.codes),
        warnings=record.data_warnings,
        notes=[note for note in dict.fromkeys(notes) if note not in record.data_warnings],
        findings=findings,
        no_evidence=next((code for code in findings.codes if code in CANNOT_TELL), ""),
        roles=HEADINGS,
        looks_shared="shared" if SHARED in findings.codes else "",
        per_person=is_per_person(record.settings),
        is_carriage=record.settings.states == "carriage",
        has_paths=record.has_paths,
        has_draws=record.draws is not None,
        onsets=encoder
        and {
            "period": encoder.axis.length(encoder.axis.period),
            "end": encoder.axis.text(answers.events.end),
            "forecast": FORECAST_PERIODS,
            "isolation": answers.isolation_periods,
        },
        tables=tables(fit, data),
        images=images(fit, data),
        version=__version__,
    )
