"""A referee for hidden carriage: every joint path of a few people, listed and weighed from the raw tables."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

import pals_pyro as pals
from pals_pyro._data.contact_data import table_options
from pals_pyro._design.standardise import learn_scale
from pals_pyro._engines.results import Solution
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord

SPECIFICITY = {"nose": 0.9, "rectal": 1.0}
MODEL = pals.PALS("any", states="carriage", specificity=SPECIFICITY)
PATH = {"duration": 4.0, "sensitivity: nose": 0.6, "sensitivity: rectal": 0.85}


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


@dataclass
class Study:
    """Stays and listed contacts are both dated by whole days. The trend is a straight line."""

    people: pd.DataFrame
    stays: pd.DataFrame
    tests: pd.DataFrame
    weights: pals.Weights
    contacts: pd.DataFrame | None = None
    options: dict = field(default_factory=dict)
    model: pals.PALS = MODEL

    @cached_property
    def data(self):
        return pals.ContactData.from_tables(
            self.people, self.contacts, stays=self.stays, tests=self.tests, features=["age"], **self.options
        )

    @cached_property
    def fit(self):
        """One whose every draw is `weights`."""
        scale = learn_scale(self.model, self.data, self.weights)
        vector, labelled = scale.vector(self.weights), LabelledDesign.of(self.data, scale.design(self.data))
        solution = Solution(vector, None, np.zeros((1, 2)), np.tile(vector, (1, 4, 1)))
        return pals.Fit(
            FitRecord("gibbs", {}, 0, 0.0, self.model, scale, solution, table_options(self.data), labelled)
        )

    @cached_property
    def present(self):
        return {
            (i, t) for i, _, start, end in self.stays.itertuples(index=False) for t in range(start, end + 1)
        }

    @cached_property
    def z(self):
        """Each person and day that matters, and its state in each path."""
        seen = set(zip(self.tests["id"], self.tests["time"], strict=True))
        cells = sorted(self.present | {(i, t + 1) for i, t in self.present} | seen)
        return {cell: np.arange(2 ** len(cells)) >> k & 1 for k, cell in enumerate(cells)}

    def hazards(self, i, t):
        """What i feels on day t, by its source."""
        weights, here = self.weights, self.stays.query("start <= @t <= end")
        own = np.exp(weights.susceptibility["age"] * self.people.set_index("id").at[i, "age"])
        trend = np.interp(t, weights.trend.index, weights.trend) if len(weights.trend) else 0.0
        met = [(j, 0.0) for j in here.loc[here["place"].isin(here.loc[here["id"] == i, "place"]), "id"]]
        for a, b, start, end in [] if self.contacts is None else self.contacts.itertuples(index=False):
            met += [(b if a == i else a, weights.contact["kind=listed"])] * (
                i in (a, b) and start <= t <= end
            )
        hazards = {"outside": own * np.exp(weights.susceptibility_intercept + trend)}
        for j, log_ratio in met:
            if j != i and (j, t) in self.present:
                hazards[j] = hazards.get(j, 0) + own * np.exp(weights.exposure + log_ratio) * self.z[j, t]
        return hazards

    def entry(self, i):
        age = self.people.set_index("id").at[i, "age"]
        return expit(self.weights.spreader_intercept + self.weights.spreader["age"] * age)

    def before(self, i, t):
        return max((day for who, day in self.z if who == i and day < t), default=None)

    @cached_property
    def joint(self):
        z, path, joint = self.z, self.weights.path, 1.0
        lasts = 1 - 1 / path["duration"]
        for i, t in z:
            if (last := self.before(i, t)) is None:
                chance = self.entry(i)
            elif (i, last) in self.present:
                chance = np.where(z[i, last], lasts, 1 - np.exp(-sum(self.hazards(i, last).values())))
            else:
                chance = z[i, last]
                for _ in range(t - last):
                    chance = lasts * chance + (1 - lasts) * self.entry(i)
            joint = joint * np.where(z[i, t], chance, 1 - chance)
        for i, t, result, kind in self.tests.itertuples(index=False):
            chance = np.where(z[i, t], path[f"sensitivity: {kind}"], 1 - SPECIFICITY[kind])
            joint = joint * (chance if result else 1 - chance)
        for i, t in self.present if "onset" in self.options else ():
            if not t > (onset := self.people.set_index("id").at[i, "onset"]):
                chance = z[i, t] * path["risk_of_onset"]
                joint = joint * (chance if t == onset else 1 - chance)
        return joint

    def mean(self, values):
        return (self.joint * values).sum() / self.joint.sum()

    def caught(self, i, t):
        return (self.z[i, t + 1] > self.z[i, t]) if (i, t) in self.present else 0 * self.z[i, t]

    @cached_property
    def timeline(self):
        cells = sorted(self.present | set(zip(self.tests["id"], self.tests["time"], strict=True)))
        rows = [(*cell, self.mean(self.z[cell]), self.mean(self.caught(*cell))) for cell in cells]
        return table("id time p_spreader p_caught", *rows).set_index(["id", "time"])

    def ever(self, i, what):
        return self.mean(np.any([what(i, t) for who, t in self.z if who == i], axis=0))

    def origins(self, i):
        """Walk back from the first positive test, for as long as that spell of carriage lasted."""
        t = self.tests.query("id == @i and result == 1")["time"].min()
        if "onset" in self.options:
            t = int(np.fmin(t, self.people.set_index("id").at[i, "onset"]))
        open_, found = 1.0 * self.z[i, t], {"false positive": 1 - self.z[i, t], "imported": 0}
        while (last := self.before(i, t)) is not None:
            if (i, last) in self.present:
                hazards = self.hazards(i, last)
                for source, hazard in hazards.items():
                    found[source] = found.get(source, 0) + open_ * (1 - self.z[i, last]) * hazard / sum(
                        hazards.values()
                    )
                same = self.z[i, last]
            else:
                kept = self.z[i, last] * (lasted := (1 - 1 / self.weights.path["duration"]) ** (t - last))
                same = kept / (kept + (1 - lasted) * self.entry(i))
                found["imported"] = found["imported"] + open_ * (1 - same)
            open_, t = open_ * same, last
        found["imported"] = found["imported"] + open_
        return {source: self.mean(values) for source, values in found.items()}


def ward(variant="plain"):
    """Three patients, with a feature, two kinds of test, false positives, and a readmission after a test at home."""
    study = Study(
        table("id age", ("a", 30), ("b", 55), ("c", 80)),
        table("id place start end", ("a", "W", 0, 3), ("b", "W", 0, 1), ("b", "W", 5, 6), ("c", "W", 2, 6)),
        table(
            "id time result kind",
            *[("a", 0, 0, "nose"), ("a", 2, 1, "nose"), ("a", 2, 0, "rectal"), ("b", 0, 0, "rectal")],
            *[("b", 3, 0, "nose"), ("b", 5, 1, "rectal"), ("c", 2, 0, "nose"), ("c", 6, 1, "nose")],
        ),
        weights(),
    )
    if variant == "listed":  # a and c meet in two ways at once, and the outside risk falls
        return replace(
            study,
            contacts=table("source target start end", ("a", "c", 3, 9), ("b", "c", 0, 5)),
            options={"contact_start": "start", "contact_end": "end"},
            weights=weights(contact={"kind=listed": 0.6}, trend={0: 0.5, 6: -0.4}),
        )
    if variant == "onsets":
        people = study.people.assign(onset=[np.nan, np.nan, 4])
        return replace(study, people=people, options={"onset": "onset"}, weights=weights(risk_of_onset=0.2))
    return study


def weights(contact=(), trend=(), **path):
    return pals.Weights(
        -2.0, {"age": 0.02}, -2.5, {"age": 0.01}, -1.6, path=PATH | path, contact=contact, trend=trend
    )


def random_ward(seed):
    """Two or three people, whose stays, transfers and tests fall anyhow."""
    rng, ids = np.random.default_rng(seed), list("abc")[: 2 + seed % 2]
    starts = rng.integers(0, 5, 4)
    stays = zip(
        [*ids, *rng.choice(ids, 4 - len(ids))],
        rng.choice(["W", "W", "X"], 4),
        starts,
        starts + rng.integers(0, 3, 4),
        strict=True,
    )
    times = np.append([0, 6], rng.integers(0, 5, 2))
    tests = zip(rng.choice(ids, 4), times, rng.integers(0, 2, 4), ["nose", "rectal"] * 2, strict=True)
    return Study(
        pd.DataFrame({"id": ids, "age": rng.permutation([20, 50, 90])[: len(ids)]}),
        table("id place start end", *stays).drop_duplicates(["id", "place"]),
        table("id time result kind", *tests).drop_duplicates(),
        weights(),
    )
