"""The posterior of the weights and their chosen scales, as a sampler sees it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective, whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.exact.likelihood import evidence_of
from pals_pyro._engines.exact.scales import MEAN_SPREAD, side_of
from pals_pyro._engines.pooling.propagation import Tolerance
from pals_pyro._engines.sampling.compiled import compiled
from pals_pyro._engines.sampling.coordinates import Coordinates, coordinates_around, pull_back, unfold
from pals_pyro._engines.sampling.plain_evidence import plain_evidence

# The Bethe evidence is stationary in the messages, so its error is about the square of this.
_TOLERANCE = Tolerance(0.05, warm=True)


@dataclass(frozen=True, eq=False)
class Target:
    design: Design
    prior: Prior
    coordinates: Coordinates
    evidence: Objective | None = None  # to use in place of the closed form

    @classmethod
    def around(
        cls, design: Design, prior: Prior, mode: np.ndarray, precision: np.ndarray | None = None
    ) -> "Target":
        """Give the Laplace fit's `precision` if it is at hand."""
        precision = laplace.precision(design, prior, mode) if precision is None else precision
        return cls(design, prior, coordinates_around(design, prior, mode, precision))

    @classmethod
    def straight(cls, design: Design, prior: Prior, mode: np.ndarray) -> "Target":
        """With no bends, and the scales held fixed."""
        root = whitening(laplace.precision(design, prior, mode))
        return cls(design, replace(prior, chosen=()), Coordinates(mode.copy(), root, bool(prior.positive)))

    @property
    def size(self) -> int:
        return len(self.coordinates.centre)

    def unfolded(self, point: np.ndarray) -> np.ndarray:
        """The weights, and then the log of each chosen scale over the prior's."""
        return unfold(*self.coordinates, point)[0]

    def vector(self, point: np.ndarray) -> np.ndarray:
        return self.unfolded(point)[: self.design.packing.size]

    def potential(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density, up to a constant, and its gradient."""
        value, gradient = self.log_density(point)
        return -value, -gradient

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """It is −inf too far out to work out."""
        vector, log_jacobian, coloured = unfold(*self.coordinates, point)
        if not math.isfinite(log_jacobian):
            return -math.inf, np.zeros(len(point))
        value, by_weights = self._evidence(vector[: self.design.packing.size])
        log_prior, gradient = _with_prior(*self._prior_terms, vector, by_weights)
        return value + log_prior + log_jacobian, pull_back(
            *self.coordinates, point, coloured, vector, gradient
        )

    @cached_property
    def _prior_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        prior, size = self.prior, self.design.packing.size
        scale_at, rates = np.full(size, -1), np.empty(len(prior.chosen))
        for k, name in enumerate(prior.chosen):
            side = side_of(self.design, name)
            scale_at[side.at], rates[k] = size + k, getattr(prior, name) * side.size / MEAN_SPREAD
        return prior.mean, prior.l2_precision, prior.l1_rate, scale_at, rates

    @cached_property
    def _evidence(self) -> Objective:
        return self.evidence or plain_evidence(self.design) or evidence_of(self.design, _TOLERANCE)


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
