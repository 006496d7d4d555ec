"""A referee for silent infections: every combination of four people's times, weighed from the raw tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from carriers import Study, table
from scipy.stats import gamma

import pals_pyro as pals

END, LOW, HIGH = 5, 1, 2
MODEL = pals.PALS("any", states="infection", incubation=(LOW, HIGH), specificity=0.95)
PATH = {"share_with_onset": 0.6, "sensitivity": 0.7, "profile_mean": 2.5, "profile_shape": 4.0}
WEIGHTS = pals.Weights(
    -1.5,
    {"age": 0.3},
    -3.0,
    {"age": -0.4},
    -0.7,
    contact={"kind=listed": 0.5},
    trend={0: 0.0, END: 0.5},
    path=PATH,
)


def profile(lag):
    mean, shape = PATH["profile_mean"], PATH["profile_shape"]
    density = gamma(shape, scale=mean / shape).pdf
    g = density(np.arange(40)) / density((shape - 1) * mean / shape)
    return np.where(g < 0.01, 0, g)[np.clip(lag, 0, 39).astype(int)]


@dataclass
class Outbreak(Study):
    """Ids are positions. Onsets and tests are known `until` a day, and whoever is there then stays until `last`."""

    until: int = END
    last: int = END

    @cached_property
    def data(self):
        columns = {"onset": "onset", "outcome": "ill", "entry": "entry", "exit": "exit"}
        dates = {"contact_start": "start", "contact_end": "end"}
        return pals.ContactData.from_tables(
            self.people, self.contacts, share=["home"], tests=self.tests, features=["age"], **columns, **dates
        )

    @cached_property
    def rows(self):
        people = self.people.assign(
            exit=self.people["exit"].mask(self.people["exit"] >= self.until, self.last)
        )
        later = people["onset"] > self.until
        return list(
            people.assign(onset=people["onset"].mask(later), ill=people["ill"].mask(later, 0)).itertuples()
        )

    def is_source(self, i):
        return self.rows[i].onset <= self.rows[i].entry

    def days(self, i):
        """On which i can be infected."""
        row = self.rows[i]
        if self.is_source(i):
            return range(int(row.onset) - HIGH, int(row.onset) - LOW + 1)
        return range(row.entry - HIGH, row.exit + 1)

    @cached_property
    def s(self):
        """Shape (people, combinations)."""
        return np.array(list(product(*([*self.days(i), np.inf] for i in range(len(self.rows)))))).T

    def hazards(self, i, t):
        """What i feels on day t, by its source."""
        row, weights = self.rows[i], self.weights
        outside = np.exp(weights.susceptibility_intercept + weights.trend[END] * min(t, END) / END)
        parts = {"outside": np.exp(weights.spreader_intercept) / (HIGH + 1) if t <= row.entry else outside}
        for j, other in enumerate(self.rows):
            met = 1.0 * (other.home == row.home)
            for one, two, start, end in self.contacts.to_numpy():
                is_on = start <= min(t, self.until) and (t <= end or end >= self.until)
                met += np.exp(weights.contact["kind=listed"]) * ({one, two} == {i, j} and is_on)
            if j != i:
                infectivity = np.exp(weights.exposure + weights.spreader["age"] * other.age)
                parts[j] = met * infectivity * profile(t - self.s[j])
        return {name: np.exp(weights.susceptibility["age"] * row.age) * part for name, part in parts.items()}

    def listed(self, i, onset):
        """The chance that an onset of i's is on record."""
        reported = 1.0
        if self.model.reporting_delay:
            mean, sd = self.model.reporting_delay
            reported = gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(END - onset + 0.5)
        return reported * (onset <= min(self.rows[i].exit, self.until))

    def onsets(self, i):
        """Each onset that i could have, with its chance."""
        return [
            (self.s[i] + lag, self.weights.path["share_with_onset"] / (HIGH - LOW + 1)) for lag in (LOW, HIGH)
        ]

    def shown(self, i):
        return sum(chance * self.listed(i, onset) for onset, chance in self.onsets(i))

    @cached_property
    def joint(self):
        joint = np.ones(self.s.shape[1])
        for i, (row, s) in enumerate(zip(self.rows, self.s, strict=True)):
            if self.is_source(i):
                joint *= np.isfinite(s) / (HIGH - LOW + 1)
                continue
            for t in self.days(i):
                escapes = np.exp(-sum(self.hazards(i, t).values()))
                joint *= np.select([t < s, t == s], [escapes, 1 - escapes], 1)
            if row.onset > row.entry:
                joint *= sum(p * self.listed(i, onset) * (onset == row.onset) for onset, p in self.onsets(i))
            elif not np.isnan(row.ill):
                joint *= self.shown(i) if row.ill else 1 - self.shown(i)
        for i, t, result in self.tests.to_numpy():
            if t <= self.until and not t >= self.rows[i].onset:
                positive = 0.05 + (self.weights.path["sensitivity"] - 0.05) * profile(t - self.s[i])
                joint *= positive if result else 1 - positive
        return joint

    def mean(self, values):
        return np.sum(self.joint * values) / self.joint.sum()

    def caught_from(self, i, t):
        """For each source, the chance in each combination that i caught it from them on day t."""
        parts = self.hazards(i, t)
        return {name: (self.s[i] == t) * part / sum(parts.values()) for name, part in parts.items()}

    def sources(self, i):
        chances = [{name: self.mean(p) for name, p in self.caught_from(i, t).items()} for t in self.days(i)]
        return pd.DataFrame(chances).sum()

    def forecast(self, i):
        ahead = sum(p * (onset > self.until) * (onset <= self.last) for onset, p in self.onsets(i))
        return self.mean(ahead / (1 - self.shown(i)))

    def at(self, **changes):
        return replace(self, **changes)


def outbreak(kind="plain"):
    """0 is ill on entry and leaves early, 1 falls ill, 2 tests positive, and 3 stays well."""
    people = table(
        "id home age entry exit onset ill",
        (0, "A", 0.5, 0, 1, 0, 1),
        (1, "A", -1.0, 0, END, 4, 1),
        (2, "A", 1.5, 0, END, np.nan, 0),
        (3, "B", 0.2, 1, END, np.nan, 0),
    )
    if kind == "undated":
        people.loc[3, "ill"] = 1
    if kind == "unknown":
        people.loc[3, ["ill", "exit"]] = np.nan, 4
    contacts = table("source target start end", (1, 3, 3, 3), (2, 3, 1, END), (1, 2, 2, 3))
    tests = table("id time result", (2, 3, 1), (3, 2, 0), (1, 3, 0), (1, 4, 1), (2, 5, 0))
    model = replace(MODEL, reporting_delay=(1.5, 1.0)) if kind == "late" else MODEL
    return Outbreak(people.astype({"exit": int}), None, tests, WEIGHTS, contacts, model=model)


def random_outbreak(seed):
    rng, study = np.random.default_rng(seed), outbreak("late" if seed % 2 else "plain")
    onset = np.where(rng.random(4) < 0.4, rng.integers(0, 5, 4), np.nan)
    people = study.people.assign(home=rng.choice(list("AB"), 4), onset=onset, exit=[4, END, END, END])
    people = people.assign(ill=1 * (people["onset"].notna() | (rng.random(4) < 0.2)))
    tests = study.tests.assign(time=rng.integers(1, 5, 5), result=rng.integers(0, 2, 5)).drop_duplicates()
    return study.at(people=people, tests=tests)
