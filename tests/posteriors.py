"""The posterior of the weights and their "auto" scales on a tiny data set, from the prior's own draws.

It shares no code with the samplers: the prior and the likelihood are written out from docs/model.md.
"""

from functools import cache

import numpy as np
from scipy.special import expit, softmax

import pals_pyro as pals
from pals_pyro._engines.sampling.target import Target
from pals_pyro._likelihood import likelihood_of


@cache
def tiny_data():
    weights = pals.Weights(0, [1.5, 0], -1.5, [1.5, 0], 3)
    return pals.simulate(40, contacts=2, weights=weights, tested=0.2, seed=100).data


@cache
def weighted_draws(count=1_000_000):
    """Draws in the order of `Fit.summary`, followed by the two scales; and their weights."""
    data, rng = tiny_data(), np.random.default_rng(0)
    raw, contacts, test = data.features.to_numpy(), data.contacts.toarray(), data.observed_spreader
    tested, ill = ~np.isnan(test), data.outcome == 1
    spreaders = raw[tested | contacts.any(axis=0)]
    (their_mean, their_sd), (mean, sd) = ((x.mean(axis=0), x.std(axis=0)) for x in (spreaders, raw))
    scales = rng.exponential(2, (count, 2)) / np.sqrt(2)
    u, w = (scales[:, [k]] * rng.normal(size=(count, 2)) / each for k, each in enumerate((their_sd, sd)))
    # To waste fewer draws, w0 comes from a narrower Gaussian than its prior.
    w_e, u0, w0 = np.abs(rng.normal(0, 3, count)), rng.normal(0, 2.5, count), rng.normal(-2, 3.5, count)
    logs = ((w0 + 2) / 3.5) ** 2 / 2 - (w0 / 5) ** 2 / 2
    u0, w0 = u0 - u @ their_mean, w0 - w @ mean
    for part in np.split(np.arange(count), 100):
        p, logit = expit(u0[part, None] + u[part] @ raw.T), w0[part, None] + w[part] @ raw.T
        r = (1 + np.where(tested, test, p) @ contacts.T) / (2 + contacts.sum(axis=1))
        risk = r * expit(logit + w_e[part, None]) + (1 - r) * expit(logit)
        chances = np.hstack([np.where(ill, risk, 1 - risk), np.where(test == 1, p, 1 - p)[:, tested]])
        logs[part] += np.log(np.maximum(chances, 1e-300)).sum(axis=1)
    weight = softmax(logs)
    assert 1 / (weight @ weight) > 2_000
    return np.column_stack([w_e, u0, u, w0, w, scales]), weight


def assert_is_the_posterior(table, effective):
    """A summary's 90% intervals leave 5% on each side, within four standard errors for so many effective draws."""
    draws, weight = weighted_draws()
    tails = (
        weight @ (draws[:, :7] < table["lower"].to_numpy()),
        weight @ (draws[:, :7] > table["upper"].to_numpy()),
    )
    np.testing.assert_allclose(tails, 0.05, atol=4 * np.sqrt(0.05 * 0.95 * (1 / effective + 1 / 2_000)))


def target_around(design, prior, mode):
    likelihood = likelihood_of(design)
    return Target.around(likelihood, prior, mode, likelihood.precision(prior, mode))
