"""`Fit.effects` against the true hazard ratios of simulated household studies, and against hhdynamics on `hk_flu`."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pals_pyro as pals
from benchmarks import hazards
from benchmarks.measure import header, row
from benchmarks.studies import FOLDER

STUDIES, HOMES, ATTACK_RATES, FIRST_SEED = 100, 600, (0.15, 0.5), 0
ENDS = ["estimate", "lower", "upper"]


def fitted(study: hazards.Study, rows: list[tuple[str, str]]) -> np.ndarray:
    """For each row, the effect with its interval, and then the exponential of its weight."""
    warnings.simplefilter("ignore", pals.PalsWarning)
    fit = pals.PALS("any").fit(pals.ContactData.from_tables(**study))
    sides = {
        "susceptibility": fit.weights.susceptibility,
        "infectivity": fit.weights.spreader,
        "contact": fit.weights.contact,
    }
    return np.column_stack(
        [fit.effects().loc[rows, ENDS], np.exp([sides[role][name] for role, name in rows])]
    )


def summarise(title: str, studies: list[hazards.Study], truths: dict[tuple[str, str], float]) -> None:
    results = np.array(Parallel(-1)(delayed(fitted)(study, list(truths)) for study in studies))
    for k, ((role, name), truth) in enumerate(truths.items()):
        estimate, lower, upper, raw = results[:, k].T
        covered, mean = np.mean((lower <= truth) & (truth <= upper)), estimate.mean()
        cells = f"{truth:.3g}", f"{mean:.2f} ({mean / truth - 1:+.0%})", f"{covered:.0%}", f"{raw.mean():.2f}"
        row(title, f"{role}, `{name}`", *cells)


def hong_kong() -> pals.ContactData:
    people = pd.read_csv(Path(FOLDER, "hk_flu", "people.csv"))
    people["child"] = (1.0 * (people["age"] < 18)).where(people["age"].notna())
    times = {"onset": "onset", "entry": "index_onset", "exit": "followup_end"}
    return pals.ContactData.from_tables(people, share=["group"], features=["child"], **times)


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + STUDIES)
    header("Studies", "Effect", "Truth", "Mean estimate", "Coverage", "Mean exp(weight)")
    for attack in ATTACK_RATES:
        summarise(
            f"A case infects {attack:.0%}",
            [hazards.households(k, HOMES, attack) for k in seeds],
            hazards.TRUTH,
        )
    truth = {("contact", "kind=home"): hazards.HOME / hazards.WORK}
    summarise("Towns", [hazards.town(k, days=30) for k in seeds[: STUDIES // 4]], truth)
    if FOLDER.is_dir():
        header("`hk_flu`, children against adults", "Ratio")
        for method in ("exact", "nuts"):
            for (role, _), *ends in pals.PALS("any").fit(hong_kong(), method).effects()[ENDS].itertuples():
                row(f"{role}, {method}", "{:.2f} ({:.2f} to {:.2f})".format(*ends))
