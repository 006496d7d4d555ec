"""The closed-form likelihood, its gradient, the posterior of the states, and prediction.

With L1 and L0 the likelihood of y_i when exposed and when not, and r = P(eta = 1) from the exposure rule,
p(y_i) = Z = r·L1 + (1 − r)·L0. Data with onsets go to `by_period`, which takes the same steps once a period.
Where each person has one state there is no closed form, and the work goes to `pooling`.
"""

from functools import partial

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective
from pals_pyro._design.packing import StandardWeights
from pals_pyro._engines.exact import by_period
from pals_pyro._engines.exact.steps import outcome_likelihoods, outcome_slopes, spreader_prior
from pals_pyro._engines.pooling import one_step, pool
from pals_pyro._engines.pooling.one_period import OnePeriod
from pals_pyro._engines.pooling.propagation import Tolerance
from pals_pyro._engines.results import LatentStates


def evidence_of(design: Design, tolerance: Tolerance) -> Objective:
    """`log_evidence` for many calls in a row. `tolerance` is for belief propagation, where that is needed."""
    return partial(log_evidence, design) if design.hosts is None else pool(design, tolerance)


def log_evidence(design: Design, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """log p(outcomes, tests | weights) and its gradient, for a design in which every outcome is known."""
    if design.hosts is not None:
        return pool(design)(vector)
    if design.periods is not None:
        return by_period.log_evidence(design, vector)
    weights, at = design.packing.split(vector), design.packing.at
    logit = design.spreader_logit(weights)
    p = spreader_prior(design, logit)
    r, pullback = design.rule.linearise(p, design.network, weights.rule)
    z, by_exposure, by_logit, by_r = outcome_slopes(design.sign, r, *outcome_likelihoods(design, weights))
    value = float(np.log(z).sum())

    by_p, by_rule = pullback(by_r)
    by_spreader_logit = by_p * p * (1 - p)
    if len(design.tests.rows):
        value += design.tests.log_p(logit)
        by_spreader_logit[design.tests.rows] += design.tests.slope(logit)

    gradient = np.empty_like(vector)
    gradient[at.w_e], gradient[at.rule] = by_exposure.sum(), by_rule
    gradient[at.u0], gradient[at.u] = (
        by_spreader_logit.sum(),
        design.spreader_features.transposed_dot(by_spreader_logit),
    )
    gradient[at.w0], gradient[at.w] = by_logit.sum(), design.features.transposed_dot(by_logit)
    return value, gradient


def infer(design: Design, vector: np.ndarray) -> LatentStates:
    """The exact posterior of every z and eta."""
    if design.hosts is not None:
        return pool(design).infer(vector)
    if design.periods is not None:
        return by_period.infer(design, vector)
    weights, network = design.packing.split(vector), design.network
    logit = design.spreader_logit(weights)
    p = spreader_prior(design, logit)[network.row]
    r, slope, _ = design.rule.exposure(p, network, weights.rule)
    l0, l1 = outcome_likelihoods(design, weights)
    z = r * l1 + (1 - r) * l0
    phi = p + p * (1 - p) * slope * ((l1 - l0) / z)[network.person]
    evidence = float(np.log(z[design.known]).sum()) + design.tests.log_p(logit)
    return LatentStates(np.clip(phi, 0, 1), r * l1 / z, evidence)


def prior_exposure(design: Design, weights: StandardWeights) -> np.ndarray:
    """r = P(eta = 1) before any outcome is seen, shape (N,)."""
    p = spreader_prior(design, design.spreader_logit(weights))
    return design.rule.linearise(p, design.network, weights.rule)[0]


def predict(design: Design, vector: np.ndarray) -> np.ndarray:
    """P(y = 1) for each outcome: shape (N,), or with onsets one for each person and period at risk."""
    if design.periods is not None:
        return (by_period if design.hosts is None else one_step).predict(design, vector)
    design, weights = design.per_contact, design.packing.split(vector)
    r, logit = prior_exposure(design, weights), design.susceptibility_logit(weights)
    return r * expit(logit + weights.w_e) + (1 - r) * expit(logit)


def pointwise_log_likelihood(design: Design, vector: np.ndarray) -> np.ndarray:
    """log p(y_i | weights) for the people whose outcome is known.

    With shared states it is given the other outcomes, or with onsets given the earlier ones.
    """
    if design.hosts is not None:
        if design.periods is None:
            return OnePeriod(design).at(vector).log_held_out[design.known]
        rows, risk = design.rows, predict(design, vector)
        return np.bincount(rows.person, np.log(np.where(rows.outcome == 1, risk, 1 - risk)), design.n_people)[
            design.known
        ]
    if design.periods is not None:
        return by_period.log_likelihoods(design, vector)[design.known]
    weights = design.packing.split(vector)
    r, (l0, l1) = prior_exposure(design, weights), outcome_likelihoods(design, weights)
    return np.log(r * l1 + (1 - r) * l0)[design.known]
