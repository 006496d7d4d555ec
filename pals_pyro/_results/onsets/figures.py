"""How much spreads, and how: averages of the model's own predictions over the training data.

w_e, the transmission and c0 multiply, so the data fix little more than their product. These figures do not depend
on how it is split among them.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._likelihood.base import SHARES
from pals_pyro._likelihood.kernels.blocks import Block, Rates
from pals_pyro._likelihood.timed import Timed

INFECTS = "infects_contact"
_EDGE = 1e-12
_TAIL = 1e-8  # of the profile, which is not worth adding up


class Figures(NamedTuple):
    """At one vector of weights."""

    values: pd.Series
    covariance: np.ndarray  # of the shares: even known weights leave each case's source open


def figures_of(likelihood: Timed, vector: np.ndarray, period: float) -> Figures:
    design, rates = likelihood.design, Rates(likelihood.design, vector)
    sums: dict[str, Any] = defaultdict(lambda: np.zeros(2))  # each figure's numerator and denominator
    spread, kinds = (
        np.zeros((len(SHARES), len(SHARES))),
        [f"{INFECTS}: {kind}" for kind in rates.periods.kinds],
    )
    profile, parameters = rates.periods.profile, vector[design.packing.profile]
    reach = profile.reach(parameters, 1 - _TAIL)
    for block in likelihood.blocks(vector):
        spells, weight = block.spells, block.weight
        sums["risk_without_a_case"] += weight @ block.risk(block.without_cases), weight.sum()

        ill = np.flatnonzero(spells.lag)
        added = spells.over_rows(weight * block.gain)[ill] * rates.rule.lift(block.term[ill])
        infectious = rates.profile[spells.lag[ill]]
        sums["risk_added_by_a_case"] += (
            infectious @ added,
            infectious @ (spells.over_rows(weight) * spells.shares)[ill],
        )

        routes, cases = _routes(block), weight[block.onset_rows]
        spread += np.diag(cases @ routes) - routes.T * cases @ routes
        for name, chances in zip(SHARES, routes.T, strict=True):
            sums[name] += cases @ chances, cases.sum()

        kind, chance, counts = _chances_of_infecting(block, reach)
        for k, name in enumerate([*kinds, INFECTS]):
            chosen = (kind == k) | (name == INFECTS)
            sums[name] += counts[chosen] @ chance[chosen], counts[chosen].sum()
    if kinds:
        del sums[INFECTS]
    mean = period * profile.mean(parameters)
    values = pd.Series({"serial_interval": mean} | {k: a / b if b else np.nan for k, (a, b) in sums.items()})
    return Figures(values, spread / max(sums[SHARES[0]][1], 1) ** 2)


def _routes(block: Block) -> np.ndarray:
    """For each case, the chances of a case, a hidden spreader and outside. Shape (cases, 3)."""
    spell, case, chance, _, outside, unnamed = block.blame(0)
    met = np.bincount(2 * case + (block.spells.lag[spell] == 0), chance, 2 * len(outside))
    return np.column_stack([met.reshape(-1, 2) + unnamed, outside])


def _chances_of_infecting(block: Block, reach: int) -> tuple[np.ndarray, ...]:
    """For each case and each person at risk whom they met: the kind, the chance of infecting them, and a weight.

    It is over the rest of the case's profile, for as long as they meet, and with no other case about. All else
    stays as it was in the first of those periods.
    """
    rates, spells, (local, own, rows, lag, weight) = block.rates, block.spells, block.spells.meetings
    contact, own = np.r_[spells.contacts][[local, own]]
    gain = block.gain[rows] / np.maximum(1 - block.risk(block.without_cases[rows], rows), _EDGE)
    log_escape, steps = np.zeros(len(rows)), min(reach, 1 + reach * len(rows) // budgets.BLOCK_SIZE)
    for ahead in np.array_split(np.arange(reach)[:, None], steps):
        period = spells.period[rows] + ahead
        term = rates.term(contact, period, lag + ahead) * (
            period <= rates.periods.end[own] + rates.periods.incubation[1]
        )
        log_escape += np.log(np.maximum(1 - gain * rates.rule.lift(term), _EDGE)).sum(axis=0)
    kind, pair = rates.periods.kind[contact], spells.person[rows] * len(rates.chance) + block.source[local]
    _, first, pair = np.unique(
        pair * (len(rates.periods.kinds) + 1) + kind + 1, return_index=True, return_inverse=True
    )
    return (
        kind[first],
        -np.expm1(np.bincount(pair, log_escape, len(first))),
        (weight * block.weight[rows])[first],
    )
