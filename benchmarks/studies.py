"""Held-out scores on three public contact studies, which are not part of this repository."""

from pathlib import Path

import pals_pyro as pals
from pals_pyro._evaluate.report import cells

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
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


def main() -> None:
    if not FOLDER.is_dir():
        print("Left out: the studies are not in ../shared/data.")
        return
    print("| Study | Model | AUC | Log loss | Log loss minus NoNet's |\n|---|---|---|---|---|")
    for name, options in STUDIES.items():
        files = (Path(FOLDER, name, table) for table in ("people.csv", "contacts.csv"))
        data = pals.ContactData.from_tables(*files, outcome="outcome", **options)
        result = pals.evaluate(data, model=[pals.PALS(exposure=rule) for rule in RULES], group="group")
        auc, gaps = cells(result.table, "auc"), cells(result.differences(), "log_loss", "+")
        rows = {
            "NoNet": ("Susceptibility only", "NoNet"),
            "Linear in means": ("Exposure + susceptibility", "Linear in means"),
            "NbrInf + susceptibility": ("Exposure + susceptibility", "NbrInf"),
            **{f"PALS `{rule}`": ("PALS", f"NoObs, {rule}") for rule in RULES},
        }
        for label, row in rows.items():
            gap = "" if label == "NoNet" else gaps[row]
            print(
                f"| `{name}` | {label} | {auc[row]} | {result.table['log_loss'][row]:.4f} | {gap} |",
                flush=True,
            )
