"""What is left of PALS's lead over a baseline with the same inputs, and how many groups the bootstrap needs."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import pals_pyro as pals
from benchmarks.measure import header, mean_and_error, row
from pals_pyro._studies.evaluate.metrics import resample_counts, weighted_metrics

RUNS, STUDIES = 10, 1_000
MOSTLY_TESTS = pals.Weights(0, [0.5, 0], -2, [0.3, 0], 4)
PROBLEMS = {
    "`any`, 6 contacts": ("any", {}),
    "`beta`, 3 contacts, half tested": (
        "beta",
        {"contacts": 3, "tested": 0.5, "one_state": True, "weights": MOSTLY_TESTS},
    ),
}


def aucs(rule: str, options: dict, seed: int) -> dict[str, float]:
    model = pals.PALS(rule)
    data = pals.simulate(2_000, model=model, seed=seed, **options).data
    auc = pals.evaluate(data, model=model, folds=3, resamples=1, seed=seed).table["auc"].droplevel("section")
    return {name: auc[name] for name in ("NoNet", "Linear in means", "All inputs")} | {"PALS": auc.iloc[-1]}


def lead() -> None:
    header("Data", "NoNet", "Linear in means", "All inputs", "PALS", "PALS less all inputs")
    for name, problem in PROBLEMS.items():
        table = pd.DataFrame(Parallel(-1)(delayed(aucs)(*problem, seed) for seed in range(RUNS)))
        row(
            name,
            *(f"{mean:.3f}" for mean in table.mean()),
            mean_and_error(table["PALS"] - table["All inputs"], "+"),
        )


def coverage() -> None:
    """Groups of 20 share a random effect, which the predictions miss."""
    rng = np.random.default_rng(0)

    def scores(groups: int, resamples: int) -> np.ndarray:
        group, logit = np.repeat(np.arange(groups), 20), rng.normal(-1, 1, 20 * groups)
        outcome = rng.random(len(group)) < expit(logit + rng.normal(size=groups)[group])
        counts = np.hstack(
            [np.ones((len(group), 1)), *resample_counts(group, resamples, rng.integers(2**32))]
        )
        return weighted_metrics(outcome, logit, expit(logit), 0 * group, counts, 0.1)[:, [0, 2]]

    truth = scores(200_000, 0)[0]
    header("Groups", "95% intervals that cover the AUC", "The log loss")
    for groups in (5, 10, 20, 50):
        low, high = np.stack(
            [np.nanpercentile(scores(groups, 400)[1:], [2.5, 97.5], axis=0) for _ in range(STUDIES)], 1
        )
        row(groups, *(f"{share:.0%}" for share in ((low <= truth) & (truth <= high)).mean(axis=0)))


def main() -> None:
    lead()
    coverage()
