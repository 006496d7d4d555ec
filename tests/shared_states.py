"""Referees for one state per person and for imperfect tests, which sum over everyone's states at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
from cases import every_state, exposure_given, likelihoods, risks
from outbreaks import silenced
from scipy.special import expit

import pals_pyro as pals

IMPERFECT = {"sensitivity": 0.7, "specificity": 0.95}


def chance_of_results(results, model):
    """P(each row's results | z = 0) and P(results | z = 1), shape (2, rows)."""
    rate = np.array([1 - model.specificity, model.sensitivity])[:, None, None]
    return np.where(np.isnan(results), 1.0, np.where(results == 1, rate, 1 - rate)).prod(axis=2)


def prior_table(z, logit, results, host, model):
    """p(z, tests) for each row of states. Someone with no spreader row spreads half the time, to no effect."""
    p = expit([logit[host == j].mean() if (host == j).any() else 0.0 for j in range(z.shape[1])])
    if_not, if_spreads = chance_of_results(results, model)
    return np.where(z == 1, p, 1 - p).prod(axis=1) * np.where(z[:, host] == 1, if_spreads, if_not).prod(
        axis=1
    )


@dataclass
class Case:
    """Data without onsets."""

    data: pals.ContactData
    weights: pals.Weights
    model: pals.PALS
    results: np.ndarray  # (spreader rows, tests)

    @cached_property
    def z(self):
        return every_state(self.data.n_people)

    def exposure(self, z):
        """P(eta = 1) for each row of states, shape (states, N)."""
        data, columns = self.data, []
        times = np.ones(data.n_contacts) if data.contact_time is None else data.contact_time
        for first, stop in zip(data.contacts.indptr, data.contacts.indptr[1:], strict=False):
            met = data.spreader_person[data.contacts.indices[first:stop]]
            columns.append(exposure_given(z[:, met], self.model, self.weights, times[first:stop]))
        return np.column_stack(columns)

    @cached_property
    def prior(self):
        logit = (
            self.weights.spreader_intercept
            + np.asarray(self.data.spreader_features) @ self.weights.spreader.to_numpy()
        )
        return prior_table(self.z, logit, self.results, self.data.spreader_person, self.model)

    @cached_property
    def by_person(self):
        """The likelihood of each outcome in each state."""
        l0, l1 = likelihoods(self.data, self.weights)
        return l0 + self.exposure(self.z) * (l1 - l0)

    @cached_property
    def joint(self):
        return self.prior * self.by_person.prod(axis=1)

    def mean(self, values):
        return self.joint @ values / self.joint.sum()

    @property
    def spreader(self):
        return np.where(
            np.isin(range(self.data.n_people), self.data.spreader_person), self.mean(self.z), np.nan
        )

    @property
    def exposed(self):
        return self.mean(self.exposure(self.z) * likelihoods(self.data, self.weights)[1] / self.by_person)

    def risk(self, z):
        unexposed, exposed = risks(self.data, self.weights)
        return unexposed + self.exposure(z) * (exposed - unexposed)


def on_graph(graph, rule, seed, *, views=0, twice=False, tests=1, **settings):
    """Each contact is with one of the person's `views` + 1 rows, or with `twice` at times with two of them."""
    rng, n = np.random.default_rng(seed), len(graph)
    host, edges = np.tile(np.arange(n), views + 1), nx.to_numpy_array(graph, range(n))
    view = rng.integers(0, views + 1, (n, n))
    contacts = np.hstack(
        [edges * ((view == k) | twice & (rng.random((n, n)) < 0.3)) for k in range(views + 1)]
    )
    model = pals.PALS(rule, states="per_person", **settings)
    state = rng.random(n) < 0.4
    positive = (
        rng.random((len(host), tests)) < np.where(state, model.sensitivity, 1 - model.specificity)[host, None]
    )
    results = np.where(rng.random(positive.shape) < 0.15, positive, np.nan)
    outcome = np.where(rng.random(n) < 0.1, np.nan, rng.integers(0, 2, n))
    outcome[:2] = 0, 1
    data = pals.ContactData.from_arrays(
        rng.normal(size=(n, 2)),
        contacts,
        outcome,
        rng.normal(size=(len(host), 2)),
        results,
        spreader_person=host,
        contact_time=contacts * rng.uniform(0.3, 2, contacts.shape) if rule == "any" and views else None,
    )
    own = {"transmission": 0.6, "leak": 0.05} if rule == "any" else None
    return Case(data, pals.Weights(-0.5, [1, -0.5], -1.5, [0.3, 0], 3, own), model, results)


class Timed:
    """An `outbreaks.Tiny`, in which each person has one hidden state."""

    def __init__(self, tiny, **settings):
        self.tiny = replace(tiny, model=replace(tiny.model, states="per_person", **settings))
        self.people, self.z = range(len(tiny.people)), every_state(len(tiny.people))

    @cached_property
    def prior(self):
        rows, weights = self.tiny.spreaders, self.tiny.weights
        logit = weights.spreader_intercept + weights.spreader["cough"] * rows["cough"].to_numpy()
        return prior_table(self.z, logit, rows[["test"]].to_numpy(), rows["id"].to_numpy(), self.tiny.model)

    def by_state(self, i, t, value, onsets=None):
        """`value(met)` in each state, where `met` are i's contacts in period t."""
        met, known = self.tiny.met(i, t, onsets), {}
        hosts = [each["row"].host for each in met if not each["lag"]]
        for z in self.z:
            if (key := tuple(z[hosts])) not in known:
                known[key] = value(
                    [each if each["lag"] else each | {"p": z[each["row"].host]} for each in met]
                )
            yield known[key]

    def risk(self, i, t, off=None):
        """In each state, with the person `off` not spreading."""

        def value(met):
            return self.tiny.risk(i, t, silenced(met, lambda each: each["row"].host == off))

        return np.array(list(self.by_state(i, t, value)))

    @cached_property
    def rows(self):
        """The risk in each state, for each person and period at risk."""
        return {(i, t): self.risk(i, t) for i in self.people for t in self.tiny.periods(i)}

    def joint(self, before=np.inf):
        table = self.prior.copy()
        for (i, t), risk in self.rows.items():
            if t < before and not np.isnan(y := self.tiny.outcome(i, t)):
                table *= risk if y else 1 - risk
        return table

    def posterior(self, before=np.inf):
        return (joint := self.joint(before)) / joint.sum()
