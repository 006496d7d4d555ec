"""`pals fit`."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pals_pyro._cli.failures import report_error
from pals_pyro._cli.options import DataSource, Method, first_notes, option, with_data, with_model
from pals_pyro._errors import UnfamiliarWarning, warn
from pals_pyro._io.writing import SPARE, output_folder, refuse_overwrite, spare_earlier_run, write_results

if TYPE_CHECKING:
    import pandas as pd

    from pals_pyro import PALS, ContactData, Fit

_RESULTS = ("people.csv", "effects.csv", "weights.csv", "sources.csv", "isolation.csv", "fit.pals")
_REPORT, _TRANSMISSION, _TIMELINE = "report.html", "transmission.csv", "timeline.csv"
_PRINTED_NOTES = 4


@with_data
@with_model
def command(
    source: DataSource,
    *,
    out: Annotated[Path | None, option("FOLDER", "Where the results go. Required without --dry-run.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what was read, and stop.")] = False,
    model: "PALS",
    method: Method = None,
    guide: Annotated[str | None, option("NAME", "For --method svi. By default mean_field.")] = None,
    expectation: Annotated[
        str | None, option("taylor|exact", "For --method cavi. By default taylor.")
    ] = None,
    sampler: Annotated[str | None, option("nutpie|pyro", "For --method nuts. By default nutpie.")] = None,
    draws: Annotated[
        int | None,
        option(
            "N", "For --method nuts or gibbs, in each chain; by default until they mix. Or for an autoguide."
        ),
    ] = None,
    seed: Annotated[int, option("N", "The same seed gives the same fit.")] = 0,
    no_report: Annotated[bool, typer.Option("--no-report", help=f"Skip {_REPORT}.")] = False,
) -> None:
    """Fit PALS to your people and contacts."""
    if dry_run:
        print(source.load().summary().map("{:,}".format).to_string())
        return
    if out is None:
        raise typer.BadParameter("name a folder for the results, or add --dry-run.", param_hint="--out")
    has_times, has_paths = source.has_times, model.states in _OF_PEOPLE
    names = [*_RESULTS, *[_TRANSMISSION] * has_times, *[_TIMELINE] * has_paths, *[_REPORT] * (not no_report)]
    refuse_overwrite(out, source.paths, names)
    data = source.load(_PRINTED_NOTES)

    from pals_pyro._data.contact_data import without_folders
    from pals_pyro._design.new_data import as_trained
    from pals_pyro._design.settings import rule_of
    from pals_pyro._results import display
    from pals_pyro._results.checks.exposure import LOOKS_SHARED
    from pals_pyro._results.draws import ADVICE
    from pals_pyro._results.fit import answers_of, keeping_answers, record_of
    from pals_pyro._results.onsets.answers import UNREPORTED

    for name in ("contact_time", "contact_features"):
        if source.options[name] and not rule_of(model).uses_time:
            flag = name.replace("_", "-")
            warn(f"--exposure {model.exposure} does not use --{flag}. To use it, add --exposure any.")
    options = {"guide": guide, "expectation": expectation, "sampler": sampler, "draws": draws}
    given = {name: value for name, value in options.items() if value is not None}
    fit = model.fit(data, method=method, seed=seed, progress=True, **given)
    print(display.answer(record_of(fit), fit.diagnose()), "", sep="\n", flush=True)
    if notes := [note for note in fit.notes if note not in without_folders(data, data.notes)]:
        print(*first_notes(notes, _PRINTED_NOTES), sep="\n")
    for said in (
        ADVICE,
        LOOKS_SHARED.message,
        UNREPORTED,
    ):  # the findings have said all that matters of these
        warnings.filterwarnings("ignore", f".*{re.escape(said)}")

    as_trained(data, record_of(fit).standardiser, record_of(fit).words, every_row=True)
    warnings.simplefilter("ignore", UnfamiliarWarning)  # of people without an outcome; once is enough
    with keeping_answers(fit, data), output_folder(out, source.paths) as staging:
        write_results(_OF_PEOPLE.get(model.states, _people)(fit, data), staging / "people.csv")
        write_results(fit.effects(), staging / "effects.csv")
        write_results(fit.summary(), staging / "weights.csv")
        if has_paths:
            write_results(fit.timeline(data), staging / _TIMELINE)
        if has_times:
            write_results(fit.transmission(), staging / _TRANSMISSION)
        # With times all the sources are kept, so that their chances add up to 1.
        sources = answers_of(fit, data).all_sources if has_times else fit.likely_sources(data)
        write_results(sources, staging / "sources.csv")
        write_results(fit.isolation_benefit(data), staging / "isolation.csv")
        fit.save(staging / "fit.pals")
        failure = None if no_report else _write_report(fit, data, staging / _REPORT)
        spared = failure is not None and spare_earlier_run(staging, out)
    if failure is None:
        print(f"Wrote {', '.join(names)} to {out}")
        return
    kept = ", ".join(SPARE * spared + name for name in names if name != _REPORT)
    where = (
        f"The earlier results in {out} are unchanged. This fit is beside them"
        if spared
        else f"The fit is in {out}"
    )
    report_error(failure, f"{_REPORT} was not written. ", f"\n{where}, as {kept}.")
    raise typer.Exit(1)


def _write_report(fit: "Fit", data: "ContactData", path: Path) -> Exception | None:
    """What went wrong, if anything. A fit can take hours, and a failure to draw it must not discard it."""
    try:
        from pals_pyro._report.page import write_report

        write_report(fit, data, path)
    except Exception as error:
        path.unlink(missing_ok=True)
        return error
    return None


def _carriers(fit: "Fit", data: "ContactData") -> "pd.DataFrame":
    import pandas as pd

    from pals_pyro._data.contact_data import count_tests
    from pals_pyro._results.fit import answers_of

    posterior, sources = fit.posterior(data, progress=True), answers_of(fit, data).all_sources
    routes = {"p_imported": ["imported"], "p_acquired": ["carrier", "outside"]}
    by_route = {
        name: (sources["p_source"] * sources["route"].isin(each)).groupby(sources["case"]).sum()
        for name, each in routes.items()
    }
    people = pd.concat([posterior.exposed, posterior.spreader], axis=1)
    negative, positive = count_tests(data).T
    return people.assign(
        p_spreader_from_features=fit.predict_spreader(data),
        **by_route,
        negative_tests=negative,
        positive_tests=positive,
    )


def _infected(fit: "Fit", data: "ContactData") -> "pd.DataFrame":
    import pandas as pd

    from pals_pyro._data.contact_data import count_tests

    (negative, positive), people = count_tests(data).T, fit.posterior(data, progress=True).spreader.to_frame()
    return people.assign(
        outcome=pd.array(data.outcome, "Int64"), negative_tests=negative, positive_tests=positive
    )


def _people(fit: "Fit", data: "ContactData") -> "pd.DataFrame":
    import numpy as np
    import pandas as pd

    posterior = fit.posterior(data, progress=True)
    people = pd.concat([fit.predict_infection(data), posterior.exposed, posterior.spreader], axis=1)
    if data.spreader_ids is data.ids:
        people["p_spreader_from_features"] = fit.predict_spreader(data)
    return people.assign(
        outcome=pd.array(data.outcome, dtype="Int64"),
        modelled=data.modelled.astype(int),
        contacts=np.diff(data.contacts.indptr),
    )


_OF_PEOPLE = {"carriage": _carriers, "infection": _infected}
