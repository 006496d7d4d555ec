"""Silent infections beside the timed fit, on two public outbreaks that are not part of this repository."""

from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row, unwarned
from benchmarks.onset_studies import LATE_CHILD, MEASLES, read, with_ties
from benchmarks.studies import FOLDER
from pals_pyro._studies.evaluate.report import cells

# Each one's name, the group to hold out, what both models are given, and what the one with silent infections is.
STUDIES = {
    "`hk_flu`, two thirds ill": ("hk_flu", "group", {}, {"incubation": (1, 4), "share_with_onset": 0.67}),
    "`hagelloch`": (
        "hagelloch",
        "family",
        {"serial_interval": MEASLES, "spreader_scale": 0.1},
        {"incubation": (7, 14)},
    ),
}
TIMED, SILENT = (("PALS", f"NoObs, {name}") for name in ("timed", "infection"))


def models(both: dict, own: dict) -> dict[str, pals.PALS]:
    return {
        "timed": pals.PALS("any", **both),
        "infection": pals.PALS("any", states="infection", **both, **own),
    }


def held_out(study: str, group: str, both: dict, own: dict) -> list[str]:
    data = read(study)
    with unwarned():
        result = pals.evaluate(data, model=models(both, own), group=group)
    gains, risks = (
        cells(result.differences(), "gain", "+"),
        result.predictions.query("id != @LATE_CHILD"),
    )
    last = ~risks.index.get_level_values("id").duplicated("last")
    is_onset = last & (pd.Series(data.outcome, data.ids)[risks.index.get_level_values("id")] == 1).to_numpy()
    scores = np.log(risks[is_onset]).sum() + np.log1p(-risks[~is_onset]).sum()
    return [
        gains[TIMED],
        gains[SILENT],
        cells(result.differences(TIMED), "gain", "+")[SILENT],
        f"{scores[SILENT] - scores[TIMED]:+.1f}",
        "no" if "converge" in str(result.notes) else "yes",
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
    for name, (study, _, both, own) in STUDIES.items():
        data = read(study)
        for kind, model in models(both, own).items():
            fit = model.fit(data)
            sources = fit.likely_sources(data, top=None).query("route != 'outside'")
            sources["score"] = -sources["p_source"].round(9)
            if study == "hk_flu":  # which records no infectors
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
    header(
        "Held-out gain, nats",
        "Timed",
        "Infection",
        "Infection less timed",
        f"Without child {LATE_CHILD}",
        "Converged",
    )
    for name, cells_of in zip(
        STUDIES, Parallel(-1)(delayed(held_out)(*each) for each in STUDIES.values()), strict=True
    ):
        row(name, *cells_of)
