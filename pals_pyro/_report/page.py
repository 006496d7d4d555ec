"""Fill the report's template, and write it as one file."""

import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.settings import is_per_person
from pals_pyro._io.writing import atomic_file
from pals_pyro._report.figures import images
from pals_pyro._report.tables import FORECAST_PERIODS, percent, tables
from pals_pyro._results.fit import Fit, answers_of, keeping_answers, record_of
from pals_pyro._version import __version__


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
    findings = fit.diagnose()
    return environment.get_template("report.html").render(
        fit=fit,
        counts=data.summary(),
        overview=str(data).splitlines(),
        warnings=record.data_warnings,
        notes=[note for note in dict.fromkeys([*data.notes, *fit.notes]) if note not in record.data_warnings],
        findings=findings,
        no_evidence="leak" if record.network_leak else "no_exposure_evidence" in findings.codes,
        looks_shared="shared" if record.looks_shared else "",
        per_person=is_per_person(record.settings),
        has_draws=record.solution.draws is not None,
        checked=record.draws and record.draws.passed,
        timed=record.standardiser.time_unit is not None,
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
