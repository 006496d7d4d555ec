"""What the layouts with one spreader state per person have in common.

Each known outcome is a factor on the states of that person's contacts. Small closed groups are summed exactly,
and the rest is left to belief propagation, whose Bethe approximation stands in for the log evidence.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import expit

from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.kernels.propagation import (
    TIGHT,
    UNSETTLED,
    Beliefs,
    Outcomes,
    Tolerance,
    propagate,
)

_STEP = 1e-3  # of a finite difference, in rough posterior standard deviations
_ACCURACY = 1e-4  # of the messages' response to it
REFUSALS = {
    "weight guides": "A guide over the weights needs the states summed out in closed form, so it can't take "
    "states='per_person'. Use method='nuts' or 'exact'.",
    "latent draws": "latent=True draws each contact's state in closed form, so it can't take states='per_person'. "
    "Use fit.posterior(data), with method='gibbs' for a sampler's answer.",
}


class OutcomeTable(NamedTuple):
    """The R outcomes, each with the likelihood r·L1 + (1 − r)·L0, where r depends on the dose from spreaders."""

    doses: sparse.csr_array  # (R, hosts)
    exposure: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from doses (rows, chains) and their rows to r
    l0: np.ndarray  # (R, 1)
    l1: np.ndarray

    def likelihood(self, dose: np.ndarray, rows: np.ndarray) -> np.ndarray:
        r = self.exposure(dose, rows)
        return r * self.l1[rows] + (1 - r) * self.l0[rows]


class Shared(Likelihood):
    closed_form = False
    _work_per_cell = 25
    _tolerance = TIGHT
    _messages: list[np.ndarray] | None = None  # at the last weights, if the tolerance is warm
    _parts: Any  # who is summed and who is left to messages, worked out once

    @abstractmethod
    def outcome_table(self, vector: np.ndarray) -> OutcomeTable:
        """What the Gibbs sampler reads, which owes nothing to belief propagation."""

    @abstractmethod
    def _solve(self, vector: np.ndarray) -> Any:
        """The posterior, which says whether it `converged`."""

    def information(self, vector: np.ndarray, *, dense: bool, most_people: int | None = None) -> np.ndarray:
        return self.per_contact.information(vector, dense=dense, most_people=most_people)

    def within(self, tolerance: Tolerance) -> Self:
        other = copy(self)
        vars(other).update(_parts=self._parts, _tolerance=tolerance, _messages=None)
        return other

    def problem(self, vector: np.ndarray) -> str | None:
        """Belief propagation starts afresh, as for any posterior."""
        return None if self.within(Tolerance(1e-3))._solve(vector).converged else UNSETTLED  # noqa: SLF001

    def precision(self, prior: Prior, vector: np.ndarray) -> np.ndarray:
        """The Bethe evidence's gradient is differenced, along the axes of the rough information."""
        solver, root = self.within(Tolerance(1e-6, warm=True)), whitening(super().precision(prior, vector))
        gradient = solver.evidence(vector)[1]
        # Each step starts from the mode's messages.
        vars(solver).update(_tolerance=Tolerance(1e-6, _ACCURACY))
        changes = np.array([gradient - solver.evidence(vector + _STEP * step)[1] for step in root.T]) / _STEP
        scaled = solve_triangular(root.T, changes, lower=False) * np.outer(prior.sd, prior.sd)
        values, axes = np.linalg.eigh((scaled + scaled.T) / 2)
        # Where the evidence curves upwards, the prior alone sets the width.
        return axes * (np.maximum(values, 0) + 1) @ axes.T / np.outer(prior.sd, prior.sd)

    def host_logit(self, vector: np.ndarray) -> np.ndarray:
        """Each host's log odds of spreading, given their tests and no outcome."""
        merged = self.design.merged
        return merged.spreader_logit(merged.packing.split(vector)) + merged.tests.shift

    def _propagate(self, prior: np.ndarray, parts: Sequence[Outcomes]) -> Beliefs:
        beliefs = propagate(prior, parts, self._tolerance, self._messages)
        if self._tolerance.warm:
            self._messages = beliefs.messages
        return beliefs

    def _add_hosts(self, vector: np.ndarray, spreader: np.ndarray, gradient: np.ndarray) -> float:
        """Add Σ (belief − prior) x to the gradient by u0 and u. Return the tests' own part of the log evidence."""
        merged, at = self.design.merged, self.design.packing.at
        logit = merged.spreader_logit(merged.packing.split(vector))
        residual = spreader - expit(logit)
        gradient[at.u0] += residual.sum()
        gradient[at.u] += merged.spreader_features.transposed_dot(residual)
        return merged.tests.log_p(logit)
