"""Silent infections beside the timed fit, on two public outbreaks that are not part of this repository."""

from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row, unwarned
from benchmarks.onset_studies import LATE_CHILD, MEASLES, read, with_ties
from benchmarks.studies import FOLDER
from pals_pyro._studies.evaluate.report import cells

# Each one's name and the child left out, the group to hold out, the incubation, and what both models are given.
STUDIES = {
    "`hk_flu`": (("hk_flu", None), "group", (1, 4), {}),
    "`hagelloch`": (("hagelloch", None), "family", (7, 14), {"serial_interval": MEASLES}),
    f"`hagelloch` without child {LATE_CHILD}": (
        ("hagelloch", LATE_CHILD),
        "family",
        (7, 14),
        {"serial_interval": MEASLES},
    ),
}
TIMED, SILENT = (("PALS", f"NoObs, {name}") for name in ("timed", "infection"))


def models(incubation: tuple[int, int], given: dict) -> dict[str, pals.PALS]:
    silent = pals.PALS("any", states="infection", incubation=incubation, **given)
    return {"timed": pals.PALS("any", **given), "infection": silent}


def held_out(study: tuple, group: str, incubation: tuple[int, int], given: dict) -> list[str]:
    with unwarned():
        result = pals.evaluate(read(*study), model=models(incubation, given), group=group)
    gains, unsettled = (
        cells(result.differences(), "gain", "+"),
        sum("converge" in note for note in result.notes),
    )
    return [
        gains[TIMED],
        gains[SILENT],
        cells(result.differences(TIMED), "gain", "+")[SILENT],
        "no" if unsettled else "yes",
    ]


def main() -> None:
    if not FOLDER.is_dir():
        print("Left out: the studies are not in ../shared/data.")
        return
    people = pd.read_csv(Path(FOLDER, "hagelloch", "people.csv"), dtype={"id": str, "infector": str})
    recorded = people.set_index("id")["infector"].dropna()
    header(
        "Study",
        "Model",
        "Share from cases",
        "Likeliest source",
        "Undetected",
        "Share ill",
        "Findings",
        "Seconds",
    )
    for name, (study, _, incubation, given) in list(STUDIES.items())[:2]:
        data = read(*study)
        for kind, model in models(incubation, given).items():
            fit = model.fit(data)
            sources = fit.likely_sources(data, top=None).query("route != 'outside'")
            sources["score"] = -sources["p_source"].round(9)
            if study[0] == "hk_flu":  # which records no infectors
                cases = pd.Series(data.ids[data.modelled & (data.outcome == 1)]).pipe(
                    lambda ids: ids.set_axis(ids)
                )
                first = f"the index case, for {with_ties(sources, cases.str.replace(r'-.*', '-0', regex=True)):.1%}"
            else:
                first = f"the recorded one, for {with_ties(sources, recorded):.1%}"
            table = fit.transmission().reindex(
                ["share_from_cases", "undetected_infections", "share_with_onset"]
            )
            shown = [
                "" if pd.isna(x) else f"{x:.3g} ({low:.3g}, {high:.3g})" for x, low, high in table.to_numpy()
            ]
            row(
                name, kind, shown[0], first, *shown[1:], ", ".join(fit.diagnose().codes), f"{fit.seconds:.0f}"
            )
    header("Held-out gain, nats", "Timed", "Infection", "Infection less timed", "Converged")
    for name, cells_of in zip(
        STUDIES, Parallel(-1)(delayed(held_out)(*each) for each in STUDIES.values()), strict=True
    ):
        row(name, *cells_of)
