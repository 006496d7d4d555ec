"""Hidden carriage on `cattle`: the Gibbs fit against an independent exact one, the engines, and held-out tests."""

import time
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, softmax

import pals_pyro as pals
from benchmarks.measure import header, row
from benchmarks.studies import FOLDER
from pals_pyro._results.arviz_adapter import chain_diagnostics
from pals_pyro._results.fit import record_of
from pals_pyro._results.paths.figures import drawn_figures

MODEL = pals.PALS("any", states="carriage", trend=False)
PEN, DAYS, KINDS = 8, 99, ("faecal", "rams")
STATES = np.array(list(product([0, 1], repeat=PEN)))
# Log hazards from outside and from all contacts, and the log odds of lasting, of carrying at first and of each test.
PRIOR = stats.norm([np.log(0.003), np.log(0.02), np.log(20), -2, 1, 1], [1.5, 1.5, 1.5, 1.5, 1.25, 1.25])


def cattle() -> pals.ContactData:
    return pals.ContactData.from_tables(
        FOLDER / "cattle/people.csv",
        share=["pen"],
        tests=FOLDER / "cattle/tests.csv",
        entry="entry",
        exit="exit",
        features=[],
    )


def exact_fit(draws: int = 4_000) -> pd.DataFrame:
    """Importance sampling from a Student t at the mode, with a forward pass over each pen's 256 joint states."""
    people, tests = (pd.read_csv(FOLDER / "cattle" / name) for name in ("people.csv", "tests.csv"))
    people = people.assign(animal=people.groupby("pen").cumcount(), pen=pd.factorize(people["pen"])[0])
    tests, counts = tests.merge(people), np.zeros((DAYS, people["pen"].nunique(), PEN, 2, 2))
    np.add.at(
        counts,
        (tests["time"] - 1, tests["pen"], tests["animal"], tests["kind"].map(KINDS.index), tests["result"]),
        1,
    )
    possible = (counts[..., 1].sum(axis=-1) @ (1 - STATES).T) == 0
    left = people.loc[people["exit"] < DAYS, ["pen", "animal", "exit"]].to_numpy()
    sizes = np.array([(people["exit"] > day).groupby(people["pen"]).sum() for day in range(DAYS)])
    contacts = (sizes * (sizes - 1)).sum() / sizes.sum()

    def log_posterior(point: np.ndarray) -> float:
        (outside, carriers), (lasts, entry, *sensitivity) = np.exp(point[:2]), expit(point[2:])
        chance = np.where(
            STATES, lasts, -np.expm1(-outside - carriers / contacts * STATES.sum(axis=1, keepdims=True))
        )
        moves = np.exp(np.log(chance) @ STATES.T + np.log1p(-chance) @ (1 - STATES).T)
        if_carrying = np.einsum(
            "dpakr,kr->dpa", counts, np.log(np.column_stack([np.subtract(1, sensitivity), sensitivity]))
        )
        forward, total = np.where(STATES, entry, 1 - entry).prod(axis=1), PRIOR.logpdf(point).sum()
        for day, evidence in enumerate(np.exp(if_carrying @ STATES.T) * possible, 1):
            forward = forward * evidence
            for pen, animal, _ in left[left[:, 2] < day]:  # one that has left infects nobody
                has = STATES[:, animal] == 1
                forward[pen, ~has], forward[pen, has] = forward[pen, ~has] + forward[pen, has], 0
            total += np.log(scale := forward.sum(axis=1, keepdims=True)).sum()
            forward = forward / scale @ moves
        return total

    mode = optimize.minimize(
        lambda point: -log_posterior(point), PRIOR.mean(), method="Nelder-Mead", options={"maxfev": 1_500}
    ).x
    steps = 0.01 * np.eye(len(mode))
    curvature = [
        [sum(-i * j * log_posterior(mode + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    proposal = stats.multivariate_t(mode, np.linalg.inv(np.array(curvature) / 4e-4), df=10, seed=0)
    points = proposal.rvs(draws)
    share = softmax([log_posterior(point) for point in points] - proposal.logpdf(points))
    outside = np.exp(-np.exp(points[:, 0]))
    figures = {
        "risk_without_a_carrier": 1 - outside,
        "risk_added_by_a_carrier": outside * -np.expm1(-np.exp(points[:, 1]) / contacts),
        "duration": 1 + np.exp(points[:, 2]),
        "carrying_on_entry": expit(points[:, 3]),
    } | {f"sensitivity: {kind}": expit(points[:, 4 + k]) for k, kind in enumerate(KINDS)}
    print(f"The exact fit's draws are worth {1 / (share @ share):.0f}.")
    return pd.DataFrame(
        {
            k: np.quantile(v, [0.5, 0.05, 0.95], weights=share, method="inverted_cdf")
            for k, v in figures.items()
        }
    ).T


def main() -> None:
    if not FOLDER.is_dir():
        print("The public studies are not in ../shared/data.")
        return
    data, began = cattle(), time.process_time()
    fit = MODEL.fit(data)
    first, began = time.process_time() - began, time.process_time()
    MODEL.fit(data, seed=1)
    print(f"CPU seconds: {first:.1f} with any compiling, and then {time.process_time() - began:.1f}.")
    drawn, exact = drawn_figures(record_of(fit)), exact_fit()
    r_hat, ess = chain_diagnostics(drawn.to_numpy().reshape(4, -1, drawn.shape[1]))
    header("Figure", "Gibbs", "Exact", "R-hat", "ESS")
    text = "{:.3g} ({:.3g} to {:.3g})".format
    for k, (name, *ends) in enumerate(fit.transmission().itertuples()):
        row(
            f"`{name}`",
            text(*ends),
            text(*exact.loc[name]) if name in exact.index else "",
            f"{r_hat[k]:.3f}",
            f"{ess[k]:.0f}",
        )
    print("", pals.compare(data, fit.weights, model=MODEL), sep="\n")
    print("", evaluation := pals.evaluate(data, model=MODEL, group="pen"), sep="\n")
    print(evaluation.differences(("Exposure + susceptibility", "All inputs")).filter(like="gain").round(1))
