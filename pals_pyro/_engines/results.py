"""What every engine returns, before the user's ids and names are put on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pals_pyro._design.design import Design


@dataclass(frozen=True, eq=False)
class LatentStates:
    """The posterior of the latent states at fixed weights."""

    phi: np.ndarray  # (E,), P(z = 1) per contact. With onsets, see `by_period.infer`.
    pi: np.ndarray  # (N,), P(eta = 1)
    objective: float  # the log evidence, or the ELBO
    gamma: np.ndarray | None = None  # (N, 2), where q(theta) is a Beta
    objective_error: float = 0.0  # the Monte Carlo standard error of `objective`
    converged: bool = True
    history: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # seconds and objective by step
    spreader: np.ndarray | None = None  # per host, where each person has one state

    @classmethod
    def of(cls, design: Design, z: np.ndarray, pi: np.ndarray, objective: float, **rest: Any) -> LatentStates:
        """In one period, from P(z = 1) for each state, be it a contact's or a host's."""
        if design.hosts is None:
            return cls(z, pi, objective, **rest)
        return cls(z[design.hosts.of_row[design.network.row]], pi, objective, spreader=z, **rest)


@dataclass(frozen=True, eq=False)
class Solution:
    """Learnt weights, for standardised features."""

    vector: np.ndarray  # the estimate, or the mean of the draws
    problem: str | None  # why the engine did not converge, and what to do
    history: np.ndarray  # seconds, and the objective less the prior's penalty, by step
    draws: np.ndarray | None = None  # (chains, draws, size)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)  # each (chains, draws)
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, such as the optima found
