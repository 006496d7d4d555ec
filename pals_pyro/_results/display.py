"""A fit as a short table, for a terminal and for a notebook."""

from html import escape

import pandas as pd

from pals_pyro._design.settings import Settings
from pals_pyro._results.record import FitRecord

_MOST_FEATURES = 10


def as_text(record: FitRecord) -> str:
    heading, table, footer = _parts(record)
    return "\n".join([heading, table.to_string(), *footer])


def as_html(record: FitRecord) -> str:
    heading, table, footer = _parts(record)
    lines = "<br>".join(map(escape, footer))
    return f"<p><b>{escape(heading)}</b></p>{table.to_html(border=0)}<p>{lines}</p>"


def _parts(record: FitRecord) -> tuple[str, pd.DataFrame, list[str]]:
    standardiser, solution = record.standardiser, record.solution
    state = "converged" if solution.problem is None else "NOT converged"
    changed = [
        f"{name}={value!r}, "
        for name in ("states", "sensitivity", "specificity")
        if (value := getattr(record.settings, name)) != getattr(Settings, name)
    ]
    heading = (
        f"Fit(method={record.method!r}, exposure={record.settings.exposure!r}, {''.join(changed)}{state})"
    )
    weights = pd.Series(standardiser.to_user_scale(solution.vector), standardiser.labels).map("{:.3g}".format)
    sides = weights.index.get_level_values("side")
    regressions = sides.isin(["spreader", "susceptibility"])

    # Features are ranked on the standardised scale, where their units don't matter.
    size = pd.Series(abs(solution.vector), standardiser.labels)[regressions].groupby("name", sort=False).max()
    size = size.drop("(intercept)")
    shown = ["(intercept)", *size.index[size.rank(method="first", ascending=False) <= _MOST_FEATURES]]
    columns = {side: dict(weights[side].items()) for side in ("spreader", "susceptibility")}
    table = pd.DataFrame(
        {side: [each.get(name, "") for name in shown] for side, each in columns.items()}, shown
    )

    rest = {
        side: weights[sides == side].droplevel("side") for side in ("exposure", "rule", "case", "contact")
    }
    lines = {
        "": pd.concat([rest["exposure"], rest["rule"]]),
        "A case: ": rest["case"],
        "A contact: ": rest["contact"],
    }
    footer = [
        start + ", ".join(f"{name} {value}" for name, value in each.items())
        for start, each in lines.items()
        if len(each)
    ]
    cut = (
        f", for the {_MOST_FEATURES} strongest of {len(size):,} features"
        if len(size) > _MOST_FEATURES
        else ""
    )
    first = "transmission(), " if standardiser.time_encoder else ""
    footer.append(f"Weights are log odds{cut}. See {first}summary() and diagnose().")
    return heading, table, footer + ([solution.problem] if solution.problem else [])
