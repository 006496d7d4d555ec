"""Simulation-based calibration: do 90% intervals cover weights that were drawn from the prior?"""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import chisquare

import pals_pyro as pals
from benchmarks.measure import header, row, unwarned
from benchmarks.problems import FIXED_PRIORS
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact import laplace
from pals_pyro._results.fit import record_of
from pals_pyro._studies.simulate import draw_states, random_network

PEOPLE, BINS = 150, 10
# The label, whether each person has one state, the number of data sets, and how to fit.
ROWS = [
    ("NUTS, one chain", False, 100, "nuts", {"chains": 1}),
    ("Laplace", False, 100, "exact", {}),
    ("Laplace", True, 100, "exact", {}),
    ("NUTS, one chain of 300 draws", True, 100, "nuts", {"chains": 1, "warmup": 150, "draws": 300}),
    ("`auto_multivariate_normal`", False, 100, "svi", {"guide": "auto_multivariate_normal"}),
    ("`auto_normal`, 50 data sets", False, 50, "svi", {"guide": "auto_normal"}),
    ("`auto_low_rank`, 50 data sets", False, 50, "svi", {"guide": "auto_low_rank"}),
]


def draw_problem(seed: int, one_state: bool = False) -> tuple[pals.PALS, pals.ContactData, np.ndarray]:
    """A model, data from it, and the true weights in the order of `Fit.summary`."""
    rng = np.random.default_rng(seed)
    data = pals.ContactData.from_arrays(rng.standard_normal((PEOPLE, 2)), random_network(PEOPLE, 4, rng))
    standardiser = Standardiser.learn(replace(data, outcome=np.zeros(PEOPLE)), FIXED_PRIORS)
    while True:  # a fit needs both outcomes, and selecting on the data leaves calibration as it is
        truth = standardiser.to_user_scale(prior_of(FIXED_PRIORS, standardiser.layout).sample(rng, 1)[0])
        drawn = draw_states(data, standardiser.named(truth), FIXED_PRIORS, rng, one_state=one_state).data
        if 0 < drawn.outcome.sum() < PEOPLE:
            return FIXED_PRIORS, drawn, truth


def one_run(seed: int, one_state: bool, method: str, options: dict) -> tuple[np.ndarray, np.ndarray]:
    """For each weight: whether its interval covers the truth, and the share of draws below the truth."""
    model, data, truth = draw_problem(seed, one_state)
    with unwarned():
        fit = model.fit(data, method, seed, **options)
    record, table = record_of(fit), fit.summary()
    if method == "exact":
        draws = laplace.draw(record.training.design, record.prior, record.solution.vector, 1_000, seed)
    else:
        draws = record.vectors(2_000)
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return covered.to_numpy(), (record.standardiser.to_user_scale(draws) < truth).mean(axis=0)


def main() -> None:
    header("States", "Method", "Coverage", "Worst weight", "Ranks, in tenths", "Least p of flat ranks")
    for name, one_state, data_sets, *how in ROWS:
        runs = Parallel(n_jobs=-1)(delayed(one_run)(seed, one_state, *how) for seed in range(data_sets))
        covered, ranks = map(np.array, zip(*runs, strict=True))
        counts = np.array([np.histogram(each, BINS, (0, 1))[0] for each in ranks.T])
        row(
            "per person" if one_state else "per contact",
            name,
            f"{covered.mean():.1%} ± {100 * covered.mean(axis=1).std() / np.sqrt(data_sets):.1f}",
            f"{covered.mean(axis=0).min():.0%}",
            " ".join(map(str, counts.sum(axis=0))),
            f"{chisquare(counts, axis=1).pvalue.min():.2g}",
        )
