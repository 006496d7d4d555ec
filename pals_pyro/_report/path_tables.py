"""The report's tables of people, for hidden carriage."""

import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._report.cells import BLANK, FORECAST_PERIODS, MOST_PEOPLE, Table, percent, table_of
from pals_pyro._results.fit import Fit, answers_of

_ROUTES = {
    "imported": "Brought it in",
    "carrier": "Caught it here, from a carrier",
    "outside": "Caught it here, from outside",
    "false positive": "Had a false positive",
}


def path_tables(fit: Fit, data: ContactData) -> dict[str, Table]:
    now = fit.isolation_benefit(data).sort_values("p_spreader", ascending=False, kind="stable")
    sources, is_known = answers_of(fit, data).all_sources, now["last_result"] == "positive"
    totals = sources.groupby("route")["p_source"].sum().reindex(list(_ROUTES)).dropna()
    routes = {
        "Of those who tested positive": totals.index.map(_ROUTES),
        "Expected number": map("{:,.1f}".format, totals),
    }
    risk = fit.forecast(data, periods=FORECAST_PERIODS).sort_values(ascending=False, kind="stable")
    top = risk.iloc[:MOST_PEOPLE]
    return {
        "known": spreading_now(now[is_known]),
        "unknown": spreading_now(now[~is_known]),
        "routes": table_of(routes, len(totals)),
        "sources": _acquired(sources),
        "at_risk": table_of({"Person": top.index, "Chance of catching it": map(percent, top)}, len(risk)),
    }


def spreading_now(people: pd.DataFrame, state: str = "carrying") -> Table:
    top = people.iloc[:MOST_PEOPLE]
    when = top["last_test"].map(
        lambda time: f"{time:.12g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")
    )
    columns = {
        "Person": top["id"],
        "Last test": [
            BLANK if pd.isna(result) else f"{time}, {result}"
            for time, result in zip(when, top["last_result"], strict=True)
        ],
        f"Chance of {state}": map(percent, top["p_spreader"]),
        f"{'Acquisitions' if state == 'carrying' else 'Infections'} averted": map(
            "{:.2g}".format, top["infections_averted"]
        ),
    }
    return table_of(columns, len(people), n_text=2)


def _acquired(sources: pd.DataFrame) -> Table:
    here = sources[sources["route"].isin(["carrier", "outside"])].groupby("case")["p_source"].sum()
    top = here[here > 0.5].nlargest(MOST_PEOPLE)
    carriers = (
        sources[sources["route"] == "carrier"].drop_duplicates("case").set_index("case").reindex(top.index)
    )
    columns = {
        "Person": top.index,
        "Likeliest carrier": [BLANK if pd.isna(each) else each for each in carriers["source"]],
        "Chance that it came from them": map(percent, carriers["p_source"]),
        "Chance of having caught it here": map(percent, top.round(9)),
    }
    return table_of(columns, int((here > 0.5).sum()), n_text=2)
