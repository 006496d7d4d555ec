"""The report's tables, with each cell as the text to show."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._report.cells import BLANK, FORECAST_PERIODS, MOST_PEOPLE, Table, percent, table_of
from pals_pyro._report.path_tables import path_tables, spreading_now
from pals_pyro._results.effects import by_strength
from pals_pyro._results.fit import Fit, answers_of, record_of
from pals_pyro._results.onsets.answers import likeliest
from pals_pyro._results.onsets.figures import INFECTS

LEVEL = 0.9
_FIGURES = {
    "serial_interval": "Mean time from one onset to the next",
    "risk_without_a_case": "Risk in a period, with no case among the contacts",
    "risk_added_by_a_case": "Risk in a period that one infectious case adds",
    "share_from_cases": "Share of cases infected by a known case",
    "share_from_hidden_spreaders": "Share infected by a contact who spread unseen",
    "share_from_outside": "Share infected from outside the network",
    INFECTS: "Chance that a case infects a contact",
    "infections": "People infected, seen or not",
    "undetected_infections": "Those who neither fell ill on record nor tested positive",
    "share_with_onset": "Share of the infected who fall ill",
    "risk_without_a_carrier": "Risk of catching it in a period, with no carrier among the contacts",
    "risk_added_by_a_carrier": "Risk in a period that each carrier adds",
    "duration": "Mean time that carriage lasts",
    "carrying_on_entry": "Share who carry it on entry",
    "acquisitions": "Times that it was caught, seen or not",
    "sensitivity": "Chance that a test finds it",
    "risk_of_onset": "A carrier’s risk of falling ill in a period",
    "share_from_carriers": "Share of the risk that comes from carriers",
}
_MOST_ROWS = 50  # of the weights, and of each role's effects


def tables(fit: Fit, data: ContactData) -> dict[str, Table]:
    counts, effects = data.summary(), by_strength(fit.effects(level=LEVEL))
    own = {"carriage": path_tables, "infection": _of_infections}.get(fit.settings["states"], _of_people)(
        fit, data
    )
    if record_of(fit).standardiser.time_encoder:
        own["transmission"] = _transmission(fit.transmission(level=LEVEL))
    return own | {
        "data": table_of(
            {"": counts.index.str.capitalize(), "Count": map("{:,}".format, counts)}, len(counts)
        ),
        **{str(role): _effects(table) for role, table in effects.groupby("role")},
        "weights": _weights(fit.summary(level=LEVEL)),
    }


def _of_people(fit: Fit, data: ContactData) -> dict[str, Table]:
    if record_of(fit).standardiser.time_encoder:
        risk = fit.forecast(data, periods=FORECAST_PERIODS).reindex(data.ids)
        sources = _infectors(likeliest(answers_of(fit, data).all_sources))
    else:
        risk, sources = fit.predict_infection(data), _sources(fit.likely_sources(data, top=1))
    return {
        "sources": sources,
        "spreaders": _spreaders(fit, data),
        "at_risk": _at_risk(risk.to_numpy(), data),
        "isolation": _isolation(fit.isolation_benefit(data)),
    }


def _of_infections(fit: Fit, data: ContactData) -> dict[str, Table]:
    answers, infected = answers_of(fit, data), fit.posterior(data).spreader.to_numpy()
    design, sources, now = answers.design, answers.all_sources, fit.isolation_benefit(data)
    is_unseen, now = ~design.is_seen & design.followed, now[~now["id"].isin(data.ids[design.is_case])]
    top = _highest(infected, is_unseen)
    unseen = {"Person": data.ids[top], "Chance of having been infected": map(percent, infected[top])}
    return {
        "unseen": table_of(unseen, int(is_unseen.sum())),
        "unknown": spreading_now(
            now.sort_values("p_spreader", ascending=False, kind="stable"), design.spreading
        ),
        "sources": _infectors(likeliest(sources)),
        "at_risk": _at_risk(fit.forecast(data, periods=FORECAST_PERIODS).reindex(data.ids).to_numpy(), data),
    }


def _transmission(figures: pd.DataFrame) -> Table:
    def text(name: str, value: float) -> str:
        if math.isnan(value):
            return BLANK
        if name in ("serial_interval", "duration", "acquisitions", "infections", "undetected_infections"):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{100 * value:.2g}%" if 1e-5 <= value < 0.995 else percent(value)

    rows: list[tuple[str, ...]] = []
    for name, estimate, lower, upper in figures.itertuples():
        figure, colon, kind = name.partition(":")
        interval = (
            "given"
            if figure in ("serial_interval", "duration", "sensitivity", "share_with_onset")
            and np.isclose(lower, upper)
            else f"{text(name, lower)} to {text(name, upper)}"
        )
        rows.append((_FIGURES[figure] + colon + kind, text(name, estimate), interval))
    return Table(["", "Estimate", f"{LEVEL:.0%} interval"], rows, len(rows), 1)


def _effects(effects: pd.DataFrame) -> Table:
    shown = effects.iloc[:_MOST_ROWS]
    columns = {"Feature": shown.index.get_level_values(1), "Compares": shown["comparison"]}
    return table_of(columns | _estimates(shown, "Ratio", _ratio), len(effects), n_text=2)


def _weights(weights: pd.DataFrame) -> Table:
    shown = weights.query("side != 'trend'").iloc[:_MOST_ROWS]
    columns = {"Part": shown.index.get_level_values(0), "Name": shown.index.get_level_values(1)}
    return table_of(columns | _estimates(shown, "Weight", "{:z.3g}".format), len(weights), n_text=2)


def _estimates(table: pd.DataFrame, title: str, text: Callable[[float], str]) -> dict[str, Any]:
    ends = [
        f"{text(lower)} to {text(upper)}" for lower, upper in table[["lower", "upper"]].dropna().to_numpy()
    ]
    return {title: map(text, table["estimate"])} | ({f"{LEVEL:.0%} interval": ends} if ends else {})


def _ratio(ratio: float) -> str:
    if not 0.001 <= ratio <= 1_000:
        return ">1,000" if ratio > 1 else "<0.001"
    return f"{ratio:,.{3 if ratio < 0.1 else 2 if ratio < 10 else 1 if ratio < 100 else 0}f}"


def _spreaders(fit: Fit, data: ContactData) -> Table:
    """Only those whom no test has settled: a result is no finding, and positives would fill the table."""
    labelled, probability = answers_of(fit, data).labelled, fit.posterior(data).spreader.to_numpy()
    design = labelled.design
    is_candidate = ~np.isnan(probability) & np.isnan(design.host_tests.settled)
    top = _highest(probability, is_candidate)
    columns = {
        "Person": labelled.host_ids[top],
        "Probability": map(percent, probability[top]),
        "People they could expose": design.count_met(np.ones(data.n_people, bool))[top],
        "Cases among those": design.count_met(data.outcome == 1)[top],
    }
    return table_of(columns, int(is_candidate.sum()))


def _at_risk(risk: np.ndarray, data: ContactData) -> Table:
    is_candidate = ~data.auxiliary & (data.outcome != 1) & ~np.isnan(risk)
    top = _highest(risk, is_candidate)
    columns = {
        "Person": data.ids[top],
        "Outcome": np.where(np.isnan(data.outcome[top]), "unknown", "non-case"),
        "Predicted risk": map(percent, risk[top]),
        "Contacts": np.diff(data.contacts.indptr)[top],
    }
    return table_of(columns, int(is_candidate.sum()), n_text=2)


def _sources(sources: pd.DataFrame) -> Table:
    sources = sources[(sources["rank"] == 1) & (sources["p_source"] > 0)]
    top = sources.nlargest(MOST_PEOPLE, "p_source")
    columns = {
        "Case": top["case"],
        "Likeliest source": top["source"],
        "Chance of being the source": map(percent, top["p_source"]),
        "Source is a spreader": map(percent, top["p_spreader"]),
    }
    return table_of(columns, len(sources), n_text=2)


def _infectors(sources: pd.DataFrame) -> Table:
    sources = sources[sources["route"] != "outside"]
    top = sources.nlargest(MOST_PEOPLE, "p_source")
    columns = {
        "Case": top["case"],
        "Likeliest source": top["source"],
        "Who was": top["route"].map({"case": "a case", "hidden": "not a case then"}),
        "Chance of being the source": map(percent, top["p_source"]),
    }
    return table_of(columns, len(sources), n_text=3)


def _isolation(benefit: pd.DataFrame) -> Table:
    benefit = benefit[benefit["infections_averted"] > 0]
    top = benefit.iloc[:MOST_PEOPLE]
    columns = {
        "Person": top["id"],
        "Infections averted": (f"{n:.2f}" if n >= 0.1 else f"{n:.2g}" for n in top["infections_averted"]),
        "Is a spreader": map(percent, top["p_spreader"]),
        "Contacts at risk": top["contacts_at_risk"],
    }
    return table_of(columns, len(benefit))


def _highest(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    positions = np.flatnonzero(among)
    return positions[np.argsort(-values[positions], kind="stable")[:MOST_PEOPLE]]
