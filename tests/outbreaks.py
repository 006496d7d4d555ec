"""Tiny outbreaks with onsets, and a referee that reads their tables row by row and sums over every state."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import integrate, stats
from scipy.interpolate import CubicSpline
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.results import Solution
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord

END = 9
# Each is (rule, serial interval, incubation, views, contact times).
SETUPS = {
    "plain": ("any", None, (0, 0), False, False),
    "everything": ("any", None, (1, 3), True, True),
    "given": ("any", (3, 1.5), (2, 2), False, False),
    "beta": ("beta", None, (0, 2), True, False),
}


def fit_at(model, data, weights):
    """A `Fit` that has these weights."""
    standardiser = Standardiser.learn(data, model, weights)
    settings = replace(model, spreader_scale=1.0, susceptibility_scale=1.0, trend_scale=1.0)
    solution = Solution(standardiser.vector(weights), None, np.zeros((1, 2)))
    training = LabelledDesign.of(data, standardiser.design(data))
    record = FitRecord("exact", {}, 0, 0.0, settings, standardiser, solution, {}, training)
    return pals.Fit(replace(record, state_draws=solution.vector[None]))


@dataclass
class Tiny:
    """Contacts are directed, from a row of `spreaders` to a person."""

    people: pd.DataFrame
    spreaders: pd.DataFrame
    contacts: pd.DataFrame
    model: pals.PALS
    weights: pals.Weights
    has_views: bool
    has_times: bool

    @cached_property
    def data(self):
        people = self.people if self.has_views else self.people.assign(**self.spreaders[["cough", "test"]])
        return pals.ContactData.from_tables(
            people,
            self.contacts,
            "ill",
            directed=True,
            features=["age"],
            spreader_features=["cough"],
            spreaders=self.spreaders if self.has_views else None,
            observed_spreader="test",
            onset="onset",
            entry="entry",
            exit="exit",
            contact_start="start",
            contact_end="end",
            contact_features=["kind", "metres"],
            contact_time="hours" if self.has_times else None,
        )

    @cached_property
    def fit(self):
        return fit_at(self.model, self.data, self.weights)

    @cached_property
    def onsets(self):
        return self.people["onset"].fillna(np.inf).tolist()

    @cached_property
    def profile(self):
        """By lag, from 1."""
        lags = np.arange(1, 61)
        if self.model.serial_interval is None:
            mean, shape = self.weights.case["profile_mean"], self.weights.case["profile_shape"]
            density = stats.gamma(shape, scale=mean / shape).pdf
            return dict(zip(lags, density(lags) / density(mean * (shape - 1) / shape), strict=True))
        mean, sd = self.model.serial_interval
        density = stats.gamma(((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1)).pdf
        shares = [
            integrate.fixed_quad(lambda x, k=k: density(x) * (x - k + 1), k - 1, k, n=200)[0]
            + integrate.fixed_quad(lambda x, k=k: density(x) * (k + 1 - x), k, k + 1, n=200)[0]
            for k in lags
        ]
        return dict(zip(lags, np.divide(shares, max(shares)), strict=True))

    @cached_property
    def _rows(self):
        joined = self.contacts.join(self.spreaders.set_index("view"), on="source").rename(
            columns={"id": "host"}
        )
        return list(joined.fillna({"start": -99, "end": 99}).itertuples())

    def periods(self, i):
        """Those in which person i is at risk."""
        entry, exit = self.people.loc[i, ["entry", "exit"]]
        return range(int(entry) + 1, int(min(exit, self.onsets[i])) + 1)

    def outcome(self, i, t):
        return np.nan if np.isnan(self.people["ill"][i]) else float(self.onsets[i] == t)

    def met(self, i, t, onsets=None):
        """Person i's contacts in period t, each with its `p`, `share`, `dose` and `lag`."""
        weights, (low, high), found = self.weights, map(int, self.model.incubation), []
        for row in self._rows:
            share = sum(row.start <= t - delay <= row.end for delay in range(low, high + 1)) / (
                high - low + 1
            )
            if row.target != i or not share:
                continue
            lag, logit = max(t - (onsets or self.onsets)[row.host], 0), weights.spreader["cough"] * row.cough
            p = expit(weights.spreader_intercept + logit) if np.isnan(row.test) else row.test
            if lag:
                p = expit(weights.case["intercept"] + logit) * self.profile.get(lag, 0.0)
            dose = share
            if self.model.exposure == "any":
                factor = (
                    weights.contact["kind=home"] * (row.kind == "home")
                    + weights.contact["metres"] * row.metres
                )
                dose *= np.exp(factor) * (row.hours if self.has_times else 1)
            found.append({"row": row, "p": p, "share": share, "dose": dose, "lag": lag})
        return found

    def exposure(self, met, z):
        """P(eta = 1 | z)."""
        spreading = sum(each["dose"] * state for each, state in zip(met, z, strict=True))
        if self.model.exposure == "beta":
            return (1 + spreading) / (2 + sum(each["dose"] for each in met))
        return 1 - (1 - self.weights.rule["leak"]) * (1 - self.weights.rule["transmission"]) ** spreading

    @cached_property
    def _logits(self):
        """By person and period."""
        trend, weights = self.weights.trend, self.weights
        level = CubicSpline(trend.index, trend, bc_type="natural")(
            np.clip(np.arange(99), *trend.index[[0, -1]])
        )
        own = weights.susceptibility_intercept + weights.susceptibility["age"] * self.people["age"].to_numpy()
        return own[:, None] + level

    def risks(self, i, t):
        """P(y = 1) when not exposed and when exposed."""
        return expit(self._logits[i, int(t)] + np.array([0, self.weights.exposure]))

    def joint(self, i, t, met, y):
        """Every z, and p(z, eta, y) as shape (states, 2). An unknown y is left out."""
        states = np.array(list(product((0, 1), repeat=len(met))), float).reshape(2 ** len(met), len(met))
        p, risks = np.array([each["p"] for each in met]), self.risks(i, t)
        theta = np.array([self.exposure(met, z) for z in states])
        chance = np.where(states == 1, p, 1 - p).prod(axis=1)[:, None] * np.column_stack([1 - theta, theta])
        return states, chance * (1 if np.isnan(y) else risks if y else 1 - risks)

    def risk(self, i, t, met=None):
        return self.joint(i, t, self.met(i, t) if met is None else met, 1)[1].sum()


def silenced(met, which):
    """The same contacts, of whom those that `which` picks don't spread."""
    return [each | {"p": 0.0} if which(each) else each for each in met]


def tiny(seed, setup, people=6):
    rule, interval, incubation, has_views, has_times = SETUPS[setup]
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"id": range(people), "age": rng.normal(1, 2, people), "entry": rng.integers(0, 3, people)}
    )
    table["exit"] = np.where(rng.random(people) < 0.7, END, rng.integers(3, END, people))
    table["onset"] = np.where(rng.random(people) < 0.5, rng.integers(-1, END + 1, people), np.nan)
    table.loc[:2, ["entry", "exit", "onset"]] = [0, END, 2], [0, END, 5], [0, END, np.nan]
    table["ill"] = np.where(
        table["onset"].notna(), 1, np.where((rng.random(people) < 0.2) & (table.index > 2), np.nan, 0)
    )

    host = np.append(np.arange(people), rng.integers(0, people, 3 * has_views))
    spreaders = pd.DataFrame({"view": range(len(host)), "id": host, "cough": rng.normal(size=len(host))})
    spreaders["test"] = np.where(rng.random(len(host)) < 0.25, rng.integers(0, 2, len(host)), np.nan)
    pairs = [
        (rng.choice(np.flatnonzero(host != i)), i) for i in range(people) for _ in range(rng.integers(0, 4))
    ]
    contacts = pd.DataFrame([(0, 1), (0, 1), (1, 2), *pairs], columns=["source", "target"])
    size = len(contacts)
    start = rng.integers(-1, 7, size)
    contacts = contacts.assign(
        start=np.where((rng.random(size) < 0.6) & (contacts.index > 2), start, np.nan),
        end=np.where(
            (rng.random(size) < 0.6) & (contacts.index > 2), start + rng.integers(0, 6, size), np.nan
        ),
        kind=["home", "work", *rng.choice(["home", "work"], size - 2)],
        metres=rng.uniform(0, 3, size),
        hours=rng.uniform(0.2, 3, size),
    )
    is_any = rule == "any"
    weights = pals.Weights(
        rng.normal(-1.5),
        {"cough": rng.normal()},
        rng.normal(-3.5, 0.5),
        {"age": rng.normal(0, 0.3)},
        rng.uniform(2, 4),
        {"transmission": rng.uniform(0.2, 0.9), "leak": rng.uniform(0.01, 0.1)} if is_any else None,
        case={"intercept": rng.normal(1)}
        | ({} if interval else {"profile_mean": rng.uniform(2, 5), "profile_shape": rng.uniform(1.5, 6)}),
        contact={"kind=home": rng.normal(), "metres": rng.normal(0, 0.3)} if is_any else (),
        trend=dict(zip((1, 4, 8), rng.normal(0, 0.5, 3), strict=True)),
    )
    model = pals.PALS(rule, serial_interval=interval, incubation=incubation)
    return Tiny(table, spreaders, contacts, model, weights, has_views, has_times)
