"""`pals fit`."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pals_pyro._cli.failures import report_error
from pals_pyro._cli.options import DataSource, option, with_data, with_model
from pals_pyro._errors import UnfamiliarWarning, count, warn
from pals_pyro._io.writing import SPARE, output_folder, refuse_overwrite, spare_earlier_run, write_table

if TYPE_CHECKING:
    import pandas as pd

    from pals_pyro import PALS, ContactData, Fit

_RESULTS = ("people.csv", "weights.csv", "sources.csv", "isolation.csv", "fit.pals")
_REPORT, _TRANSMISSION = "report.html", "transmission.csv"
_PRINTED_WEIGHTS = 60


@with_data
@with_model
def command(
    source: DataSource,
    *,
    out: Annotated[Path | None, option("FOLDER", "Where the results go. Required without --dry-run.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what was read, and stop.")] = False,
    model: "PALS",
    method: Annotated[str, option("exact|cavi|svi|nuts", "The inference engine.")] = "exact",
    guide: Annotated[str | None, option("NAME", "For --method svi. By default mean_field.")] = None,
    expectation: Annotated[
        str | None, option("taylor|exact", "For --method cavi. By default taylor.")
    ] = None,
    sampler: Annotated[str | None, option("nutpie|pyro", "For --method nuts. By default nutpie.")] = None,
    seed: Annotated[int, option("N", "The same seed gives the same fit.")] = 0,
    no_report: Annotated[bool, typer.Option("--no-report", help=f"Skip {_REPORT}.")] = False,
) -> None:
    """Fit PALS to your people and contacts."""
    if dry_run:
        _read(source)
        return
    if out is None:
        raise typer.BadParameter("name a folder for the results, or add --dry-run.", param_hint="--out")
    has_onsets = source.options["onset"] is not None
    names = [*_RESULTS, *([_TRANSMISSION] if has_onsets else []), *([] if no_report else [_REPORT])]
    refuse_overwrite(out, source.paths, names)
    data = _read(source)

    from pals_pyro._data.contact_data import warnings_of
    from pals_pyro._design.new_data import as_trained
    from pals_pyro._design.settings import rule_of
    from pals_pyro._results.checks.exposure import LOOKS_SHARED
    from pals_pyro._results.draws import ADVICE
    from pals_pyro._results.fit import keeping_answers, record_of

    for name in ("contact_time", "contact_features"):
        if source.options[name] and not rule_of(model).uses_time:
            flag = name.replace("_", "-")
            warn(f"--exposure {model.exposure} does not use --{flag}. To use it, add --exposure any.")
    options = {"guide": guide, "expectation": expectation, "sampler": sampler}
    given = {name: value for name, value in options.items() if value is not None}
    fit = model.fit(data, method=method, seed=seed, progress=True, **given)
    warnings.filterwarnings("ignore", f".*{re.escape(ADVICE)}")  # the diagnosis is about to say so
    weights = fit.summary()
    print(*(note for note in fit.notes if note not in data.notes), _weights_text(weights), "", sep="\n")
    if has_onsets:
        figures = fit.transmission().rename_axis(None).to_string(float_format="{:.3g}".format, na_rep="")
        print("Transmission, with 90% intervals; risks are per period:", figures, "", sep="\n")
    print(fit.diagnose(), "", sep="\n", flush=True)
    if doubts := warnings_of(data):
        print(
            f"Reading the data gave {count(len(doubts), 'warning')}, above. Check that before you use the fit.\n"
        )
    warnings.filterwarnings("ignore", re.escape(LOOKS_SHARED.message))  # the diagnosis has just said so

    as_trained(data, record_of(fit).standardiser, record_of(fit).words, every_row=True)
    warnings.simplefilter("ignore", UnfamiliarWarning)  # of people without an outcome; once is enough
    with keeping_answers(fit, data), output_folder(out, source.paths) as staging:
        write_table(_people(fit, data), staging / "people.csv")
        write_table(weights, staging / "weights.csv")
        if has_onsets:
            write_table(fit.transmission(), staging / _TRANSMISSION)
        # With onsets all the sources are kept, so that their chances add up to 1.
        write_table(fit.likely_sources(data, top=None if has_onsets else 3), staging / "sources.csv")
        write_table(fit.isolation_benefit(data), staging / "isolation.csv")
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


def _read(source: DataSource) -> "ContactData":
    data = source.load()
    print(data.summary().map("{:,}".format).to_string(), "", sep="\n", flush=True)
    return data


def _write_report(fit: "Fit", data: "ContactData", path: Path) -> Exception | None:
    """What went wrong, if anything. A fit can take hours, and a failure to draw it must not discard it."""
    try:
        from pals_pyro._report.page import write_report

        write_report(fit, data, path)
    except Exception as error:
        path.unlink(missing_ok=True)
        return error
    return None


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


def _weights_text(weights: "pd.DataFrame") -> str:
    shown = weights.query("side != 'trend'").dropna(axis=1, how="all").head(_PRINTED_WEIGHTS)
    title = "Weights, in log odds per unit" + (", with 90% intervals:" if "lower" in shown else ":")
    more = f"\n... and {len(weights) - len(shown):,} more in weights.csv" if len(weights) > len(shown) else ""
    return f"{title}\n{shown.to_string(float_format='{:.3g}'.format, na_rep='')}{more}"
