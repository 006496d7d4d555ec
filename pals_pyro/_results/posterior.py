"""The posterior of the latent states, with the user's ids."""

from functools import cached_property

import numpy as np
import pandas as pd

from pals_pyro._engines.pooling import pool
from pals_pyro._engines.results import LatentStates
from pals_pyro._errors import ConvergenceWarning, warn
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
        The log evidence, or the ELBO. It has no prior on the weights.
    objective_error : float
        Its Monte Carlo standard error; 0 where nothing was sampled.
    converged : bool
    history : pandas.DataFrame
        `seconds` and `objective` at each sweep or step.
    """

    def __init__(self, labelled: LabelledDesign, vectors: np.ndarray, states: LatentStates) -> None:
        self._labelled, self._vectors, self._phi = labelled, vectors, states.phi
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
        """One probability per person, pooled over all their contacts and views by belief propagation.

        It assumes one state per person, and comes from the weights alone, whichever engine made this posterior.
        Small closed groups, such as households, are summed exactly instead.

        With onsets nothing is pooled. It is the mean chance of spreading unseen, over a person's contacts and the
        periods in which they were not yet a case.
        """
        if self._labelled.design.periods is not None:
            spreader = hidden_spreader(self._labelled, self._phi, self._vectors)
        else:
            spreader, _ = pooled(self._labelled, self._vectors, np.zeros(len(self.exposed), dtype=bool))
        return pd.Series(spreader, self._labelled.owner_ids, name="p_spreader")

    def __repr__(self) -> str:
        return (
            f"Posterior({len(self.exposed):,} people, {len(self.contact_spreader):,} contacts, "
            f"objective={self.objective:.3f}{'' if self.converged else ', not converged'})"
        )


def history_table(history: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(history, pd.RangeIndex(1, len(history) + 1, name="step"), ["seconds", "objective"])


def pooled(labelled: LabelledDesign, vectors: np.ndarray, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`spreader` and `attributable` of `Pooled`, each worked out at every weight vector and then averaged."""
    spreader, attributable = (
        np.zeros(len(labelled.owner_ids)),
        np.zeros(labelled.owner_network.degree @ asked),
    )
    converged = True
    for each in pool(labelled.design, vectors, labelled.owner, labelled.owner_network, asked):
        spreader, attributable = spreader + each.spreader, attributable + each.attributable
        converged = converged and each.converged
    if not converged:
        warn(
            "Belief propagation did not settle, so the pooled spreader probabilities are rough. "
            "It struggles where contacts are dense and exposure is strong; check them against predict_spreader.",
            ConvergenceWarning,
        )
    return spreader / len(vectors), attributable / len(vectors)
