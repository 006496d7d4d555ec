"""The posterior of the weights, as a sampler sees it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective, whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.exact.information import information
from pals_pyro._engines.exact.likelihood import evidence_of
from pals_pyro._engines.exact.scales import MEAN_SPREAD, side_of
from pals_pyro._engines.pooling.propagation import Tolerance
from pals_pyro._engines.sampling.bends import Bent, sigmoid, softplus
from pals_pyro._engines.sampling.funnel import Funnel
from pals_pyro._engines.sampling.ridge import Ridge

# The Bethe evidence is stationary in the messages, so its error is about the square of this.
_TOLERANCE = Tolerance(0.05, warm=True)
_SAMPLE_PEOPLE = 5_000


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior of the weights and the chosen scales, in coordinates where it is roughly a standard normal.

    A point is coloured by the Laplace fit, and then goes through `bends`. What comes out is the weights, followed by
    the log of each scale in `prior.chosen` over its value in `prior`.
    """

    design: Design
    prior: Prior
    centre: np.ndarray
    root: np.ndarray  # w_e depends on the first coordinate alone
    bends: tuple[Callable[[np.ndarray], Bent], ...]
    evidence: Objective | None = None  # to use in place of the closed form

    @classmethod
    def around(
        cls, design: Design, prior: Prior, mode: np.ndarray, precision: np.ndarray | None = None
    ) -> "Target":
        """Near `mode`, a standard normal point gives a draw from the Laplace fit, whose `precision` may be given."""
        at, n = design.layout.at, len(mode)
        precision = laplace.precision(design, prior, mode) if precision is None else precision
        curvature = precision - np.diag(prior.sd**-2)
        in_tests = information(design, np.append(0.0, mode[1:]), dense=False, most_people=_SAMPLE_PEOPLE)
        share = min(in_tests[at.u].sum() / max(curvature.diagonal()[at.u].sum(), 1e-12), 1.0)
        funnel = Funnel.around(design, prior, mode, curvature, float(share))
        centre, bends = np.append(mode, np.zeros(len(prior.chosen))), [funnel.bend]
        if design.periods is None and prior.positive:
            ridge = Ridge.around(design, mode, len(centre), float(in_tests[at.u0]))
            centre, bends = ridge.straighten(centre), [funnel.bend, ridge.bend]
        centre = funnel.straighten(centre[:n])
        _, _, pullback = _through(bends, centre.copy())
        jacobian = np.array([pullback(row) for row in np.eye(n, len(centre))]) - pullback(
            np.zeros(len(centre))
        )
        root = np.diag(np.append(np.zeros(n), funnel.widths))
        root[:n, :n] = np.linalg.solve(jacobian[:, :n], whitening(precision))
        root[0, 1:] = 0.0
        return cls(design, prior, centre, root, tuple(bends))

    @classmethod
    def straight(cls, design: Design, prior: Prior, mode: np.ndarray) -> "Target":
        """With no bends, and the scales held fixed."""
        return cls(
            design, replace(prior, chosen=()), mode, whitening(laplace.precision(design, prior, mode)), ()
        )

    def unfold(self, point: np.ndarray) -> Bent:
        return _through((self._colour, *self.bends), point)

    def vector(self, point: np.ndarray) -> np.ndarray:
        return self.unfold(point)[0][: self.design.layout.size]

    def potential(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density, up to a constant, and its gradient. It is infinite too far out to work out."""
        try:
            unfolded, log_jacobian, pullback = self.unfold(point)
            value, gradient = self.log_density(unfolded)
            return -value - log_jacobian, -pullback(gradient)
        except (ArithmeticError, ValueError):
            return math.inf, np.zeros(len(point))

    def log_density(self, unfolded: np.ndarray) -> tuple[float, np.ndarray]:
        """That of the weights and the log scales, with its gradient."""
        n, prior = self.design.layout.size, self.prior
        vector, log_ratios = unfolded[:n], unfolded[n:]
        value, by_weights = self._evidence(vector)
        # Weights under a scale that is k times the prior's are k times weights under the prior.
        shrink = np.exp(log_ratios.dot(self._minus_sides))
        shrunk = vector * shrink
        penalty, pull = prior.penalty_and_gradient(shrunk)
        gradient = np.concatenate([by_weights - pull * shrink, self._minus_sides.dot(pull * shrunk)])
        for k, (count, rate) in enumerate(self._hyperpriors, n):
            log_ratio = unfolded.item(k)
            tail = rate * math.exp(log_ratio)
            value += (1 - count) * log_ratio - tail
            gradient[k] = 1 - count - tail - gradient.item(k)
        return value - penalty, gradient

    def _colour(self, point: np.ndarray) -> Bent:
        """Where w_e must be positive it follows a softplus: straight, until within a standard deviation of 0."""
        if not self.prior.positive:
            return self.root.dot(point) + self.centre, 0.0, lambda gradient: gradient.dot(self.root)
        height, point = point.item(0) + self._height, point.copy()
        point[0], slope = softplus(height) - self._height, sigmoid(height)
        coloured = self.root.dot(point) + self.centre
        coloured[0] = self.root.item(0) * softplus(height)

        def pullback(gradient: np.ndarray) -> np.ndarray:
            gradient = gradient.dot(self.root)
            gradient[0] = (gradient.item(0) - 1) * slope + 1
            return gradient

        return coloured, math.log(slope), pullback

    @cached_property
    def _height(self) -> float:
        """How many standard deviations the mode lies above w_e = 0."""
        return float(self.centre[0] / self.root[0, 0])

    @cached_property
    def _minus_sides(self) -> np.ndarray:
        """Shape (chosen scales, weights): −1 where the weight has that scale."""
        sides = np.zeros((len(self.prior.chosen), self.design.layout.size))
        for row, name in zip(sides, self.prior.chosen, strict=True):
            row[side_of(self.design, name).at] = -1.0
        return sides

    @cached_property
    def _hyperpriors(self) -> list[tuple[float, float]]:
        """For each chosen scale, its number of weights, and the rate of the exponential prior on its ratio."""
        return [
            (-float(row.sum()), getattr(self.prior, name) * side_of(self.design, name).size / MEAN_SPREAD)
            for row, name in zip(self._minus_sides, self.prior.chosen, strict=True)
        ]

    @cached_property
    def _evidence(self) -> Objective:
        return self.evidence or evidence_of(self.design, _TOLERANCE)


def _through(bends: Sequence[Callable[[np.ndarray], Bent]], point: np.ndarray) -> Bent:
    log_jacobian, pullbacks = 0.0, []
    for bend in bends:
        point, more, back = bend(point)
        log_jacobian += more
        pullbacks.append(back)

    def pullback(gradient: np.ndarray) -> np.ndarray:
        for back in reversed(pullbacks):
            gradient = back(gradient)
        return gradient

    return point, log_jacobian, pullback
