"""Fill the report's template, and write it as one file."""

import os

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from pals_pyro._data.contact_data import ContactData
from pals_pyro._io.writing import atomic_file
from pals_pyro._report.figures import images
from pals_pyro._report.tables import FORECAST_PERIODS, percent, tables
from pals_pyro._results import approximation
from pals_pyro._results.fit import Fit, record_of
from pals_pyro._results.onsets.isolation import isolation_periods
from pals_pyro._results.posterior import Posterior
from pals_pyro._version import __version__


def write_report(
    fit: Fit,
    data: ContactData,
    posterior: Posterior,
    path: str | os.PathLike[str],
    *,
    sources: pd.DataFrame | None = None,
    isolation: pd.DataFrame | None = None,
) -> None:
    """Write the report on `fit`, given its training data and `fit.posterior(data)`.

    Pass `fit.likely_sources(data)` and `fit.isolation_benefit(data)` if they are at hand: each costs a run of
    belief propagation. With onsets, the sources must be all of them.
    """
    record = record_of(fit)
    time_encoder = record.standardiser.time_encoder
    sources = fit.likely_sources(data, top=None if time_encoder else 1) if sources is None else sources
    isolation = fit.isolation_benefit(data) if isolation is None else isolation
    environment = Environment(
        loader=PackageLoader("pals_pyro._report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, commas="{:,}".format)
    findings = fit.diagnose()
    page = environment.get_template("report.html").render(
        fit=fit,
        counts=data.summary(),
        overview=str(data).splitlines(),
        warnings=record.data_warnings,
        notes=[note for note in dict.fromkeys([*data.notes, *fit.notes]) if note not in record.data_warnings],
        findings=findings,
        no_evidence="leak" if record.network_leak else "no_exposure_evidence" in findings.codes,
        looks_shared="shared" if record.looks_shared else "",
        per_person=record.settings.states == "per_person",
        has_draws=record.solution.draws is not None,
        checked=approximation.attributes(record).get("importance_check") == "passed",
        timed=record.standardiser.time_unit is not None,
        onsets=time_encoder
        and {
            "period": time_encoder.axis.length(time_encoder.axis.period),
            "end": time_encoder.axis.text(time_encoder.events(data).end),
            "forecast": FORECAST_PERIODS,
            "isolation": isolation_periods(record),
        },
        tables=tables(fit, data, posterior, sources, isolation),
        images=images(fit, data, posterior, sources),
        version=__version__,
    )
    with atomic_file(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")  # an id may hold half a surrogate pair
