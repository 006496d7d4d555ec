"""The posterior of the latent states, with the user's ids."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._engines.exact import likelihood
from pals_pyro._engines.pooling import pool
from pals_pyro._engines.pooling.one_period import OnePeriod
from pals_pyro._engines.pooling.propagation import TIGHT, tolerance_for, warn_unless
from pals_pyro._engines.results import LatentStates
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.onsets.states import contact_spreader, hidden_spreader


class Posterior:
    """Who spread and who was exposed, given the outcomes. Made by `Fit.posterior` and `PALS.infer`.

    With onsets there are states in every period. `contact_spreader` is then their mean, and `exposed` the chance
    of being exposed in at least one.

    Attributes
    ----------
    contact_spreader : pandas.Series, shape (E,)
        P(z = 1) for each contact, in row-major order of the contact matrix; the paper's phi.
    exposed : pandas.Series, shape (N,)
        P(eta = 1); the paper's pi.
    gamma : pandas.DataFrame, shape (N, 2), or None
        The parameters of q(theta), for the mean-field engines.
    objective : float
        The log evidence, or the ELBO. It has no prior on the weights. With one state per person the evidence is
        the Bethe approximation, and the Gibbs sampler gives NaN.
    objective_error : float
        Its Monte Carlo standard error; 0 where nothing was sampled.
    converged : bool
    history : pandas.DataFrame
        `seconds` and `objective` at each sweep or step.
    """

    def __init__(
        self,
        labelled: LabelledDesign,
        vectors: np.ndarray,
        states: LatentStates,
        on_naming: Callable[[], None] | None = None,
    ) -> None:
        self._on_naming = on_naming
        self._labelled = labelled
        self._vectors = vectors
        self._phi = states.phi
        self._shared = states.spreader
        phi = states.phi if labelled.design.periods is None else contact_spreader(labelled, states.phi)
        self.contact_spreader = pd.Series(phi, labelled.contact_ids, name="p_contact_spreader")
        self.exposed = pd.Series(states.pi, labelled.ids, name="p_exposed")
        self.gamma = (
            None if states.gamma is None else pd.DataFrame(states.gamma, labelled.ids, ["gamma1", "gamma2"])
        )
        self.objective = states.objective
        self.objective_error = states.objective_error
        self.converged = states.converged
        self.history = history_table(states.history)

    @cached_property
    def spreader(self) -> pd.Series:
        """One probability per person, over all their contacts and views. With onsets, that of spreading unseen.

        With `states="per_person"` it is the engine's own answer. Otherwise it is pooled afterwards by belief
        propagation, from the weights alone, as if each person had one state; or with onsets it is a mean over their
        contacts and the periods in which they were not yet a case.
        """
        if self._on_naming is not None:
            self._on_naming()
        if self._shared is not None:
            spreader = self._labelled.blank_without_rows(self._shared)
        elif self._labelled.design.periods is not None:
            spreader = hidden_spreader(self._labelled, self._phi, self._vectors)
        else:
            spreader, _ = pooled(self._labelled, self._vectors, np.zeros(len(self.exposed), dtype=bool))
        return pd.Series(spreader, self._labelled.host_ids, name="p_spreader")

    def __getstate__(self) -> dict[str, Any]:
        """Without the way back to the fit, which may hold a guide that can't be pickled."""
        return vars(self) | {"_on_naming": None}

    def __repr__(self) -> str:
        return (
            f"Posterior({len(self.exposed):,} people, {len(self.contact_spreader):,} contacts, "
            f"objective={self.objective:.3f}{'' if self.converged else ', not converged'})"
        )


def history_table(history: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(history, pd.RangeIndex(1, len(history) + 1, name="step"), ["seconds", "objective"])


def average_states(labelled: LabelledDesign, vectors: np.ndarray) -> LatentStates:
    """The exact engine's posterior at each weight vector, averaged."""
    design, totals, converged = labelled.design, dict[str, Any](), True
    infer = (
        partial(likelihood.infer, design)
        if design.hosts is None
        else pool(design, tolerance_for(vectors)).infer
    )
    for states in map(infer, vectors):
        for name in ("phi", "pi", "objective", "spreader"):
            if (value := getattr(states, name)) is not None:
                totals[name] = totals.get(name, 0.0) + value
        converged = converged and states.converged
    warn_unless(converged)
    return LatentStates(**{name: total / len(vectors) for name, total in totals.items()}, converged=converged)


def pooled(labelled: LabelledDesign, vectors: np.ndarray, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`spreader` and `attributable` of `Pooled`, each worked out at every weight vector and then averaged."""
    solver = OnePeriod(
        labelled.shared, TIGHT if labelled.design.hosts is None else tolerance_for(vectors), asked
    )
    spreader, attributable, converged = np.zeros(()), np.zeros(()), True
    for each in map(solver.at, vectors):
        spreader, attributable = spreader + each.spreader, attributable + each.attributable
        converged = converged and each.converged
    warn_unless(converged)
    return labelled.blank_without_rows(spreader / len(vectors)), attributable / len(vectors)
