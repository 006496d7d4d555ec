"""How well belief propagation names spreaders, and the error of `majority`'s normal approximation."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, mean_and_error, row
from pals_pyro._design.rules.majority import MOST_EXACT_CONTACTS, exact_tail, normal_tail
from pals_pyro._design.standardiser import standardise
from pals_pyro._engines.pooling.factors import Factors
from pals_pyro._engines.pooling.propagation import propagate

RUNS = 10
WEAK = pals.Weights(-2.2, [0.5, -0.3], -3.5, [0.2, 0], 5, {"transmission": 0.6})


def one_run(seed: int, tested: float) -> pd.DataFrame:
    """The untested people's true states and scores."""
    model = pals.PALS("any")
    simulation = pals.simulate(
        5_000, contacts=8, weights=WEAK, model=model, tested=tested, one_state=True, seed=seed
    )
    data = simulation.data
    fit = model.fit(data)
    scores = {
        "truth": simulation.spreader,
        "Features alone": fit.predict_spreader(data),
        "Share of contacts infected": data.contacts @ data.outcome / np.maximum(data.contacts.sum(axis=1), 1),
        "Pooled": fit.posterior(data).spreader,
        "Pooled, true weights": model.infer(data, WEAK).spreader,
    }
    return pd.DataFrame(scores)[np.isnan(data.observed_spreader)]


def naming() -> None:
    runs = {f"{tested:.0%} tested": [one_run(seed, tested) for seed in range(RUNS)] for tested in (0.0, 0.05)}
    header("Score", *(f"AUC, {name}" for name in runs))
    for score in runs["0% tested"][0].columns[1:]:
        row(
            score,
            *(mean_and_error(roc_auc_score(r["truth"], r[score]) for r in each) for each in runs.values()),
        )

    header(
        "Pooled probability", *(f"{name}: {what}" for name in runs for what in ("mean", "share who spread"))
    )
    people = [pd.concat(each) for each in runs.values()]
    for low, high in zip((0, 0.05, 0.2, 0.5, 0.8), (0.05, 0.2, 0.5, 0.8, 1), strict=True):
        bands = [each[each["Pooled"].between(low, high)] for each in people]
        row(
            f"{low} to {high}",
            *(f"{band[name].mean():.3f}" for band in bands for name in ("Pooled", "truth")),
        )


def loops() -> None:
    header("Rule", "Median graph's largest error", "Largest error", "Graphs above 0.03")
    for rule in ("beta", "any"):
        model, errors = pals.PALS(rule), []
        weights = pals.Weights(
            -0.5, [1, -0.5], -1.5, [0.3, 0], 3, {"transmission": 0.6} if rule == "any" else None
        )
        for seed in range(200):
            data = pals.simulate(
                12, contacts=10 / 3, weights=weights, model=model, one_state=True, seed=seed
            ).data
            design, vector = standardise(model, data, weights)
            beliefs = propagate(
                design.spreader_logit(design.layout.split(vector)), [Factors.at(design, vector)]
            )
            errors.append(np.abs(beliefs.spreader - model.infer(data, weights).spreader).max())
        row(
            f"`{rule}`",
            f"{np.median(errors):.4f}",
            f"{max(errors):.4f}",
            f"{np.mean(np.array(errors) > 0.03):.1%}",
        )


def majority() -> None:
    header("Spreader probabilities", f"Largest error in r at {MOST_EXACT_CONTACTS + 1} contacts")
    rng, shape = np.random.default_rng(0), (MOST_EXACT_CONTACTS + 1, 2_000)
    for name, spread in (
        ("Uniform", 1.0),
        ("Mostly near 0 or 1, Beta(0.1, 0.1)", 0.1),
        ("Beta(0.01, 0.01)", 0.01),
    ):
        p, needed = rng.beta(spread, spread, shape), np.full(shape[1], (shape[0] + 1) // 2)
        row(name, f"{np.abs(normal_tail(p, needed)[0] - exact_tail(p, needed)[0]).max():.4f}")


def main() -> None:
    naming()
    majority()
    loops()
