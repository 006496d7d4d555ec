"""How often the exposure test finds an effect that is not there."""

import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import expit
from scipy.stats import binom

import pals_pyro as pals
from benchmarks.measure import header, row
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact.score_test import exposure_p_value
from pals_pyro._likelihood import likelihood_of
from pals_pyro._studies.simulate import random_network

RUNS, FIRST_SEED, LEVELS = 5_000, 10_000, (0.05, 0.001)
Features = Callable[[np.random.Generator, int], np.ndarray]


def normal(rng: np.random.Generator, people: int) -> np.ndarray:
    return rng.standard_normal((people, 5))


def flags(rng: np.random.Generator, people: int) -> np.ndarray:
    return 1.0 * (rng.random((people, 5)) < 0.01)


def skewed(rng: np.random.Generator, people: int) -> np.ndarray:
    return rng.lognormal(0, 2, (people, 3))


def alike(rng: np.random.Generator, people: int) -> np.ndarray:
    """Neighbours in the order of the rows share half the variance of their features."""
    return (normal(rng, people) + np.repeat(normal(rng, people // 4), 4, axis=0)) / np.sqrt(2)


# The features, the risk of an average person, and the options of `null_p_value`.
PROBLEMS: dict[str, tuple[Features, float, dict]] = {
    "30% cases, normal features": (normal, 0.3, {}),
    "2% cases, normal features": (normal, 0.02, {}),
    "2% cases, flags that 1% have": (flags, 0.02, {}),
    "2% cases, log-normal features": (skewed, 0.02, {}),
    "2% cases, flags, `any`, 10% tested": (flags, 0.02, {"rule": "any", "tested": 0.1}),
    "3% cases, households alike in a risk factor": (alike, 0.02, {"effect": 1.0}),
    "2% cases among 6,000, log-normal features": (skewed, 0.02, {"people": 6_000}),
}


def null_p_value(
    seed: int,
    features: Features,
    risk: float,
    people: int = 1_000,
    rule: str = "beta",
    tested: float = 0.0,
    effect: float = 0.0,
) -> float:
    """Outcomes depend on a person's own first feature by `effect`, and on nothing else."""
    rng = np.random.default_rng(seed)
    x = features(rng, people)
    if features is alike:
        contacts = sparse.kron(sparse.eye_array(people // 4), 1 - np.eye(4), format="csr")
    else:
        contacts = random_network(people, 3, rng)
    outcome = rng.random(people) < expit(np.log(risk / (1 - risk)) + effect * x[:, 0])
    tests = np.where(rng.random(people) < tested, rng.random(people) < 0.1, np.nan)
    with warnings.catch_warnings(action="ignore", category=pals.PalsWarning):
        data = pals.ContactData.from_arrays(x, contacts, outcome, observed_spreader=tests)
    model = pals.PALS(rule, spreader_scale=0.7, susceptibility_scale=0.1)
    design = Standardiser.learn(data, model).design(data).for_training()
    return exposure_p_value(likelihood_of(design), prior_of(model, design.packing))


def main() -> None:
    header("No effect of exposure", *(f"Runs with p < {level}" for level in LEVELS))
    row(
        "Expected, 95% of the time",
        *("{:.0f} to {:.0f}".format(*binom.interval(0.95, RUNS, a)) for a in LEVELS),
    )
    for name, (features, risk, options) in PROBLEMS.items():
        jobs = (delayed(null_p_value)(FIRST_SEED + k, features, risk, **options) for k in range(RUNS))
        p_values = np.array(Parallel(-1)(jobs))
        row(name, *((p_values < level).sum() for level in LEVELS))
