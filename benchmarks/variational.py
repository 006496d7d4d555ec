"""What mean field costs: SVI against CAVI, `compare` on the paper's task, and the weights of variational EM."""

import time
from dataclasses import replace

import numpy as np
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from benchmarks.measure import header, mean_and_error, row, unwarned
from benchmarks.problems import THREE_FEATURES
from pals_pyro._studies.simulate import draw_states

DEMO_TASK = {"p_exposed": 0.8, "p_susceptible": 0.7, "within": 0.25, "across": 0.005}


def svi_against_cavi() -> None:
    header("Seed", "phi, mean", "phi, worst", "pi, mean", "pi, worst", "Seconds")
    for seed in range(3):
        rng = np.random.default_rng(seed)
        contacts = np.array([rng.permutation(200) < n for n in rng.integers(0, 16, 200)])
        empty = pals.ContactData.from_arrays(rng.standard_normal((200, 3)), contacts)
        data, began = draw_states(empty, THREE_FEATURES, pals.PALS(), rng).data, time.perf_counter()
        svi, took = pals.PALS().infer(data, THREE_FEATURES, "svi", seed), time.perf_counter() - began
        cavi = pals.PALS().infer(data, THREE_FEATURES, "cavi", expectation="exact")
        gaps = [(getattr(svi, name) - getattr(cavi, name)).abs() for name in ("contact_spreader", "exposed")]
        row(seed, *(f"{value:.4f}" for gap in gaps for value in (gap.mean(), gap.max())), f"{took:.0f}")


def natural_and_amortised() -> None:
    header(
        "Seed", "Natural: steps", "Natural: worst phi or pi", "Amortised: nats a person below CAVI", "Seconds"
    )
    for seed in range(3):
        train, test = (each.data for each in pals.simulate_paper_task(seed=seed))
        fit = pals.PALS().fit(train, "svi", seed, guide="amortised")
        amortised, cavi = fit.posterior(test), fit.posterior(test, method="cavi", expectation="exact")
        weights = pals.PALS().fit(train).weights
        natural = pals.PALS().infer(train, weights, "svi", guide="natural")
        twin = pals.PALS().infer(train, weights, "cavi", expectation="exact")
        worst = max(
            (getattr(natural, n) - getattr(twin, n)).abs().max() for n in ("contact_spreader", "exposed")
        )
        gap, took = (
            (cavi.objective - amortised.objective) / test.n_people,
            amortised.history["seconds"].iloc[-1],
        )
        row(seed, len(natural.history), f"{worst:.0e}", f"{gap:.0e}", f"{took:.2f}")


def default_comparison() -> None:
    began = time.perf_counter()
    result = pals.compare(pals.simulate_paper_task(seed=0)[0].data)
    print(f"\n```text\n{result}\n```\n\n`compare` took {time.perf_counter() - began:.0f} s.")


def why_cavi_leads() -> None:
    """On the demo's task, swap the lengths of the two engines' u, and keep their directions."""
    scores = []
    for seed in range(20):
        train, test = (each.data for each in pals.simulate_paper_task(**DEMO_TASK, seed=seed))
        with unwarned():
            pair = [pals.PALS().fit(train, method).weights for method in ("exact", "cavi")]
        scores.append([])
        for own, other in (pair, pair[::-1]):
            k = np.linalg.norm(other.spreader) / np.linalg.norm(own.spreader)
            for weights in (
                own,
                replace(own, spreader=k * own.spreader, spreader_intercept=k * own.spreader_intercept),
            ):
                inputs = pals.PALS().to_pyro(test, weights)
                r, logit = inputs.prior_exposure, inputs.susceptibility_logit
                risk = r * (logit + weights.exposure).sigmoid() + (1 - r) * logit.sigmoid()
                scores[-1].append(roc_auc_score(test.outcome, risk))
            scores[-1].append((own.spreader.filter(like="noise") ** 2).sum() / (own.spreader**2).sum())
    header("Weights", "Infection AUC", "With u scaled to the other's length", "Share of u² on noise features")
    for name, columns in zip(("exact", "CAVI"), np.transpose(scores).reshape(2, 3, -1), strict=True):
        row(name, *map(mean_and_error, columns))


def inflation() -> None:
    train, test = (
        pals.simulate(5_000, contacts=12, weights=THREE_FEATURES, seed=seed).data for seed in (0, 1)
    )
    header("Prior sd of u", "Engine", "u", "w_e", "Converged", "Held-out log likelihood a person")

    def show(scale: object, name: str, weights: pals.Weights, converged: object) -> None:
        score = pals.PALS().infer(test, weights).objective / test.n_people
        u = ", ".join(f"{value:.1f}" for value in weights.spreader)
        row(scale, name, u, f"{weights.exposure:.1f}", converged, f"{score:.4f}")

    show("", "truth", THREE_FEATURES, "")
    for scale in (1, 10, 100):
        model = replace(pals.PALS(susceptibility_scale=1.0), spreader_scale=scale)
        with unwarned():
            fits = {f"CAVI, {e}": model.fit(train, "cavi", expectation=e) for e in ("taylor", "exact")}
        for name, fit in {"exact": model.fit(train), **fits}.items():
            show(scale, name, fit.weights, "yes" if fit.converged else "no")


def main() -> None:
    svi_against_cavi()
    natural_and_amortised()
    default_comparison()
    why_cavi_leads()
    inflation()
