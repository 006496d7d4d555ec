"""Small random problems, and a referee for them that shares no code with the package."""

from itertools import product

import numpy as np
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of

RULES = ("beta", "any", "majority")


def small_case(seed, people=8, most=5, tested=0.2, unknown=0.15, time=False, rule="beta"):
    """Data with 0 to `most` contacts a person, separate spreader rows, tests and blanks; and weights."""
    rng = np.random.default_rng(seed)
    rows = most + 4
    degree = np.concatenate([[0, most], rng.integers(0, most + 1, people - 2)])
    contacts = np.array([rng.permutation(rows) < n for n in degree]).astype(float)
    outcome = np.where(rng.random(people) < unknown, np.nan, rng.integers(0, 2, people))
    outcome[:2] = 0, 1
    data = pals.ContactData.from_arrays(
        rng.normal(1, 2, (people, 2)),
        contacts,
        outcome,
        rng.normal(-1, 1, (rows, 3)),
        np.where(rng.random(rows) < tested, rng.integers(0, 2, rows), np.nan),
        spreader_person=rng.integers(0, people, rows),
        contact_time=contacts * rng.uniform(0.2, 3, contacts.shape) if time else None,
    )
    own = {"transmission": rng.uniform(0.2, 0.9), "leak": rng.uniform(0.01, 0.2)} if rule == "any" else None
    return data, pals.Weights(
        rng.normal(), rng.normal(0, 0.7, 3), rng.normal(-1), rng.normal(0, 0.4, 2), rng.uniform(1, 4), own
    )


def spreader_chance(data, weights):
    return expit(
        weights.spreader_intercept + np.asarray(data.spreader_features) @ weights.spreader.to_numpy()
    )


def risks(data, weights):
    """P(y = 1) when not exposed and when exposed, shape (2, N)."""
    logit = weights.susceptibility_intercept + np.asarray(data.features) @ weights.susceptibility.to_numpy()
    return expit([logit, logit + weights.exposure])


def likelihoods(data, weights):
    chance = risks(data, weights)
    return np.where(np.isnan(data.outcome), 1.0, np.where(data.outcome == 1, chance, 1 - chance))


def exposure_given(z, model, weights, time=1.0):
    """P(eta = 1 | z), for states along the last axis."""
    n, spreading = z.shape[-1], z.sum(-1)
    if model.exposure == "beta":
        a, b = model.pseudo_counts
        return (a + spreading) / (a + b + n)
    if model.exposure == "majority":
        return 1.0 * ((spreading >= n / 2) & (n > 0))
    return 1 - (1 - weights.rule["leak"]) * ((1 - weights.rule["transmission"]) ** (time * z)).prod(-1)


def every_state(n):
    return np.array(list(product([0.0, 1.0], repeat=n))).reshape(2**n, n)


def brute_force(data, weights, model):
    """phi, pi, the log evidence and P(y = 1), from the table of every state of each person's contacts."""
    chance, result = spreader_chance(data, weights), data.observed_spreader
    p, pointer = np.where(np.isnan(result), chance, result), data.contacts.indptr
    times = np.ones(data.n_contacts) if data.contact_time is None else data.contact_time
    phi, pi, evidence, predicted = [], [], 0.0, []
    for i, (likelihood, risk) in enumerate(
        zip(likelihoods(data, weights).T, risks(data, weights).T, strict=True)
    ):
        own = slice(pointer[i], pointer[i + 1])
        prior, z = p[data.contacts.indices[own]], every_state(own.stop - own.start)
        exposed = exposure_given(z, model, weights, times[own])
        table = np.where(z == 1, prior, 1 - prior).prod(1) * np.stack([1 - exposed, exposed])
        joint = table * likelihood[:, None]
        phi.extend(joint.sum(0) @ z / joint.sum())
        pi.append(joint[1].sum() / joint.sum())
        evidence += np.log(joint.sum())
        predicted.append(table.sum(1) @ risk)
    count = data.modelled @ data.contacts.toarray() if model.count_tests == "per_contact" else 1.0
    evidence += (count * ~np.isnan(result)) @ np.log(np.where(result == 1, chance, 1 - chance))
    return np.array(phi), np.array(pi), evidence, np.array(predicted)


def central_differences(function, point, step=1e-5):
    return np.array(
        [(function(point + h) - function(point - h)) / (2 * step) for h in step * np.eye(len(point))]
    )


def training_parts(model, data, weights):
    """The engines' view of a case: its design, the weights as a vector, and the prior."""
    design, vector = standardise(model, data, weights)
    return design.for_training(), vector, prior_of(model, design.packing)


def ask(method, design, vector, **options):
    """Call a method of the design's likelihood."""
    return getattr(likelihood_of(design), method)(vector, **options)
