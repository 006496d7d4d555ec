"""The paper's three proxies for exposure, from the outcomes of a person's contacts.

Each is one formula for everyone, so training and held-out people get their feature in the same way.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._studies.evaluate.baselines import contact_means
from pals_pyro._studies.evaluate.regression import fixed_ridge
from pals_pyro._studies.evaluate.splits import Split, Timeline

_CROSS_FITS = 5
_TINY = 1e-12


def neighbour_infection(data: ContactData, time: Timeline) -> np.ndarray:
    """NbrInf: the share of each person's contacts known to be infected by their prediction date."""
    person, contact = _pairs(data)
    return _mean_by(person, _infected_from(data, time)[contact] <= time.predicted[person], data.n_people)


def neighbour_infection_rate(data: ContactData, time: Timeline) -> np.ndarray:
    """NbrInfRate: the mean, over a person's contacts, of the share of their other contacts known infected."""
    person, contact = _pairs(data)
    infected_from = _infected_from(data, time)

    # A tie counts in both directions, from the first prediction date by which it is on record.
    ends, others = np.concatenate([person, contact]), np.concatenate([contact, person])
    since = np.tile(time.predicted[person], 2)
    order = np.argsort(since, kind="stable")
    first = order[np.unique((ends * data.n_people + others)[order], return_index=True)[1]]
    ends, others, since = ends[first], others[first], since[first]

    now = time.predicted[person]
    met = _count_by(ends, since, contact, now) - 1  # less the person themselves
    infected = _count_by(ends, np.maximum(since, infected_from[others]), contact, now)
    infected -= infected_from[person] <= now
    return _mean_by(person, infected / np.maximum(met, 1), data.n_people)


def neighbour_probability(data: ContactData, split: Split, groups: np.ndarray, seed: int) -> np.ndarray:
    """NbrProbInf: the mean predicted probability that a person's contacts get infected.

    Each spreader row is scored by weights that saw no outcome from its own group. Otherwise the
    feature would remember the contacts' outcomes in training, and not when held out.
    """
    assert data.spreader_person is not None
    host = data.spreader_person
    usable = split.known[host] & (data.contacts.T @ split.train > 0)
    if not usable.any():
        return np.zeros(data.n_people)
    encoder = Encoder.learn(data.spreader_features, usable)
    rows = encoder.transform(data.spreader_features).values
    fold = (np.random.default_rng(seed).permutation(groups.max() + 1) % _CROSS_FITS)[groups[host]]
    outcome, log_odds = data.outcome[host], np.zeros(len(host))
    for k in np.unique(fold):
        learn = np.flatnonzero(usable & (fold != k))
        scores = logit(fixed_ridge(rows[learn], outcome[learn], rows).clip(_TINY, 1 - _TINY))
        # A fold's own intercept is low just when the groups that it left out have many cases: share one.
        log_odds[fold == k] = scores[fold == k] - scores[usable].mean()
    probability = expit(log_odds + logit(outcome[usable].mean()))
    return contact_means(data.contacts, probability[:, None])[:, 0]


def _pairs(data: ContactData) -> tuple[np.ndarray, np.ndarray]:
    """Each (person, contact) once, however many spreader rows of the contact the person met."""
    assert data.spreader_person is not None
    person, row = data.contacts.nonzero()
    shape = (data.n_people, data.n_people)
    person, contact = sparse.csr_array(
        (np.ones(len(row)), (person, data.spreader_person[row])), shape
    ).nonzero()
    other = person != contact
    return person[other].astype(np.int64), contact[other].astype(np.int64)


def _infected_from(data: ContactData, time: Timeline) -> np.ndarray:
    return np.where(data.outcome == 1, time.known, np.inf)


def _mean_by(person: np.ndarray, values: np.ndarray, n_people: int) -> np.ndarray:
    return np.bincount(person, values, n_people) / np.maximum(np.bincount(person, minlength=n_people), 1)


def _count_by(host: np.ndarray, since: np.ndarray, asked: np.ndarray, now: np.ndarray) -> np.ndarray:
    """For each pair (asked, now), how many entries have that host and `since <= now`."""
    times = np.unique(np.concatenate([since, now]))
    keys = np.sort(host * len(times) + np.searchsorted(times, since))
    last = np.searchsorted(keys, asked * len(times) + np.searchsorted(times, now), side="right")
    return last - np.searchsorted(keys, asked * len(times))
