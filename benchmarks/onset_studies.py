"""Three public outbreaks with onsets, which are not part of this repository."""

from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row, seconds
from benchmarks.studies import FOLDER
from pals_pyro._studies.evaluate.report import cells

SPLITS = 3
MEASLES, LATE_CHILD = (11, 2.5), "141"
PALS_ROW = ("PALS", "NoObs")


def read(name: str, without: str | None = None) -> pals.ContactData:
    people = pd.read_csv(Path(FOLDER, name, "people.csv"), dtype={"id": str}).query("id != @without")
    options = {
        "hk_flu": {
            "features": ["age", "male", "vaccinated", "chronic"],
            "entry": "index_onset",
            "exit": "followup_end",
        },
        "cambodia": {"features": ["male", "breast_milk"], "entry": "entry", "exit": "exit"},
        "hagelloch": {
            "features": ["age", "male"],
            "contact_features": ["kind"],
            "drop_unknown_contacts": True,
        },
    }[name]
    table = "stays" if name == "cambodia" else "contacts"
    return pals.ContactData.from_tables(
        people, onset="onset", **{table: Path(FOLDER, name, f"{table}.csv")}, **options
    )


def studies() -> dict[str, tuple[pals.ContactData, pals.PALS, str]]:
    """Each one's data, model, and the group to hold out."""
    learnt, given = pals.PALS("any"), pals.PALS("any", serial_interval=MEASLES)
    return {
        "`hk_flu`": (read("hk_flu"), learnt, "group"),
        "`cambodia`": (read("cambodia"), learnt, "infant"),
        "`hagelloch`, interval given": (read("hagelloch"), given, "family"),
        "`hagelloch`, interval learnt": (read("hagelloch"), learnt, "family"),
        f"`hagelloch` without child {LATE_CHILD}, given": (read("hagelloch", LATE_CHILD), given, "family"),
    }


def figures() -> None:
    shown = ["serial_interval", "risk_without_a_case", "risk_added_by_a_case", "share_from_cases"]
    header("Study", *(f"`{name}`" for name in shown), "Findings", "Seconds to fit")
    for name, (data, model, _) in studies().items():
        fit = model.fit(data)
        table = fit.transmission().loc[shown].map("{:.3g}".format)
        (took,) = seconds(lambda: model.fit(data), repeats=3)  # noqa: B023
        findings = ", ".join(f"`{code}`" for code in fit.diagnose().codes) or "none"
        row(name, *(f"{x} ({low}, {high})" for x, low, high in table.to_numpy()), findings, f"{took:.1f}")


def held_out() -> None:
    header("Study", "PALS", "Recent cases", "All inputs", "PALS over the stronger of those, first split")
    for name, (data, model, group) in studies().items():
        results = Parallel(-1)(
            delayed(pals.evaluate)(data, model=model, group=group, seed=seed) for seed in range(SPLITS)
        )
        gains = pd.concat([result.differences()["gain"] for result in results], axis=1)
        rivals = gains.loc["Exposure + susceptibility"]
        best = ("Exposure + susceptibility", rivals.mean(axis=1).idxmax())
        spans = [f"{min(each):.0f} to {max(each):.0f}" for each in (gains.loc[PALS_ROW], *rivals.to_numpy())]
        row(name, *spans, cells(results[0].differences(best), "gain", "+")[PALS_ROW])


def infectors() -> None:
    people = pd.read_csv(
        Path(FOLDER, "hagelloch", "people.csv"), dtype={"id": str, "infector": str}
    ).set_index("id")
    recorded, listed = people["infector"].dropna(), read("hagelloch")
    shared = pals.ContactData.from_tables(
        people, share=["family", "school_class"], onset="onset", features=["age", "male"]
    )
    header("Method", f"Recorded infector first, of {len(recorded)} cases", "If outside is ranked too")
    for name, data, interval in (
        ("PALS, interval given", listed, MEASLES),
        ("The same, from the line list alone with `--share`", shared, MEASLES),
        ("PALS, interval learnt", listed, None),
    ):
        sources = pals.PALS("any", serial_interval=interval).fit(data).likely_sources(data, top=None)
        sources["score"] = -sources["p_source"].round(9)
        row(
            name,
            *(f"{with_ties(each, recorded):.1%}" for each in (sources.query("route != 'outside'"), sources)),
        )

    pairs = pd.read_csv(Path(FOLDER, "hagelloch", "contacts.csv"), dtype=str).rename(
        columns={"target": "case"}
    )
    pairs = pd.concat([pairs, pairs.rename(columns={"case": "source", "source": "case"})])
    lag = people["onset"][pairs["case"]].to_numpy() - people["onset"][pairs["source"]].to_numpy()
    pairs = pairs.assign(score=1_000 * (pairs["kind"] != "family") + np.abs(lag - 10))[lag > 0]
    row(
        "Family first, then the onset nearest 10 days earlier",
        f"{with_ties(pairs, recorded):.1%}",
        "",
    )


def with_ties(candidates: pd.DataFrame, recorded: pd.Series) -> float:
    """The expected share that is right, if one of each case's lowest `score`s is picked at random."""
    best = candidates[candidates["score"] == candidates.groupby("case")["score"].transform("min")]
    best = best.drop_duplicates(["case", "source"])
    return (best["source"] == best["case"].map(recorded)).groupby(best["case"]).mean().sum() / len(recorded)


def main() -> None:
    if not FOLDER.is_dir():
        print("Left out: the studies are not in ../shared/data.")
        return
    figures()
    infectors()
    held_out()
