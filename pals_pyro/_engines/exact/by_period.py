"""The model's four steps, once for each person in each period at risk.

    1. p_jt = σ(u0 + u·x_j) until j's onset, and σ(c0 + u·x_j)·g(t − onset_j) after it
    2. and 3. r_it = P(eta = 1) from the rule, over i's contacts in period t
    4. P(y_it = 1) = r_it·σ(a_it + w_e) + (1 − r_it)·σ(a_it), with a_it = w0 + w·x_i + trend(t)

Given the earlier onsets, people are independent in each period, so the likelihood is the product over rows.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.rules.base import additive
from pals_pyro._design.spells import Spells
from pals_pyro._engines.exact.steps import outcome_slopes, spreader_prior
from pals_pyro._engines.results import LatentStates

_LARGEST_LOGIT = 200.0  # three such odds still multiply to a normal float
_ENOUGH_ONSETS, _AMPLE_ONSETS = 100, 10_000
_FEW_ROWS = 20_000  # that are quick to read whole


class Rates:
    """What a weight vector gives each spreader row, contact, person and period."""

    def __init__(self, design: Design, vector: np.ndarray) -> None:
        assert design.periods is not None
        layout, weights = design.layout, design.layout.split(vector)
        self.design, self.periods, self.weights = design, design.periods, weights
        self.rule = additive(design.rule)
        self.logit = design.spreader_logit(weights)
        as_case = expit(self.logit - weights.u0 + vector[layout.case.start])
        self.chance = np.column_stack([spreader_prior(design, self.logit), as_case])  # (M, 2)
        g, self.profile_slopes = self.periods.profile.values(vector[layout.profile])
        self.profile = np.append(1.0, g)  # by lag; lag 0 is a hidden spreader's
        self.dose = design.network.doses  # (E,)
        if layout.n_contact:
            self.dose = self.dose * np.exp(np.minimum(self.periods.features @ vector[layout.contact], 100.0))
        self.own, self.trend = design.susceptibility_logit(weights), self.periods.trend @ vector[layout.trend]
        # Odds multiply, which saves two exponentials in every row.
        self.own_odds, self.trend_odds, self.exposure_odds = (
            np.exp(np.clip(each, -_LARGEST_LOGIT, _LARGEST_LOGIT))
            for each in (self.own, self.trend, weights.w_e)
        )

    def __iter__(self) -> Iterator["Block"]:
        return (Block(self, spells) for spells in self.design.spells)

    def term(self, contact: np.ndarray, period: Any, lag: Any) -> np.ndarray:
        """What these contacts add to the rule's sum in `period`, at a lag from their onset or at 0 before it."""
        g = np.append(self.profile, 0.0)[np.minimum(lag, len(self.profile))]
        p = self.chance[self.design.network.row[contact], np.minimum(lag, 1)] * g
        dose = self.dose[contact] * self.periods.share(contact, period)
        return self.rule.term(p, dose, self.weights.rule)[0]


class Block:
    """The four steps for one block of people, with S spells and R rows."""

    def __init__(self, rates: Rates, spells: Spells) -> None:
        self.rates, self.spells, rule, parameters = rates, spells, rates.rule, rates.weights.rule
        # Where shared states are summed over, a block holds a weighted copy of each person for each state.
        self.people, self.contacts = np.r_[spells.people], np.r_[spells.contacts]
        self.person_weight = rates.periods.weight[spells.people]
        self.source = rates.design.network.row[spells.contacts]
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
        """With these chances for the last spells, which are the hidden ones of `Spells.linked` and were at 0."""
        block, rates, ill = copy(self), self.rates, len(self.p) - len(hidden)
        new = (hidden, *rates.rule.term(hidden, self.dose[ill:], rates.weights.rule))
        block.p, block.term, block.by_p, block.by_log_dose = (
            np.append(old[:ill], each)
            for old, each in zip((self.p, self.term, self.by_p, self.by_log_dose), new, strict=True)
        )
        block.total = self.total + np.maximum(self.spells.hidden.sum(new[1]), 0)
        block.r, block.by_total = rates.rule.from_sum(block.total, self.spells.n_contacts)
        return block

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
        return self.spells.for_rows(self.person_weight)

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


def log_evidence(design: Design, vector: np.ndarray) -> tuple[float, np.ndarray]:
    rates, at = Rates(design, vector), design.layout.at
    value, gradient, hidden = weigh_outcomes(rates, rates)
    hidden[design.tests.rows] += design.tests.slope(rates.logit)
    gradient[at.u0] = hidden.sum()
    gradient[at.u] += design.theirs.transposed_dot(hidden)
    return value + design.tests.log_p(rates.logit), gradient


def weigh_outcomes(rates: Rates, blocks: Iterable[Block]) -> tuple[float, np.ndarray, np.ndarray]:
    """Σ log Z, its gradient with the chances of hidden spreading held, and its derivative by their log odds."""
    design, network = rates.design, rates.design.network
    layout, at, value, gradient = design.layout, design.layout.at, 0.0, np.zeros(design.layout.size)
    by_own, by_trend, by_lag = (np.zeros(len(each)) for each in (rates.own, rates.trend, rates.profile))
    by_log_chance, by_log_dose, by_outside = np.zeros((2, len(network.row))), np.zeros(len(network.row)), 0.0
    for block in blocks:
        spells, weight, size = block.spells, block.weight, len(block.source)
        z, by_exposure, by_logit, by_r = block.outcomes()
        value += weight @ np.log(z)
        gradient[at.w_e] += weight @ by_exposure
        by_logit *= weight
        by_own[spells.people] = spells.by_person(by_logit)
        by_trend += np.bincount(spells.period, by_logit, len(by_trend))

        by_total = weight * by_r * block.by_total
        by_outside += by_total.sum()
        by_term = spells.over_rows(by_total)
        by_log_p = by_term * block.by_p * block.p
        by_log_chance[:, spells.contacts] = np.bincount(spells.slot, by_log_p, 2 * size).reshape(size, 2).T
        by_lag += np.bincount(spells.lag, by_log_p, len(by_lag))
        by_log_dose[spells.contacts] = spells.by_log_dose(
            by_term * block.by_log_dose, rates.dose[spells.contacts]
        )

    hidden, as_case = (
        np.bincount(network.row, by_log_chance[k], len(rates.chance)) * (1 - rates.chance[:, k])
        for k in (0, 1)
    )
    gradient[at.u] = design.theirs.transposed_dot(as_case)
    gradient[at.w0], gradient[at.w] = by_own.sum(), design.own.transposed_dot(by_own)
    gradient[at.rule] = [by_log_dose.sum(), by_outside] @ rates.rule.parameter_slopes(rates.weights.rule)
    gradient[layout.case.start], gradient[layout.profile] = as_case.sum(), by_lag[1:] @ rates.profile_slopes
    gradient[layout.contact] = by_log_dose @ rates.periods.features
    gradient[layout.trend] = by_trend @ rates.periods.trend
    return float(value), gradient, hidden


def information_root(design: Design, vector: np.ndarray, *, rough: bool) -> Iterator[np.ndarray]:
    """For each block, ∇μ / √(μ(1 − μ)) in each row, where μ = P(y = 1). Shape (R, weights).

    The onsets are a sample of the rows, each drawn with the chance μ. It reads them alone if they are enough
    for a `rough` answer, or so many that it makes no difference.
    """
    assert design.periods is not None
    enough = _ENOUGH_ONSETS if rough and design.periods.at_risk.sum() > _FEW_ROWS else _AMPLE_ONSETS
    rough = design.outcome.sum() >= enough
    design = design.at_onsets if rough else design
    rates, layout, at = Rates(design, vector), design.layout, design.layout.at
    of_dose, of_outside = rates.rule.parameter_slopes(rates.weights.rule)
    profile_slopes = np.vstack([np.zeros(rates.profile_slopes.shape[1]), rates.profile_slopes])
    for block in rates:
        spells, (unexposed, exposed), risk = block.spells, block.risks, block.risk()
        by_log_p = block.by_p * block.p
        by_logit = by_log_p * (1 - block.chance[spells.slot])
        is_case, by_log_dose = spells.lag > 0, spells.sum(block.by_log_dose)
        features = rates.periods.features[spells.contacts]

        root = np.zeros((len(risk), layout.size))  # first the derivatives of the rule's sum
        root[:, at.u0], root[:, layout.case.start] = (
            spells.sum(by_logit * each) for each in (~is_case, is_case)
        )
        root[:, at.u] = spells.sum_of(by_logit, design.theirs.take(block.source).dense)
        root[:, at.rule] = np.outer(by_log_dose, of_dose) + of_outside
        root[:, layout.profile] = spells.sum(by_log_p[:, None] * profile_slopes[spells.lag])
        root[:, layout.contact] = spells.sum_of(block.by_log_dose, features)
        scale = np.sqrt(block.weight / np.maximum(risk * (1 - risk) * (risk if rough else 1), 1e-20))
        root *= (scale * (exposed - unexposed) * block.by_total)[:, None]

        root[:, at.w_e] = scale * block.r * exposed * (1 - exposed)
        root[:, at.w0] = by_own = root[:, at.w_e] + scale * (1 - block.r) * unexposed * (1 - unexposed)
        root[:, at.w] = by_own[:, None] * spells.for_rows(design.own.take(spells.people).dense)
        root[:, layout.trend] = by_own[:, None] * rates.periods.trend.take(spells.period, axis=0)
        yield root


def predict(design: Design, vector: np.ndarray) -> np.ndarray:
    """P(y = 1) in each row."""
    return np.concatenate([block.risk() for block in Rates(design, vector)])


def log_likelihoods(design: Design, vector: np.ndarray) -> np.ndarray:
    """Each person's, over all their periods at risk. Shape (N,)."""
    return np.concatenate(
        [block.spells.by_person(np.log(block.outcomes()[0])) for block in Rates(design, vector)]
    )


def infer(design: Design, vector: np.ndarray) -> LatentStates:
    """The exact posterior, summed over the periods.

    pi is the chance of being exposed in at least one. phi, shape (E, 2, 2), holds for each contact, as a hidden
    spreader and as a case, the expected number of periods in which they spread and the number of periods.
    """
    rates = Rates(design, vector)
    phi, pi = np.zeros((len(design.network.row), 2, 2)), np.zeros(design.n_people)
    evidence = design.tests.log_p(rates.logit)
    for block in rates:
        log_z = np.log(block.outcomes()[0])
        phi[block.contacts], pi[block.people] = periods_of_spreading(block), ever_exposed(block)
        evidence += log_z[block.sign != 0].sum()
    return LatentStates(phi, pi, float(evidence))


def periods_of_spreading(block: Block) -> np.ndarray:
    """phi for the block's contacts."""
    spells, p, length = block.spells, block.p, block.spells.stop - block.spells.row
    spreading = p * (length + (1 - p) * block.by_p * spells.over_rows(block.outcomes()[3] * block.by_total))
    sums = [
        np.bincount(spells.slot, each, len(block.chance)) for each in (np.clip(spreading, 0, length), length)
    ]
    return np.column_stack(sums).reshape(-1, 2, 2)


def ever_exposed(block: Block) -> np.ndarray:
    """pi for the block's people, whose periods are independent."""
    unexposed = (1 - block.r) * block.likelihoods[0] / block.outcomes()[0]
    return -np.expm1(block.spells.by_person(np.log(np.clip(unexposed, 1e-300, 1))))
