"""The posterior of the weights and their chosen scales, as a sampler sees it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pals_pyro._compiled import compiled
from pals_pyro._design.optimise import Objective
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.scales import MEAN_SPREAD, side_of
from pals_pyro._engines.sampling.coordinates import Coordinates, coordinates_around, pull_back, unfold
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.kernels.propagation import Tolerance

# The Bethe evidence is stationary in the messages, so its error is about the square of this.
_TOLERANCE = Tolerance(0.05, warm=True)


@dataclass(frozen=True, eq=False)
class Target:
    likelihood: Likelihood
    prior: Prior
    coordinates: Coordinates
    evidence: Objective | None = None  # to use in place of the likelihood's

    @classmethod
    def around(
        cls, likelihood: Likelihood, prior: Prior, mode: np.ndarray, precision: np.ndarray
    ) -> "Target":
        return cls(likelihood, prior, coordinates_around(likelihood, prior, mode, precision))

    @property
    def size(self) -> int:
        return len(self.coordinates.centre)

    def unfolded(self, point: np.ndarray) -> np.ndarray:
        """The weights, and then the log of each chosen scale over the prior's."""
        return unfold(*self.coordinates, point)[0]

    def vector(self, point: np.ndarray) -> np.ndarray:
        return self.unfolded(point)[: self.prior.packing.size]

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Up to a constant, with its gradient. It is −inf too far out to work out."""
        vector, log_jacobian, coloured = unfold(*self.coordinates, point)
        if not math.isfinite(log_jacobian):
            return -math.inf, np.zeros(len(point))
        value, by_weights = self._evidence(vector[: self.prior.packing.size])
        log_prior, gradient = _with_prior(*self._prior_terms, vector, by_weights)
        return value + log_prior + log_jacobian, pull_back(
            *self.coordinates, point, coloured, vector, gradient
        )

    @cached_property
    def _prior_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        prior, size = self.prior, self.prior.packing.size
        scale_at, rates = np.full(size, -1), np.empty(len(prior.chosen))
        for k, name in enumerate(prior.chosen):
            side = side_of(self.likelihood.design, name)
            scale_at[side.at], rates[k] = size + k, getattr(prior, name) * side.size / MEAN_SPREAD
        return prior.mean, prior.l2_precision, prior.l1_rate, scale_at, rates

    @cached_property
    def _evidence(self) -> Objective:
        return self.evidence or self.likelihood.compiled() or self.likelihood.within(_TOLERANCE).evidence


@compiled
def _with_prior(
    mean: np.ndarray,
    l2_precision: np.ndarray,
    l1_rate: np.ndarray,
    scale_at: np.ndarray,
    rates: np.ndarray,
    vector: np.ndarray,
    by_weights: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The log prior of the weights and log scales, and its gradient plus `by_weights`.

    `scale_at` is the position of each weight's chosen scale, or −1. A scale's ratio is exponential, at its rate.
    """
    size, value, gradient = len(mean), 0.0, np.empty(len(vector))
    for k in range(size, len(vector)):
        tail = rates[k - size] * math.exp(vector[k])
        value, gradient[k] = value + vector[k] - tail, 1 - tail
    for k in range(size):
        log_ratio = vector[scale_at[k]] if scale_at[k] >= 0 else 0.0
        shrink = math.exp(-log_ratio)
        x = (vector[k] - mean[k]) * shrink
        pull = l2_precision[k] * x + math.copysign(l1_rate[k], x)
        value -= l2_precision[k] * x * x / 2 + l1_rate[k] * abs(x) + log_ratio
        gradient[k] = by_weights[k] - pull * shrink
        if scale_at[k] >= 0:
            gradient[scale_at[k]] += pull * x - 1
    return value, gradient
