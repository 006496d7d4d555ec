"""How well one state per person says who spreads, on simulated data."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import logit
from sklearn.metrics import average_precision_score, roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, mean_and_error, row
from pals_pyro._studies.simulate import draw_states

MODEL, PAPER = pals.PALS("any", states="per_person"), pals.PALS("any")
SHARE = "Share of contacts infected"
BANDS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 1)
OVER_TIME = pals.Weights(
    -3.7,
    [0.7, 0],
    -7.5,
    [0, 0.3],
    5,
    {"transmission": 0.2, "leak": 0.005},
    case={"intercept": 0, "profile_mean": 5, "profile_shape": 5},
    contact={"kind=household": 1.0},
)


def truth(risk: float, useful: bool, unexposed: float = 0.05) -> pals.Weights:
    """6% spread, with τ = 0.6, and exposure lifts the risk to `risk`."""
    intercept, u = (logit(0.06) - 0.3, [0.7, -0.5, 0]) if useful else (logit(0.06), [0, 0, 0])
    w_e = logit(risk) - logit(unexposed)
    return pals.Weights(intercept, u, logit(unexposed), [0, 0, 0], w_e, {"transmission": 0.6, "leak": 0.01})


def each_seed(run: Callable, runs: int, *arguments: object) -> list:
    def quietly(seed: int) -> object:
        with warnings.catch_warnings(
            action="ignore", category=pals.PalsWarning
        ):  # findings are counted instead
            return run(seed, *arguments)

    return Parallel(n_jobs=-1)(delayed(quietly)(seed) for seed in range(runs))


def one_period(seed: int, risk: float) -> tuple[pd.DataFrame, dict]:
    weights = truth(risk, useful=seed % 2 == 0)
    simulation = pals.simulate(3_000, contacts=8, weights=weights, model=MODEL, seed=seed)
    data = simulation.data
    fit, paper = MODEL.fit(data), PAPER.fit(data)
    scores = {
        "truth": simulation.spreader,
        SHARE: data.contacts @ data.outcome / np.maximum(data.contacts.sum(axis=1), 1),
        "Per contact, pooled afterwards": paper.posterior(data).spreader,
        "Per person, at the mode": fit.posterior(data, method="exact").spreader,
        "Per person": fit.posterior(data).spreader,
        "Per person, at the true weights": MODEL.infer(data, weights).spreader,
    }
    return pd.DataFrame(scores), {
        "found exposure": "no_exposure_evidence" not in fit.diagnose().codes,
        "converged": fit.converged,
        "said that the count was unsure": "spreader_count_unsure" in fit.diagnose().codes,
        "looked shared to the per-contact fit": "states_look_shared" in paper.diagnose().codes,
    }


def naming(risk: float, runs: int = 20) -> None:
    people, verdicts = zip(*each_seed(one_period, runs, risk), strict=True)
    aucs = pd.DataFrame([each.apply(lambda p, z=each["truth"]: roc_auc_score(z, p)) for each in people])
    ratios = pd.DataFrame([each.sum() / each["truth"].sum() for each in people])
    header(f"Risk {risk}", "AUC", "Beats the share", "Expected ÷ true spreaders", "Mean error in that")
    for name in aucs.columns[1:]:
        rest = (
            f"{(aucs[name] > aucs[SHARE]).sum()} of {runs}",
            f"{ratios[name].mean():.2f}",
            f"{(ratios[name] - 1).abs().mean():.0%}",
        )
        row(name, mean_and_error(aucs[name]), *(("",) * 3 if name == SHARE else rest))
    print(f"\nOf {runs}:", pd.DataFrame(verdicts).sum().to_dict())
    everyone = pd.concat(people)
    bands = everyone.groupby(pd.cut(everyone["Per person"], BANDS, include_lowest=True), observed=False)
    header("Probability", *(f"{low} to {high}" for low, high in pairwise(BANDS)))
    row("People", *map("{:,}".format, bands.size()))
    for name, column in (("Their mean", "Per person"), ("Share who spread", "truth")):
        row(name, *map("{:.3f}".format, bands[column].mean()))


def without_effect(seed: int) -> tuple[bool, bool]:
    weights = truth(0.15, useful=seed % 2 == 0, unexposed=0.15)
    data = pals.simulate(3_000, contacts=8, weights=weights, model=MODEL, seed=seed).data
    return tuple("no_exposure_evidence" not in model.fit(data).diagnose().codes for model in (MODEL, PAPER))


def false_alarms(runs: int = 200) -> None:
    shared, paper = np.mean(each_seed(without_effect, runs), axis=0)
    print(
        f"\nWith no effect, in {runs} runs, exposure was found in {shared:.1%} per person and {paper:.1%} per contact."
    )


def against_gibbs(seed: int, rule: str, clustered: bool) -> np.ndarray:
    model, rng = pals.PALS(rule, states="per_person"), np.random.default_rng(seed)
    weights = truth(0.7, True) if rule == "any" else pals.Weights(-0.3, [1, -0.5, 0], -2.5, [0, 0, 0], 4)
    graph = nx.watts_strogatz_graph(500, 8, 0.1, seed) if clustered else nx.gnm_random_graph(500, 2_000, seed)
    empty = pals.ContactData.from_arrays(rng.normal(size=(500, 3)), nx.to_scipy_sparse_array(graph))
    data = draw_states(empty, weights, model, rng, one_state=True).data
    return (model.infer(data, weights).spreader - model.infer(data, weights, "gibbs", seed).spreader).abs()


def loops(runs: int = 10) -> None:
    header("Rule", "Network", "Mean error", "Worst graph's", "Worst person's")
    for rule in ("beta", "any", "majority"):
        for clustered in (False, True):
            errors = np.array(each_seed(against_gibbs, runs, rule, clustered))
            figures = errors.mean(), errors.mean(axis=1).max(), errors.max()
            row(f"`{rule}`", "small world" if clustered else "random", *(f"{each:.4f}" for each in figures))


def with_onsets(seed: int) -> dict[str, float]:
    simulation = pals.simulate(2_000, weights=OVER_TIME, model=MODEL, periods=40, seed=seed)
    data = simulation.data
    posteriors = {
        "Gibbs, at the true weights": MODEL.infer(data, OVER_TIME, "gibbs", seed, sweeps=150, chains=4),
        "Belief propagation, at the true weights": MODEL.infer(data, OVER_TIME),
        "Per person": MODEL.fit(data).posterior(data),
        "Per contact": PAPER.fit(data).posterior(data),
    }
    scores = {name: each.spreader for name, each in posteriors.items()}
    scores[SHARE] = data.contacts @ data.outcome / np.maximum(data.contacts.sum(axis=1), 1)
    precisions = {name: average_precision_score(simulation.spreader, each) for name, each in scores.items()}
    return precisions | {"By chance": simulation.spreader.mean()}


def over_time(runs: int = 10) -> None:
    table = pd.DataFrame(each_seed(with_onsets, runs))
    header("With onsets", "Average precision", "Furthest below Gibbs")
    for name, values in table.items():
        row(name, mean_and_error(values), f"{(table.iloc[:, 0] - values).max():.3f}")


def with_tests(seed: int, model: pals.PALS) -> pd.DataFrame:
    weights = truth(0.7, useful=seed % 2 == 0)
    swabs = replace(MODEL, sensitivity=0.7)
    simulation = pals.simulate(2_000, contacts=8, weights=weights, model=swabs, tested=0.4, seed=seed)
    data = simulation.data
    return pd.DataFrame(
        {
            "truth": simulation.spreader,
            "p": model.fit(data).posterior(data).spreader,
            "test": data.observed_spreader,
        }
    )


def imperfect_tests(runs: int = 10) -> None:
    header(
        "States",
        "Sensitivity given",
        "Expected ÷ true",
        "Brier score",
        "Calibration error",
        "Negatives: mean p",
    )
    for states in ("per_person", "per_contact"):
        for sensitivity in (0.7, 1.0):
            people = pd.concat(
                each_seed(with_tests, runs, pals.PALS("any", states=states, sensitivity=sensitivity))
            )
            gap, negative = people["p"] - people["truth"], people[people["test"] == 0]
            error = (
                gap.groupby(pd.cut(people["p"], BANDS, include_lowest=True).array, observed=True)
                .sum()
                .abs()
                .sum()
            )
            figures = (gap**2).mean(), error / len(people), negative["p"].mean()
            row(
                states,
                sensitivity,
                f"{people['p'].sum() / people['truth'].sum():.2f}",
                *(f"{each:.4f}" for each in figures),
            )
    print(f"\n{negative['truth'].mean():.4f} of those who tested negative spread.")


def mean_field() -> None:
    model, weights = pals.PALS(states="per_person"), pals.Weights(0, [2, -1.5], -2, [0.5, 0], 3)
    data = pals.simulate(500, contacts=8, weights=weights, model=model).data
    result = pals.compare(data, weights, model=model, learn=False)
    header("Engine", "Nats below the Bethe evidence", "phi, mean", "phi, worst", "pi, mean", "Seconds")
    for name, each in result.table.iloc[1:].iterrows():
        errors = (f"{each[column]:.4f}" for column in ("phi_mean", "phi_max", "pi_mean"))
        row(f"`{name}`", f"{each['kl']:.1f}".replace("nan", ""), *errors, f"{each['seconds']:.2f}")
    print(f"\n{result.verdict}")


def main() -> None:
    naming(0.7)
    naming(0.3)
    loops()
    imperfect_tests()
    over_time()
    false_alarms()
    mean_field()
