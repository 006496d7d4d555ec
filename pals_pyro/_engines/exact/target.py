"""The posterior of the weights, as a sampler sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective, whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.exact.likelihood import evidence_of
from pals_pyro._engines.pooling.propagation import Tolerance

# The Bethe evidence is stationary in the messages, so its error is about the square of this.
_TOLERANCE = Tolerance(0.05, warm=True)


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior of `collapsed_model`, in coordinates where it is roughly a standard normal.

    Where w_e must be positive, it follows the softplus of a free coordinate: straight, like the Laplace
    fit, until it comes within about a standard deviation of 0.
    """

    design: Design
    prior: Prior
    centre: np.ndarray
    root: np.ndarray  # lower triangular, so that w_e depends on the first coordinate alone

    @classmethod
    def around(cls, design: Design, prior: Prior, mode: np.ndarray) -> "Target":
        return cls(design, prior, mode, whitening(laplace.precision(design, prior, mode)))

    def vector(self, point: np.ndarray) -> np.ndarray:
        if self.prior.positive:
            point = np.concatenate([[np.logaddexp(0, point[0] + self._height) - self._height], point[1:]])
        vector = self.centre + self.root @ point
        if self.prior.positive:
            vector[0] = max(vector[0], 0.0)
        return vector

    def potential(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density, up to a constant, and its gradient."""
        vector = self.vector(point)
        value, gradient = self._evidence(vector)
        value -= self.prior.penalty(vector)
        gradient = (gradient - self.prior.penalty_gradient(vector)) @ self.root
        if self.prior.positive:
            stretch = expit(point[0] + self._height)
            value -= np.logaddexp(0, -point[0] - self._height)
            gradient[0] = gradient[0] * stretch + 1 - stretch
        return -value, -gradient

    @property
    def _height(self) -> float:
        """How many standard deviations the mode lies above w_e = 0."""
        return self.centre[0] / self.root[0, 0]

    @cached_property
    def _evidence(self) -> Objective:
        return evidence_of(self.design, _TOLERANCE)
