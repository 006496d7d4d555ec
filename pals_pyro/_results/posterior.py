"""The posterior of the latent states, with the user's ids."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._likelihood.kernels.propagation import tolerance_for, warn_unless
from pals_pyro._results.labelled import LabelledDesign

NO_TIMELINE = (
    "A timeline needs states that change, and this model's don't. Use states='carriage' or 'infection'."
)


class Inference:
    """The exact engine's posterior at each of some weight vectors, worked out once and averaged."""

    def __init__(self, likelihood: Likelihood, vectors: np.ndarray) -> None:
        self._likelihood, self._vectors = likelihood, vectors

    @property
    def states(self) -> LatentStates:
        return self._averaged[0]

    @cached_property
    def pooled(self) -> LatentStates:
        """With a `spreader` and a `blame`. Where the layout has none, they are as if each person had one state."""
        if self.states.blame is not None:
            return self.states
        return Inference(likelihood_of(replace(self._likelihood.design, shared=True)), self._vectors).states

    @property
    def written_out(self) -> "Inference":
        return Inference(likelihood_of(self._likelihood.design.written_out), self._vectors)

    @property
    def spreader(self) -> np.ndarray:
        return self._likelihood.design.hosts.blank_without_rows(self.pooled.spreader)

    def spreader_at(self, draw: int) -> np.ndarray:
        return self._averaged[1][draw]

    @cached_property
    def _averaged(self) -> tuple[LatentStates, list[Any]]:
        totals, spreaders, converged = dict[str, Any](), [], True
        for states in map(self._likelihood.within(tolerance_for(self._vectors)).infer, self._vectors):
            for name in ("phi", "pi", "objective", "spreader", "blame"):
                if (value := getattr(states, name)) is not None:
                    totals[name] = _add(totals[name], value) if name in totals else value
            spreaders.append(states.spreader)
            converged = converged and states.converged
        warn_unless(converged)
        means: dict[str, Any] = {"phi": None} | {k: total / len(self._vectors) for k, total in totals.items()}
        return LatentStates(**means, converged=converged), spreaders


def _add(total: Any, value: Any) -> Any:
    """Each draw may name other members of a crowd."""
    return total.add(value, fill_value=0) if isinstance(total, pd.DataFrame) else total + value


class Posterior:
    """Who spread and who was exposed, given the outcomes. Made by `Fit.posterior` and `PALS.infer`.

    With onsets there are states in every period. `contact_spreader` is then their mean, and `exposed` the chance
    of being exposed in at least one.

    Attributes
    ----------
    contact_spreader : pandas.Series, shape (E,)
        P(z = 1) for each contact, in row-major order of the contact matrix; the paper's phi.
    exposed : pandas.Series, shape (N,)
        P(eta = 1); the paper's pi. Where states change, the chance of having caught it while present.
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
        inference: Inference,
        states: LatentStates,
        on_naming: Callable[[], None] | None = None,
    ) -> None:
        self._on_naming, self._labelled, self._inference, self._own = (
            on_naming,
            labelled,
            inference,
            states.spreader,
        )
        self._phi = states.phi
        self.exposed = pd.Series(states.pi, labelled.ids, name="p_exposed")
        self.gamma = (
            None if states.gamma is None else pd.DataFrame(states.gamma, labelled.ids, ["gamma1", "gamma2"])
        )
        self.objective = states.objective
        self.objective_error = states.objective_error
        self.converged = states.converged
        self.history = history_table(states.history)

    @cached_property
    def contact_spreader(self) -> pd.Series:
        phi = self._inference.written_out.states.phi if self._phi is None else self._phi
        return pd.Series(phi, self._labelled.contact_ids, name="p_contact_spreader")

    @cached_property
    def spreader(self) -> pd.Series:
        """One probability per person, over all their contacts and views. With onsets, that of spreading unseen.

        With `states="carriage"` it is the chance of ever carrying, from entry until just after leaving. With
        "infection" it is that of having been infected.

        With `states="per_person"` it is the engine's own answer. Otherwise it is pooled afterwards by belief
        propagation, from the weights alone, as if each person had one state; or with onsets it is a mean over their
        contacts and the periods in which they were not yet a case.
        """
        if self._on_naming is not None:
            self._on_naming()
        hosts = self._labelled.design.hosts
        spreader = self._inference.spreader if self._own is None else hosts.blank_without_rows(self._own)
        return pd.Series(spreader, self._labelled.host_ids, name="p_spreader")

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """Where states change: as `Fit.timeline`, by this posterior's engine."""
        raise PalsError(NO_TIMELINE)

    def __getstate__(self) -> dict[str, Any]:
        """Without the way back to the fit, which may hold a guide that can't be pickled."""
        return vars(self) | {"_on_naming": None}

    def __repr__(self) -> str:
        contacts = "" if self._phi is None else f"{len(self._phi):,} contacts, "
        return (
            f"Posterior({len(self.exposed):,} people, {contacts}"
            f"objective={self.objective:.3f}{'' if self.converged else ', not converged'})"
        )


def history_table(history: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(history, pd.RangeIndex(1, len(history) + 1, name="step"), ["seconds", "objective"])
