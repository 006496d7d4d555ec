"""The errors of belief propagation in small groups, and of `majority`'s normal approximation."""

import numpy as np

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro import _budgets as budgets
from pals_pyro._design.rules.majority import exact_tail, normal_tail
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood.kernels.factors import OutcomeFactors
from pals_pyro._likelihood.kernels.propagation import propagate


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
                design.spreader_logit(design.packing.split(vector)), [OutcomeFactors.at(design, vector)]
            )
            errors.append(np.abs(beliefs.spreader - model.infer(data, weights).spreader).max())
        row(
            f"`{rule}`",
            f"{np.median(errors):.4f}",
            f"{max(errors):.4f}",
            f"{np.mean(np.array(errors) > 0.03):.1%}",
        )


def majority() -> None:
    header("Spreader probabilities", f"Largest error in r at {budgets.MOST_EXACT_CONTACTS + 1} contacts")
    rng, shape = np.random.default_rng(0), (budgets.MOST_EXACT_CONTACTS + 1, 2_000)
    for name, spread in (
        ("Uniform", 1.0),
        ("Mostly near 0 or 1, Beta(0.1, 0.1)", 0.1),
        ("Beta(0.01, 0.01)", 0.01),
    ):
        p, needed = rng.beta(spread, spread, shape), np.full(shape[1], (shape[0] + 1) // 2)
        row(name, f"{np.abs(normal_tail(p, needed)[0] - exact_tail(p, needed)[0]).max():.4f}")


def main() -> None:
    majority()
    loops()
