"""The Gibbs sampler's step for the weights and their chosen scales, given everyone's path."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.scales import log_p_spread, side_of
from pals_pyro._likelihood.paths import Paths, Sampler

_LEAPS = 3
# In standard deviations. Three of the longest cross to the far side, which mixes up to twice as fast as a fresh draw.
_LONGEST_LEAP, _JITTER = 0.95, 0.6
_TARGET_ACCEPT = 0.75
_MEMORY = 0.7  # of the curvature, from one tuning to the next
_NUDGE = 1e-5


class WeightStep:
    """Hamiltonian Monte Carlo. Its mass is the curvature that the warm-up found, plus that of the current prior."""

    def __init__(self, layout: Paths, prior: Prior, rng: np.random.Generator) -> None:
        self._rng, self._turn = rng, 0
        self._sides = {name: side_of(layout.design, name) for name in prior.chosen}
        self._sides = {name: side for name, side in self._sides.items() if side.at.stop > side.at.start}
        scales: dict[str, Any] = {name: 1 / side.size for name, side in self._sides.items()}
        self.prior = replace(prior, **scales)
        self._curvature, self._leap = np.zeros((prior.packing.size,) * 2), _LONGEST_LEAP / 2
        # Wider than the posterior, so that R-hat can tell if the chains fail to meet.
        self.vector = prior.mean + np.minimum(self.prior.sd, 2.0) * rng.uniform(-0.6, 0.6, prior.packing.size)
        self.vector[prior.packing.at.u] = self.vector[prior.packing.at.w] = 0.0
        self.log_density = self.acceptance = np.nan

    def tune(self, paths: Sampler) -> None:
        """Renew the curvature, by differences of the gradient."""
        here, nudges = paths.log_joint(self.vector)[1], _NUDGE * np.eye(len(self.vector))
        hessian = np.array([paths.log_joint(self.vector + each)[1] - here for each in nudges]) / _NUDGE
        values, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / -2)
        memory = _MEMORY * self._curvature.any()
        self._curvature = memory * self._curvature + (1 - memory) * (axes * np.abs(values)) @ axes.T

    def __call__(self, paths: Sampler, adapt: bool) -> None:
        with np.errstate(all="ignore"):  # a proposal that overflows is rejected
            self._rescale(paths, self._leapfrog(paths))
        if adapt:
            self._leap = min(self._leap * np.exp(0.05 * (self.acceptance - _TARGET_ACCEPT)), _LONGEST_LEAP)

    def _leapfrog(self, paths: Sampler) -> float:
        """Returns the log joint at the weights that it leaves."""
        prior, rng, vector = self.prior, self._rng, self.vector
        whiten = lapack.dtrtri(np.linalg.cholesky(self._curvature + np.diag(prior.sd**-2)), lower=1)[0]
        leap, momentum = self._leap * rng.uniform(_JITTER, 1), rng.standard_normal(len(vector))
        first, gradient = paths.log_joint(vector)
        energy = momentum @ momentum / 2 - first + prior.penalty(vector)
        force = whiten @ (gradient - prior.penalty_gradient(vector))
        for _ in range(_LEAPS):
            momentum = momentum + leap / 2 * force
            vector = vector + leap * momentum @ whiten
            last, gradient = paths.log_joint(vector)
            force = whiten @ (gradient - prior.penalty_gradient(vector))
            momentum = momentum + leap / 2 * force
        error = momentum @ momentum / 2 - last + prior.penalty(vector) - energy
        self.acceptance = float(np.exp(-np.maximum(error, 0.0))) if np.isfinite(error) else 0.0
        self.vector, value = (vector, last) if rng.random() < self.acceptance else (self.vector, first)
        self.log_density = value - prior.penalty(self.vector)
        return value

    def _rescale(self, paths: Sampler, log_joint: float) -> None:
        """One scale at a time takes two Metropolis steps: with its weights scaled alike, and with them held.

        The first moves well where the data say little about those weights, and the second where they say much.
        """
        if not self._sides:
            return
        self._turn += 1
        name, (at, size) = list(self._sides.items())[self._turn % len(self._sides)]
        for drags in (True, False):
            old, count = getattr(self.prior, name), at.stop - at.start
            log_factor = self._rng.normal(0, 0.8 if drags else 1.7 / np.sqrt(count))
            prior, vector = replace(self.prior, **{name: old * np.exp(log_factor)}), self.vector.copy()
            gain = np.diff(log_p_spread(size * old * np.exp([0, log_factor])))[0]
            if drags:
                vector[at] *= np.exp(log_factor)
                gain += paths.log_joint(vector)[0] - log_joint
            else:
                gain += self.prior.penalty(vector) - prior.penalty(vector) - count * log_factor
            if np.log(self._rng.random()) < gain:
                self.prior, self.vector = prior, vector
