"""Held-out scores on three public contact studies, which are not part of this repository."""

from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._studies.evaluate.report import cells

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
SPLITS = 5
RULES = ("beta", "any", "majority")
SURVEY = [
    *("age", "age_married", "sons", "daughters", "wife_education", "husband_education"),
    *("radio", "tv", "newspaper"),
]
STUDIES = {
    "hk_flu": {
        "features": ["age", "male", "vaccinated", "chronic"],
        "spreader_features": ["age", "male", "vaccinated", "chronic", "is_index"],
        "auxiliary": "is_index",
    },
    "sashts": {
        "features": ["age_group", "male", "smoker", "bmi", "site"],
        "spreader_features": ["age_group", "male", "index_ct", "is_index"],
        "auxiliary": "is_index",
        "contact_time": "seconds",
    },
    "kfamily": {"features": SURVEY, "directed": True},
}


ROWS = {
    "NoNet": ("Susceptibility only", "NoNet"),
    "NbrInf + susceptibility": ("Exposure + susceptibility", "NbrInf"),
    "Linear in means": ("Exposure + susceptibility", "Linear in means"),
    "All inputs": ("Exposure + susceptibility", "All inputs"),
    **{f"PALS `{rule}`": ("PALS", f"NoObs, {rule}") for rule in RULES},
}


def main() -> None:
    if not FOLDER.is_dir():
        print("Left out: the studies are not in ../shared/data.")
        return
    header(
        "Study",
        "Model",
        "AUC",
        "Log loss",
        "Less the best baseline's",
        f"Log loss, {SPLITS} splits",
        "Splits won",
    )
    for name, options in STUDIES.items():
        files = (Path(FOLDER, name, table) for table in ("people.csv", "contacts.csv"))
        data = pals.ContactData.from_tables(*files, outcome="outcome", **options)
        models = [pals.PALS(exposure=rule) for rule in RULES]
        results = Parallel(-1)(
            delayed(pals.evaluate)(data, model=models, group="group", seed=seed) for seed in range(SPLITS)
        )
        losses = pd.concat([result.table["log_loss"] for result in results], axis=1, ignore_index=True)
        best, winners = losses.drop("PALS", level="section").mean(axis=1).idxmin(), list(losses.idxmin())
        auc, gaps = cells(results[0].table, "auc"), cells(results[0].differences(best), "log_loss", "+")
        others = {": ".join(key): key for key in (best, *winners) if key not in ROWS.values()}
        for label, key in (ROWS | others).items():
            gap = "the best baseline" if key == best else gaps[key]
            loss = losses.loc[key]
            row(
                f"`{name}`",
                label,
                auc[key],
                f"{loss[0]:.4f}",
                gap,
                f"{loss.mean():.4f}",
                winners.count(key) or "",
            )
