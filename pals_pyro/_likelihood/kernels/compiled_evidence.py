"""`OnePeriod.evidence` compiled, for the commonest data: dense features, and contacts that count alike."""

import math
from typing import Any

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._compiled import compiled, dot, inner, sigmoid
from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective
from pals_pyro._design.rules.any import AnyRule
from pals_pyro._design.rules.beta import BetaRule
from pals_pyro._design.rules.majority import MajorityRule
from pals_pyro._likelihood.kernels.steps import with_tests


def compiled_evidence(design: Design) -> Objective | None:
    """None for any other data, and for a rule that it does not know."""
    rule, network, tests = design.rule, design.network, design.tests
    features, most = (
        (design.spreader_features.values, design.features.values),
        int(network.degree.max(initial=0)),
    )
    majority = type(rule) is MajorityRule and most <= budgets.MOST_EXACT_CONTACTS
    if (
        not (majority or type(rule) in (BetaRule, AnyRule))
        or network.dose is not None
        or not all(isinstance(each, np.ndarray) for each in features)
        or len(network.row) >= 2**32
    ):
        return None
    arguments: tuple[Any, ...] = (
        *(np.require(each, float, ["C", "W"]) for each in (*features, design.sign, tests.shift)),
        *(each.astype(np.uint32) for each in (network.matrix.indptr, network.row)),  # which can't wrap round
        *((float(rule.a), float(rule.b)) if isinstance(rule, BetaRule) else (0.0, 0.0)),
        np.empty((most + 2, most + 1)) if majority else None,
    )

    def of_outcomes(vector: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(vector))
        value = _outcomes(vector, gradient, np.empty((3, len(tests.shift))), *arguments)
        return value, gradient

    return with_tests(design, of_outcomes)


@compiled
def _outcomes(
    vector: np.ndarray,
    gradient: np.ndarray,
    work: np.ndarray,
    x_j: np.ndarray,
    x_i: np.ndarray,
    sign: np.ndarray,
    shift: np.ndarray,
    starts: np.ndarray,
    row: np.ndarray,
    a: float,
    b: float,
    table: np.ndarray | None,
) -> float:
    """Σ log Z, with its gradient added to `gradient`.

    The rule is `majority` if there is a `table` to work in, or else `beta` with the pseudo-counts a and b, or at 0
    `any`. Under those two, r follows from a sum of one term for each contact.
    """
    p, term, by_term = work[0], work[1], work[2]
    w0, is_any = 2 + x_j.shape[1], a == 0 and table is None
    u, w, by_u, by_w = vector[2:], vector[w0 + 1 :], gradient[2:], gradient[w0 + 1 :]
    hazard, leak = (math.exp(vector[-2]), sigmoid(vector[-1])) if is_any else (0.0, 0.0)
    tau = -math.expm1(-hazard) * (1 - 1e-15)
    for j in range(len(p)):
        p[j] = sigmoid(vector[1] + dot(x_j, j, u) + shift[j])
        term[j], by_term[j] = -math.log1p(-tau * p[j]) if is_any else p[j], 0.0

    value, product, lift = 0.0, 1.0, math.exp(vector[0])
    for i in range(len(sign)):
        total = 0.0
        for contact in range(starts[i], starts[i + 1]):
            total += term[row[contact]]
        if table is not None:
            r, r_by_total = _majority(p, row[starts[i] : starts[i + 1]], table), 1.0
        elif is_any:
            r = leak - (1 - leak) * math.expm1(-total)
            r_by_total = 1 - r
        else:
            r_by_total = 1 / (a + b + (starts[i + 1] - starts[i]))
            r = (a + total) * r_by_total
        # The odds against the outcome, if not exposed.
        against = math.exp(-sign[i] * (vector[w0] + dot(x_i, i, w)))
        l0, l1 = 1 / (1 + against), 1 / (1 + (against / lift if sign[i] > 0 else against * lift))
        exposed, unexposed = r * l1, (1 - r) * l0
        inverse = 1 / (exposed + unexposed)
        by_exposure = sign[i] * exposed * (1 - l1) * inverse
        by_logit, by_total = (
            by_exposure + sign[i] * unexposed * (1 - l0) * inverse,
            (l1 - l0) * inverse * r_by_total,
        )
        gradient[0] += by_exposure
        gradient[w0] += by_logit
        if is_any:
            gradient[-1] += by_total * leak
        for k in range(x_i.shape[1]):
            by_w[k] += by_logit * x_i[i, k]
        for contact in range(starts[i], starts[i + 1]):
            by_term[row[contact]] += by_total if table is None else by_total * table[-1, contact - starts[i]]
        product *= exposed + unexposed
        if product < 1e-100:  # one log serves hundreds of people
            value, product = value + math.log(product), 1.0

    for j in range(len(p)):
        by_p = by_term[j]
        if is_any:
            gradient[-2] += by_p * p[j] * hazard * (1 - tau) / (1 - tau * p[j])
            by_p *= tau / (1 - tau * p[j])
        by_logit = by_p * p[j] * (1 - p[j])
        gradient[1] += by_logit
        for k in range(x_j.shape[1]):
            by_u[k] += by_logit * x_j[j, k]
    return value + math.log(product)


@inner
def _majority(p: np.ndarray, rows: np.ndarray, table: np.ndarray) -> float:
    """`majority.exact_tail` for one person. The slopes go in the table's last row."""
    n, needed, r = len(rows), (len(rows) + 1) // 2, 0.0
    # table[j, s]: the chance that, after the first j contacts, s + 1 more spreaders are needed.
    for s in range(needed + 1):
        table[0, s] = 1.0 if s == needed - 1 else 0.0
    for j in range(n):
        r += table[j, 0] * p[rows[j]]
        table[j + 1, needed] = 0.0
        for s in range(needed):
            table[j + 1, s] = table[j, s] * (1 - p[rows[j]]) + table[j, s + 1] * p[rows[j]]
    later = table[n]  # the chance that exactly s of the contacts after j spread
    for s in range(needed):
        later[s] = 1.0 if s == 0 else 0.0
    for j in range(n - 1, -1, -1):
        table[-1, j] = 0.0
        for s in range(needed - 1, -1, -1):
            table[-1, j] += table[j, s] * later[s]
            later[s] = later[s] * (1 - p[rows[j]]) + (later[s - 1] * p[rows[j]] if s else 0.0)
    return r if r < 1 else 1.0
