"""Simulation-based calibration: do 90% intervals cover weights that were drawn from the prior?"""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import chisquare

import pals_pyro as pals
from benchmarks.measure import header, row
from benchmarks.problems import FIXED_PRIORS
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._results.fit import record_of
from pals_pyro._studies.simulate import draw_states, random_network

PEOPLE, BINS = 150, 10
# The label, whether each person has one state, the number of data sets, and how to fit.
ROWS = [
    ("NUTS, one chain", False, 100, "nuts", {"chains": 1, "draws": 750}),
    ("Exact fit", False, 100, "exact", {}),
    ("Exact fit", True, 100, "exact", {}),
    ("NUTS, one chain", True, 100, "nuts", {"chains": 1, "draws": 750}),
    ("`auto_multivariate_normal`, 30 data sets", False, 30, "svi", {"guide": "auto_multivariate_normal"}),
    ("`auto_normal`, 30 data sets", False, 30, "svi", {"guide": "auto_normal"}),
]


def draw_problem(seed: int, one_state: bool = False) -> tuple[pals.PALS, pals.ContactData, np.ndarray]:
    """A model, data from it, and the true weights in the order of `Fit.summary`."""
    rng = np.random.default_rng(seed)
    data = pals.ContactData.from_arrays(rng.standard_normal((PEOPLE, 2)), random_network(PEOPLE, 4, rng))
    standardiser = Standardiser.learn(replace(data, outcome=np.zeros(PEOPLE)), FIXED_PRIORS)
    while True:  # a fit needs both outcomes, and selecting on the data leaves calibration as it is
        truth = standardiser.to_user_scale(prior_of(FIXED_PRIORS, standardiser.packing).sample(rng, 1)[0])
        drawn = draw_states(data, standardiser.named(truth), FIXED_PRIORS, rng, one_state=one_state).data
        if 0 < drawn.outcome.sum() < PEOPLE:
            return FIXED_PRIORS, drawn, truth


def one_run(seed: int, one_state: bool, method: str, options: dict) -> tuple[np.ndarray, np.ndarray, bool]:
    """For each weight: whether its interval covers the truth, and the share of draws below it. And if it warned."""
    model, data, truth = draw_problem(seed, one_state)
    with warnings.catch_warnings(action="ignore", category=pals.PalsWarning):
        fit = model.fit(data, method, seed, **options)
        record, table = record_of(fit), fit.summary()
    draws = record.draws.vectors
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    ranks = (record.standardiser.to_user_scale(draws) < truth).mean(axis=0)
    return covered.to_numpy(), ranks, table.attrs.get("importance_check") == "failed"


def main() -> None:
    header(
        "States",
        "Method",
        "Coverage",
        "Worst weight",
        "Ranks, in tenths",
        "Least p of flat ranks",
        "Failed its check",
    )
    for name, one_state, data_sets, *how in ROWS:
        runs = Parallel(n_jobs=-1)(delayed(one_run)(seed, one_state, *how) for seed in range(data_sets))
        covered, ranks, failed = map(np.array, zip(*runs, strict=True))
        counts = np.array([np.histogram(each, BINS, (0, 1))[0] for each in ranks.T])
        row(
            "per person" if one_state else "per contact",
            name,
            f"{covered.mean():.1%} ± {100 * covered.mean(axis=1).std() / np.sqrt(data_sets):.1f}",
            f"{covered.mean(axis=0).min():.0%}",
            " ".join(map(str, counts.sum(axis=0))),
            f"{chisquare(counts, axis=1).pvalue.min():.2g}",
            "" if how[0] == "nuts" else f"{failed.mean():.0%}",
        )
