"""Default fits on the paper's task, and on 20,000 people drawn from the model."""

import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, mean_and_error, row
from benchmarks.problems import THREE_FEATURES
from pals_pyro._studies.paper.benchmarks import infection_risks

RUNS, DIAGNOSES = 30, 200
LABELS = {"nonet": "NoNet", "linear_in_means": "Linear in means", "exposure_oracle": "Exposure oracle"}
# p(y|E) and p(y|S).
TASKS = {"p(y\\|E) = 0.8": (0.8, 0.5), "No effects": (0.5, 0.5), "Susceptibility alone": (0.5, 0.8)}


def aucs(task: tuple[float, float], seed: int) -> dict[str, float]:
    train, test = pals.simulate_paper_task(*task, seed=seed)
    risks = {LABELS[name]: risk for name, risk in infection_risks(train, test).items() if name in LABELS}
    for rule in ("beta", "any", "majority"):
        risks[f"PALS `{rule}`"] = pals.PALS(rule).fit(train.data).predict_infection(test.data)
    return {name: roc_auc_score(test.data.outcome, risk) for name, risk in risks.items()}


def is_flagged(task: tuple[float, float], seed: int) -> bool:
    fit = pals.PALS().fit(pals.simulate_paper_task(*task, seed=seed)[0].data)
    return "no_exposure_evidence" in fit.diagnose().codes


def main() -> None:
    tables = [
        pd.DataFrame(Parallel(-1)(delayed(aucs)(task, s) for s in range(RUNS))) for task in TASKS.values()
    ]
    header(
        "Model",
        "AUC at p(y\\|E) = 0.8",
        "Less the oracle's",
        *(f"Less NoNet's: {t.lower()}" for t in list(TASKS)[1:]),
    )
    for model, values in tables[0].items():
        gaps = (mean_and_error(table[model] - table["NoNet"], "+") for table in tables[1:])
        row(model, mean_and_error(values), mean_and_error(values - tables[0]["Exposure oracle"], "+"), *gaps)
    lead = mean_and_error(tables[0]["PALS `beta`"] - tables[0]["Linear in means"], "+")
    print(f"\n`beta` less linear in means, paired: {lead}")

    header("Task", "Runs with `no_exposure_evidence`")
    for name, task in TASKS.items():
        row(
            name,
            f"{sum(Parallel(-1)(delayed(is_flagged)(task, s) for s in range(DIAGNOSES)))} of {DIAGNOSES}",
        )

    shortfalls = []
    for seed in range(10):
        train, test = (
            pals.simulate(20_000, contacts=12, weights=THREE_FEATURES, seed=2 * seed + k) for k in (0, 1)
        )
        fitted = pals.PALS().fit(train.data).posterior(test.data).objective
        shortfalls.append((pals.PALS().infer(test.data, THREE_FEATURES).objective - fitted) / 20_000)
    print(
        f"\nHeld-out log likelihood a person, below the true weights': at most {max(shortfalls):.5f} in 10 runs"
    )
