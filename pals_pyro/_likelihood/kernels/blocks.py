"""With onsets, the model's four steps, for a block of people at a time."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spell_blocks import CrowdedSpells
from pals_pyro._design.spells import ContactSpells, require_room
from pals_pyro._likelihood.kernels.steps import outcome_slopes, spreader_prior

_LARGEST_LOGIT = 200.0  # three such odds still multiply to a normal float
_ROUNDING = 1e-9  # of a running total


class Rates:
    """What a weight vector gives each spreader row, contact, person and period."""

    def __init__(self, design: TimedDesign, vector: np.ndarray) -> None:
        packing, weights = design.packing, design.packing.split(vector)
        self.design, self.weights, (self.network, self.periods) = design, weights, design.stacked
        self.rule = additive(design.rule)
        self.logit = design.spreader_logit(weights)
        as_case = expit(self.logit - weights.u0 + vector[packing.case.start])
        self.chance = np.column_stack([spreader_prior(design, self.logit), as_case])  # (M, 2)
        g, self.profile_slopes = self.periods.profile.values(vector[packing.profile])
        self.profile = np.append(1.0, g)  # by lag; lag 0 is a hidden spreader's
        self.dose = self.network.doses  # (E,)
        if packing.n_contact:
            self.dose = self.dose * np.exp(np.minimum(self.periods.features @ vector[packing.contact], 100.0))
        self.person_logit, self.trend = (
            design.susceptibility_logit(weights),
            self.periods.trend @ vector[packing.trend],
        )
        # Odds multiply, which saves two exponentials in every row.
        self.own_odds, self.trend_odds, self.exposure_odds = (
            np.exp(np.clip(each, -_LARGEST_LOGIT, _LARGEST_LOGIT))
            for each in (self.person_logit, self.trend, weights.w_e)
        )

    def __iter__(self) -> Iterator["Block"]:
        return (Block(self, spells) for spells in self.design.spells)

    def term(self, contact: np.ndarray, period: Any, lag: Any) -> np.ndarray:
        """What these contacts add to the rule's sum in `period`, at a lag from their onset or at 0 before it."""
        g = np.append(self.profile, 0.0)[np.minimum(lag, len(self.profile))]
        p = self.chance[self.network.row[contact], np.minimum(lag, 1)] * g
        dose = self.dose[contact] * self.periods.share(contact, period)
        return self.rule.term(p, dose, self.weights.rule)[0]


class Slopes(NamedTuple):
    """A block's weighted log likelihood, and its derivatives."""

    value: float
    by_exposure: float
    by_logit: np.ndarray  # (R,)
    by_total: np.ndarray  # (R,), by the rule's sum
    by_term: np.ndarray  # (S,)
    by_log_dose: np.ndarray  # (S,)


class Blame(NamedTuple):
    """For the spells that cover an onset in one block."""

    spell: np.ndarray
    case: np.ndarray  # the position among the block's cases
    chance: np.ndarray  # of being the source
    spreading: np.ndarray  # the chance of spreading in that period
    outside: np.ndarray  # one for each case
    unnamed: Any = (
        0.0  # (cases, 2): the chances of all the other members of their crowds, as cases and unseen
    )


class Block:
    """The four steps for one block of people, with S spells and R rows."""

    def __init__(self, rates: Rates, spells: ContactSpells) -> None:
        self.rates, self.spells, rule, parameters = rates, spells, rates.rule, rates.weights.rule
        self.people = np.r_[spells.people]
        self.contacts = np.r_[spells.contacts]
        self.source = rates.network.row[spells.contacts]
        self.chance = rates.chance.take(self.source, axis=0).ravel()  # by slot
        self.p = self.chance.take(spells.slot) * rates.profile.take(spells.lag)
        self.dose = spells.dose(rates.dose[spells.contacts])
        self.term, self.by_p, self.by_log_dose = rule.term(self.p, self.dose, parameters)
        self.outside = rule.outside(parameters)
        self.total = self.sum(self.term)
        self.r, self.by_total = rule.from_sum(self.total, spells.n_contacts)
        odds = spells.for_rows(rates.own_odds[spells.people]) * rates.trend_odds.take(spells.period)
        self._odds = odds, odds * rates.exposure_odds

    def given(self, hidden: np.ndarray) -> "Block":
        """A copy with these chances for the hidden spells, which come last in `ContactSpells.linked` and were at 0."""
        return copy(self).place(hidden)

    def place(self, hidden: np.ndarray) -> "Block":
        """`given`, without the copy."""
        rule, ill = self.rates.rule, len(self.p) - len(hidden)
        new = (hidden, *rule.term(hidden, self.dose[ill:], self.rates.weights.rule))
        self.p, self.term, self.by_p, self.by_log_dose = (
            np.append(old[:ill], each)
            for old, each in zip((self.p, self.term, self.by_p, self.by_log_dose), new, strict=True)
        )
        self.total = self.total + np.maximum(self.spells.hidden.sum(new[1]), 0)
        self.r, self.by_total = rule.from_sum(self.total, self.spells.n_contacts)
        return self

    def sum(self, terms: np.ndarray) -> np.ndarray:
        """The rule's sum in each row. The floor undoes the rounding of a running total."""
        return np.maximum(self.spells.sum(terms), 0) + self.outside

    @cached_property
    def without_cases(self) -> np.ndarray:
        """The rule's sum if no known case spread."""
        return self.sum(np.where(self.spells.lag > 0, 0.0, self.term))

    @cached_property
    def onset_rows(self) -> np.ndarray:
        return self.spells.onset_rows(self.rates.design.outcome)

    @cached_property
    def sign(self) -> np.ndarray:
        """+1 in the row of an onset, −1 in the others, and 0 for someone whose outcome is not modelled."""
        sign = self.spells.for_rows(-1.0 * self.rates.design.known[self.spells.people])
        sign[self.onset_rows] = 1.0
        return sign

    @cached_property
    def weight(self) -> np.ndarray:
        return self.spells.for_rows(self.rates.periods.weight[self.spells.people])

    @cached_property
    def risks(self) -> tuple[np.ndarray, np.ndarray]:
        """The chance of an onset in each row, when not exposed and when exposed."""
        unexposed, exposed = self._odds
        return unexposed / (1 + unexposed), exposed / (1 + exposed)

    def risk(self, total: np.ndarray | None = None, rows: Any = slice(None)) -> np.ndarray:
        """P(y = 1) in these rows, with the rule's sum as it is or at `total`."""
        (unexposed, exposed), r, n = self.risks, self.r[rows], self.spells.n_contacts
        if total is not None:
            r, _ = self.rates.rule.from_sum(total, None if n is None else n[rows])
        return unexposed[rows] + r * (exposed[rows] - unexposed[rows])

    @cached_property
    def likelihoods(self) -> list[np.ndarray]:
        """L0 and L1 in each row. An outcome that is not modelled gets ½ for both, which favours no state."""
        both = [1 / (1 + odds) for odds in self._odds]
        for chances, odds in zip(both, self._odds, strict=True):
            chances[self.onset_rows] *= odds[self.onset_rows]
            if not self.rates.design.known[self.spells.people].all():
                chances[self.sign == 0] = 0.5
        return both

    def outcomes(self) -> tuple[np.ndarray, ...]:
        """`outcome_slopes` for each row."""
        return outcome_slopes(self.sign, self.r, *self.likelihoods)

    def slopes(self) -> Slopes:
        (z, by_exposure, by_logit, by_r), weight = self.outcomes(), self.weight
        by_total = weight * by_r * self.by_total
        by_term, value = self.spells.over_rows(by_total), (weight * (self.sign != 0)) @ np.log(z)
        return Slopes(
            value, weight @ by_exposure, weight * by_logit, by_total, by_term, by_term * self.by_log_dose
        )

    def ever_exposed(self) -> np.ndarray:
        """pi for each person, whose periods are independent."""
        unexposed = (1 - self.r) * self.likelihoods[0] / self.outcomes()[0]
        return -np.expm1(self.spells.by_person(np.log(np.clip(unexposed, 1e-300, 1))))

    @cached_property
    def gain(self) -> np.ndarray:
        """In each row with no case about, a contact adds this times their `lift` to the risk."""
        unexposed, exposed = self.risks
        return (exposed - unexposed) * self.rates.rule.from_sum(self.without_cases, self.spells.n_contacts)[1]

    def blame(self, named: int) -> Blame:
        """An onset that would have come without exposure is put down to outside.

        The rest is shared among the contacts, and exposure from outside, in proportion to their terms in the rule's
        sum. Under `any` those are competing hazards. Of each crowd, so many of the likeliest members are `named`.
        """
        rows, (spell, case) = self.onset_rows, self.spells.covering(self.onset_rows)
        unnamed = np.zeros((len(rows), 2))
        if isinstance(self.spells, CrowdedSpells):
            spell, case, unnamed = self._with_crowds(self.spells, spell, case, named)
        term, p, (unexposed, exposed) = self.term[spell], self.p[spell], (each[rows] for each in self.risks)
        total = np.bincount(case, term, len(rows)) + unnamed.sum(axis=1) + self.outside
        risk = np.maximum(self.risk(total, rows), 1e-300)
        excess = np.maximum(1 - unexposed / risk, 0)
        by_total = (exposed - unexposed) * self.by_total[rows] / risk
        spreading = p * (1 + (1 - p) * self.by_p[spell] * by_total[case])
        chance, outside = excess[case] * term / total[case], 1 - excess * (1 - self.outside / total)
        return Blame(spell, case, chance, spreading, outside, unnamed * (excess / total)[:, None])

    def _with_crowds(
        self, spells: CrowdedSpells, spell: np.ndarray, case: np.ndarray, named: int
    ) -> tuple[Any, ...]:
        """Add the spells of the named, from all their crowds, and give the sums of the others' terms."""
        rows = self.onset_rows
        if named:
            heard, met = spells.in_crowds(rows)
            met = met.assign(source=self.source[spells.contact[met["spell"]]], term=self.term[met["spell"]])
            top = met[met.groupby("row")["term"].rank(method="first", ascending=False) <= named + 1]
            size = top.groupby("row").size().reindex(heard["row"]).sum()
            require_room(size, "possible sources to list", budgets.MOST_SOURCES, "Ask for fewer, with top=.")
            listed = pd.DataFrame({"case": case, "source": self.source[spells.contact[spell]]})
            found = (
                pd.concat([listed, heard.merge(top)[["case", "source"]]])
                .drop_duplicates()
                .merge(heard)
                .merge(met)
            )
            own = spells.own  # those that end with an onset are the cases' own
            found = found[
                ~np.isin(
                    found["spell"] * len(self.r) + rows[found["case"]], own.spell * len(self.r) + own.stop - 1
                )
            ]
            spell, case = np.append(spell, found["spell"]), np.append(case, found["case"])
        routes = np.column_stack([spells.lag > 0, spells.lag == 0]) * self.term[:, None]
        unnamed = spells.sum(routes)[rows]
        np.subtract.at(unnamed, case, routes[spell])
        return spell, case, np.where(unnamed > _ROUNDING * self.total[rows, None], unnamed, 0.0)
