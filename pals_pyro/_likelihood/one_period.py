"""The paper's layout: one period, and a state for each contact.

With L1 and L0 the likelihood of y_i when exposed and when not, and r = P(eta = 1) from the exposure rule,
p(y_i) = Z = r·L1 + (1 − r)·L0.
"""

from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import expit

from pals_pyro._design.optimise import Objective
from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._likelihood.kernels.information import Columns, chunks, information, plain, regression
from pals_pyro._likelihood.kernels.scores import ScoreColumns, one_period_scores
from pals_pyro._likelihood.kernels.steps import (
    outcome_likelihoods,
    outcome_slopes,
    prior_exposure,
    spreader_prior,
)

# (w_e, u0). Optima differ mostly in how common spreaders are, and in how much exposure matters.
_STARTS = ((2.0, 0.0), (3.0, -2.0), (3.0, 2.0), (5.0, 0.0))
NEEDS_NO_REFEREE = (
    "method='gibbs' is for states='per_person', whose posterior has no closed form. "
    "With a state for each contact, method='exact' needs no referee."
)


class OnePeriod(Likelihood):
    refusals: ClassVar = {"gibbs": NEEDS_NO_REFEREE}

    def evidence(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        design = self.design
        weights, at = design.packing.split(vector), design.packing.at
        logit = design.spreader_logit(weights)
        p = spreader_prior(design, logit)
        r, pullback = design.rule.linearise(p, design.network, weights.rule)
        z, by_exposure, by_logit, by_r = outcome_slopes(design.sign, r, *outcome_likelihoods(design, weights))
        by_p, by_rule = pullback(by_r)
        by_row = by_p * p * (1 - p)
        by_row[design.tests.rows] += design.tests.slope(logit)

        gradient = np.empty_like(vector)
        gradient[at.w_e], gradient[at.rule] = by_exposure.sum(), by_rule
        gradient[at.u0], gradient[at.u] = by_row.sum(), design.spreader_features.transposed_dot(by_row)
        gradient[at.w0], gradient[at.w] = by_logit.sum(), design.features.transposed_dot(by_logit)
        return float(np.log(z).sum()) + design.tests.log_p(logit), gradient

    def information(self, vector: np.ndarray, *, dense: bool, most_people: int | None = None) -> np.ndarray:
        return information(self.design, vector, self._information_root, dense, most_people)

    def infer(self, vector: np.ndarray) -> LatentStates:
        design = self.design
        weights, network = design.packing.split(vector), design.network
        logit = design.spreader_logit(weights)
        p = spreader_prior(design, logit)[network.row]
        r, slope, _ = design.rule.exposure(p, network, weights.rule)
        l0, l1 = outcome_likelihoods(design, weights)
        z = r * l1 + (1 - r) * l0
        phi = p + p * (1 - p) * slope * ((l1 - l0) / z)[network.person]
        evidence = float(np.log(z[design.known]).sum()) + design.tests.log_p(logit)
        return LatentStates(np.clip(phi, 0, 1), r * l1 / z, evidence)

    def risks(self, vector: np.ndarray) -> np.ndarray:
        design, weights = self.design.per_contact, self.design.packing.split(vector)
        r, logit = prior_exposure(design, weights), design.susceptibility_logit(weights)
        return r * expit(logit + weights.w_e) + (1 - r) * expit(logit)

    def log_likelihoods(self, vector: np.ndarray) -> np.ndarray:
        weights = self.design.packing.split(vector)
        r, (l0, l1) = prior_exposure(self.design, weights), outcome_likelihoods(self.design, weights)
        return np.log(r * l1 + (1 - r) * l0)

    def starts(self, prior: Prior) -> list[np.ndarray]:
        neutral = self.design.rule.neutral_logit(self.design.network)
        return [np.array([w_e, u0 + neutral, *prior.mean[2:]]) for w_e, u0 in _STARTS]

    def scores(self, own_scale: float, null: Callable[[], np.ndarray]) -> ScoreColumns:
        return one_period_scores(self.design, own_scale, null())

    @property
    def work(self) -> int:
        return super().work if self.compiled() is None else 10_000 + self._cells(10 * self.design.n_people)

    def compiled(self) -> Objective | None:
        # Numba is slow to import.
        from pals_pyro._likelihood.kernels.compiled_evidence import compiled_evidence

        return compiled_evidence(self.design)

    def _information_root(self, vector: np.ndarray, most: int | None, chunk: int) -> Iterator[list[Columns]]:
        design = self.design
        weights, at = design.packing.split(vector), design.packing.at
        p = spreader_prior(design, design.spreader_logit(weights))
        for people, share in chunks(np.arange(design.n_people), most, chunk):
            part = design if len(people) == design.n_people else design.take(people)
            prior = p[part.network.row]
            r, slope, by_parameter = design.rule.exposure(prior, part.network, weights.rule)
            logit = part.susceptibility_logit(weights)
            risk0, risk1 = expit(logit), expit(logit + weights.w_e)
            risk = r * risk1 + (1 - r) * risk0
            scale = 1 / np.sqrt(share * np.maximum(risk * (1 - risk), 1e-12))
            by_exposure = scale * r * risk1 * (1 - risk1)
            by_logit = by_exposure + scale * (1 - r) * risk0 * (1 - risk0)
            by_r = scale * (risk1 - risk0)
            by_row = part.network.weighted(slope * prior * (1 - prior) * by_r[part.network.person])
            yield [
                plain(slice(0, 1), by_exposure[:, None]),
                *regression(at.u0, by_row, design.spreader_features),
                *regression(at.w0, sparse.diags_array(by_logit, format="csr"), part.features),
                plain(at.rule, by_r[:, None] * by_parameter),
            ]
