"""With onsets, sums over the blocks: the gradient, the information and the latent states."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import TimedDesign
from pals_pyro._likelihood.kernels.blocks import Block, Rates

OUTSIDE, OTHERS = -1, -2  # as a source: nobody in the data, and any member of a crowd who is not named


def weigh_outcomes(rates: Rates, blocks: Iterable[Block]) -> tuple[float, np.ndarray, np.ndarray]:
    """Σ log Z, its gradient with the chances of hidden spreading held, and its derivative by their log odds."""
    design, network = rates.design, rates.network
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
        by_log_chance[:, spells.contacts] += np.bincount(spells.slot, by_log_p, 2 * size).reshape(size, 2).T
        by_lag += np.bincount(spells.lag, by_log_p, len(by_lag))
        by_log_dose[spells.contacts] += spells.by_log_dose(slopes.by_log_dose, rates.dose[spells.contacts])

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


def information_roots(design: TimedDesign, vector: np.ndarray, rough: bool) -> Iterator[np.ndarray]:
    """For each block, ∇μ / √(μ(1 − μ)) in each row, where μ = P(y = 1). Shape (R, weights).

    The onsets are a sample of the rows, each drawn with the chance μ. It reads them alone if they are enough
    for a `rough` answer, or so many that it makes no difference.
    """
    rough = rough and design.periods.at_risk.sum() > budgets.FEW_ROWS
    rough = design.outcome.sum() >= (budgets.ROUGH_ONSETS if rough else budgets.AMPLE_ONSETS)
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


class PeriodStates(NamedTuple):
    spreading: np.ndarray  # (E, 2): each contact's expected periods of spreading, unseen and as a case
    periods: np.ndarray  # (E, 2), out of so many
    pi: np.ndarray  # (N,), the chance of being exposed in at least one period
    log_likelihood: float
    # `p_source` and `p_spreader`, by the positions of the case, the source and the route.
    blame: pd.DataFrame


def read_states(design: TimedDesign, blocks: Iterable[Block]) -> PeriodStates:
    """The posterior, summed over the periods."""
    spreading, periods = np.zeros((2, len(design.with_crowds.row), 2))
    pi, value, blamed = np.zeros(design.n_people), 0.0, list[pd.DataFrame]()
    for block in blocks:
        spells, p, slopes = block.spells, block.p, block.slopes()
        length = spells.over_rows(np.ones(len(spells.period)))
        expected = np.clip(p * (length + (1 - p) * block.by_p * slopes.by_term), 0, length)
        for total, by_spell in ((spreading, expected), (periods, length)):
            total[block.contacts] += np.bincount(spells.slot, by_spell, len(block.chance)).reshape(-1, 2)
        pi[block.people], value = block.ever_exposed(), value + slopes.value

        spell, case, chance, spreads, outside, unnamed = block.blame(
            design.crowds.named if design.crowds else 0
        )
        people = block.people[spells.person[block.onset_rows]]
        met = {
            "case": people[case],
            "source": design.hosts.of_row[block.source[spells.contact[spell]]],
            "route": 1 * (spells.lag[spell] == 0),
            "p_source": chance,
            "p_spreader": np.clip(spreads, 0, 1),
        }
        unmet = {"case": people, "source": OUTSIDE, "route": 2, "p_source": outside, "p_spreader": np.nan}
        case, route = np.nonzero(unnamed := np.broadcast_to(unnamed, (len(people), 2)))
        rest = unmet | {
            "case": people[case],
            "source": OTHERS,
            "route": route,
            "p_source": unnamed[case, route],
        }
        blamed += map(pd.DataFrame, (met, unmet, rest))
    blame = (
        pd.concat(blamed).groupby(["case", "source", "route"]).agg({"p_source": "sum", "p_spreader": "max"})
    )
    return PeriodStates(spreading, periods, pi, float(value), blame)
