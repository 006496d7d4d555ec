"""Bays of three patients, simulated and summed exactly without the package's code.

Each has a feature, two kinds of test, false positives and a readmission. The third patient is away from day 4 to day 7.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._design.standardise import learn_scale
from pals_pyro._engines.exact.scales import prior_draws
from pals_pyro._likelihood import likelihood_of
from pals_pyro._pals import settle_prior

DAYS, AWAY = 12, range(4, 8)
SPECIFICITY = {"nose": 0.95, "rectal": 1.0}
SWABS = {"nose": [0, 3, 8, 11], "rectal": [0, 6, 9]}  # day 6 finds the third patient at home
MODEL = pals.PALS("any", states="carriage", specificity=SPECIFICITY, trend=False)
STATES = np.array(list(product([0, 1], repeat=3)))


def features(n_bays: int) -> np.ndarray:
    return (np.arange(3 * n_bays) % 5 < 2).reshape(n_bays, 3)


def as_data(results: dict[tuple[str, int], np.ndarray]) -> pals.ContactData:
    """From the results of shape (bays, 3) for each kind and day."""
    ids = np.arange(next(iter(results.values())).size)
    stays = pd.DataFrame({"id": ids, "place": ids // 3, "start": 0, "end": DAYS - 1})
    third = stays[ids % 3 == 2]
    stays = pd.concat([stays[ids % 3 < 2], third.assign(end=AWAY.start - 1), third.assign(start=AWAY.stop)])
    tests = [
        pd.DataFrame({"id": ids, "time": day, "kind": kind, "result": each.ravel()})
        for (kind, day), each in results.items()
    ]
    people = pd.DataFrame({"id": ids, "treated": features(len(ids) // 3).ravel()})
    # Named, or where the prior draws a strong effect the feature would be left out as a leak.
    return pals.ContactData.from_tables(
        people, stays=stays, tests=pd.concat(tests, ignore_index=True), features=["treated"]
    )


def from_prior(n_bays: int, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Weights under the model's own prior, with the columns of `Fit.summary`'s rows."""
    data = as_data({(kind, day): np.zeros((n_bays, 3), int) for kind in SWABS for day in SWABS[kind]})
    scale = learn_scale(MODEL, data)
    design = scale.design(data)
    prior = settle_prior(MODEL, likelihood_of(design), None)[0]
    return pd.DataFrame(scale.to_user_scale(prior_draws(design, prior, rng, count)), columns=scale.labels)


def _next_chances(weights: pd.DataFrame, x: np.ndarray, z: np.ndarray, day: int) -> np.ndarray:
    """For each row of weights, each patient's chance of carrying the day after `day`. x and z end in (3,)."""

    def weight(*name: str) -> np.ndarray:
        return weights[name].to_numpy().reshape(-1, *[1] * max(x.ndim, z.ndim))

    entry = expit(weight("spreader", "(intercept)") + weight("spreader", "treated") * x)
    if day < 0:
        return entry + 0 * z
    lasts, there = 1 - 1 / weight("path", "duration"), np.array([1, 1, day not in AWAY])
    force = (
        np.exp(weight("susceptibility", "(intercept)"))
        + np.exp(weight("exposure", "exposure")) * (z @ there)[..., None]
    )
    caught = 1 - np.exp(-np.exp(weight("susceptibility", "treated") * x) * force)
    return np.where(there, np.where(z, lasts, caught), lasts * z + (1 - lasts) * entry)


def simulate(weights: pd.DataFrame, n_bays: int, rng: np.random.Generator) -> tuple[dict, int]:
    """For one row of weights: the results, and the number of acquisitions."""
    x, z, results, acquisitions = features(n_bays), np.zeros((n_bays, 3), int), {}, 0
    for day in range(DAYS + 1):
        before, z = z, 1 * (rng.random(z.shape) < _next_chances(weights, x, z, day - 1)[0])
        acquisitions += ((z > before) * [1, 1, day - 1 not in AWAY]).sum() * (day > 0)
        for kind in (kind for kind in SWABS if day in SWABS[kind]):
            positive = np.where(z, weights["path", f"sensitivity: {kind}"].item(), 1 - SPECIFICITY[kind])
            results[kind, day] = 1 * (rng.random(z.shape) < positive)
    return results, acquisitions


def log_evidence(weights: pd.DataFrame, results: dict) -> np.ndarray:
    """For each row of weights, by a forward pass over each bay's eight joint states."""
    total = np.zeros(len(weights))
    for bay, x in enumerate(features(len(next(iter(results.values()))))):
        moves = {}
        for day in (-1, 0, AWAY.start):
            chance = _next_chances(weights, x, STATES, day)[:, :, None]
            moves[day] = np.where(STATES, chance, 1 - chance).prod(axis=-1)
        forward = moves[-1][:, 0]
        for day in range(DAYS):
            for kind in (kind for kind in SWABS if day in SWABS[kind]):
                sensitivity = weights["path", f"sensitivity: {kind}"].to_numpy()[:, None, None]
                positive = np.where(STATES, sensitivity, 1 - SPECIFICITY[kind])
                forward = forward * np.where(results[kind, day][bay], positive, 1 - positive).prod(axis=-1)
            forward = np.einsum("wa,wab->wb", forward, moves[AWAY.start if day in AWAY else 0])
        total += np.log(forward.sum(axis=1))
    return total
