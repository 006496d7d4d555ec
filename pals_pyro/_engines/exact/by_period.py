"""The model's four steps, once for each person in each period at risk.

    1. p_jt = σ(u0 + u·x_j) until j's onset, and σ(c0 + u·x_j)·g(t − onset_j) after it
    2. and 3. r_it = P(eta = 1) from the rule, over i's contacts in period t
    4. P(y_it = 1) = r_it·σ(a_it + w_e) + (1 − r_it)·σ(a_it), with a_it = w0 + w·x_i + trend(t)

Given the earlier onsets, people are independent in each period, so the likelihood is the product over rows.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._engines.exact.blocks import Block, Rates, Slopes
from pals_pyro._engines.results import LatentStates

_ENOUGH_ONSETS, _AMPLE_ONSETS = 100, 10_000
_FEW_ROWS = 20_000  # that are quick to read whole


def log_evidence(design: Design, vector: np.ndarray) -> tuple[float, np.ndarray]:
    rates, at = Rates(design, vector), design.packing.at
    value, gradient, hidden = weigh_outcomes(rates, rates)
    hidden[design.tests.rows] += design.tests.slope(rates.logit)
    gradient[at.u0] = hidden.sum()
    gradient[at.u] += design.spreader_features.transposed_dot(hidden)
    return value + design.tests.log_p(rates.logit), gradient


def weigh_outcomes(rates: Rates, blocks: Iterable[Block]) -> tuple[float, np.ndarray, np.ndarray]:
    """Σ log Z, its gradient with the chances of hidden spreading held, and its derivative by their log odds."""
    design, network = rates.design, rates.design.network
    packing, at, value, gradient = design.packing, design.packing.at, 0.0, np.zeros(design.packing.size)
    by_own, by_trend, by_lag = (
        np.zeros(len(each)) for each in (rates.person_logit, rates.trend, rates.profile)
    )
    by_log_chance, by_log_dose, by_outside = np.zeros((2, len(network.row))), np.zeros(len(network.row)), 0.0
    for block in blocks:
        spells, slopes, size = block.spells, block.slopes(), len(block.source)
        value, by_outside = value + slopes.value, by_outside + slopes.by_total.sum()
        gradient[at.w_e] += slopes.by_exposure
        by_own[spells.people] = spells.by_person(slopes.by_logit)
        by_trend += np.bincount(spells.period, slopes.by_logit, len(by_trend))
        by_log_p = slopes.by_term * block.by_p * block.p
        by_log_chance[:, spells.contacts] = np.bincount(spells.slot, by_log_p, 2 * size).reshape(size, 2).T
        by_lag += np.bincount(spells.lag, by_log_p, len(by_lag))
        by_log_dose[spells.contacts] = spells.by_log_dose(slopes.by_log_dose, rates.dose[spells.contacts])

    hidden, as_case = (
        np.bincount(network.row, by_log_chance[k], len(rates.chance)) * (1 - rates.chance[:, k])
        for k in (0, 1)
    )
    gradient[at.u] = design.spreader_features.transposed_dot(as_case)
    gradient[at.w0], gradient[at.w] = by_own.sum(), design.features.transposed_dot(by_own)
    gradient[at.rule] = [by_log_dose.sum(), by_outside] @ rates.rule.parameter_slopes(rates.weights.rule)
    gradient[packing.case.start], gradient[packing.profile] = as_case.sum(), by_lag[1:] @ rates.profile_slopes
    gradient[packing.contact] = by_log_dose @ rates.periods.features
    gradient[packing.trend] = by_trend @ rates.periods.trend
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
    rates, packing, at = Rates(design, vector), design.packing, design.packing.at
    of_dose, of_outside = rates.rule.parameter_slopes(rates.weights.rule)
    profile_slopes = np.vstack([np.zeros(rates.profile_slopes.shape[1]), rates.profile_slopes])
    for block in rates:
        spells, (unexposed, exposed), risk = block.spells, block.risks, block.risk()
        by_log_p = block.by_p * block.p
        by_logit = by_log_p * (1 - block.chance[spells.slot])
        is_case, by_log_dose = spells.lag > 0, spells.sum(block.by_log_dose)
        features = rates.periods.features[spells.contacts]

        root = np.zeros((len(risk), packing.size))  # first the derivatives of the rule's sum
        root[:, at.u0], root[:, packing.case.start] = (
            spells.sum(by_logit * each) for each in (~is_case, is_case)
        )
        root[:, at.u] = spells.sum_of(by_logit, design.spreader_features.take(block.source).dense)
        root[:, at.rule] = np.outer(by_log_dose, of_dose) + of_outside
        root[:, packing.profile] = spells.sum(by_log_p[:, None] * profile_slopes[spells.lag])
        root[:, packing.contact] = spells.sum_of(block.by_log_dose, features)
        scale = np.sqrt(block.weight / np.maximum(risk * (1 - risk) * (risk if rough else 1), 1e-20))
        root *= (scale * (exposed - unexposed) * block.by_total)[:, None]

        root[:, at.w_e] = scale * block.r * exposed * (1 - exposed)
        root[:, at.w0] = by_own = root[:, at.w_e] + scale * (1 - block.r) * unexposed * (1 - unexposed)
        root[:, at.w] = by_own[:, None] * spells.for_rows(design.features.take(spells.people).dense)
        root[:, packing.trend] = by_own[:, None] * rates.periods.trend.take(spells.period, axis=0)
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
        slopes = block.slopes()
        phi[block.contacts], pi[block.people] = periods_of_spreading(block, slopes), block.ever_exposed()
        evidence += slopes.value
    return LatentStates(phi, pi, float(evidence))


def periods_of_spreading(block: Block, slopes: Slopes) -> np.ndarray:
    """phi for the block's contacts."""
    spells, p, length = block.spells, block.p, block.spells.stop - block.spells.row
    spreading = np.clip(p * (length + (1 - p) * block.by_p * slopes.by_term), 0, length)
    return np.column_stack(
        [np.bincount(spells.slot, each, len(block.chance)) for each in (spreading, length)]
    ).reshape(-1, 2, 2)
