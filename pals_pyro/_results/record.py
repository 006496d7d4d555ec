"""Everything that a fit knows, as plain values: what `Fit` reads, and what a saved fit holds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.design import Design
from pals_pyro._design.new_data import as_trained
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import Settings, prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._engines.cavi import e_step
from pals_pyro._engines.exact import laplace, likelihood
from pals_pyro._engines.exact.clustering import clustering_p_value
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._engines.results import Solution
from pals_pyro._engines.sampling.importance import MOST_CHECKED_WEIGHTS, Checked
from pals_pyro._errors import PalsError
from pals_pyro._io.words import Words
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.onsets.states import risk_over_follow_up

_PREDICTION_DRAWS = 500
_STATE_DRAWS = 50
_LOOKS_SHARED = 0.005  # a p-value
SHARED = "states_look_shared"


@dataclass(frozen=True, eq=False)
class FitRecord:
    method: str
    options: dict[str, Any]  # the engine's, as given
    seed: int
    seconds: float
    settings: Settings  # with the prior scales that were used
    standardiser: Standardiser
    solution: Solution
    table_options: dict[str, Any]  # how the training tables were read
    training: LabelledDesign | None  # None once saved without the data
    # The scales that were "auto". None in a format that did not record them, whose fits keep their plain intervals.
    chosen_scales: tuple[str, ...] | None = ()
    network_leak: str | None = None  # how the training contacts gave away the outcome
    data_warnings: tuple[str, ...] = ()  # given as the training data were read
    # Worked out from the training data before a save, so that they outlive it.
    laplace_sd: np.ndarray | None = None
    findings: list[list[str]] | None = None
    transmission: dict[str, Any] | None = None
    plausible: np.ndarray | None = None
    checked: Checked | None = None

    @cached_property
    def prior(self) -> Prior:
        return replace(prior_of(self.settings, self.standardiser.packing), chosen=self.chosen_scales or ())

    def require_training(self, purpose: str) -> LabelledDesign:
        if self.training is None:
            raise PalsError(
                f"{purpose} needs the training data, and this fit was saved with include_data=False."
            )
        return self.training

    def require_onsets(self, purpose: str) -> TimeEncoder:
        if self.standardiser.time_encoder is None:
            raise PalsError(
                f"{purpose} needs a fit to data with onsets. Name their column with --onset (in Python, onset=), "
                "and fit again."
            )
        return self.standardiser.time_encoder

    def vectors(self, most: int) -> np.ndarray:
        """Up to `most` evenly spaced draws, or the point estimate alone. Shape (count, size)."""
        if self.solution.draws is None:
            return self.solution.vector[None]
        draws = self.solution.draws.reshape(-1, len(self.solution.vector))
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]

    @cached_property
    def prediction_vectors(self) -> np.ndarray:
        """The weights that a prediction averages over."""
        return self.vectors(_PREDICTION_DRAWS)

    @cached_property
    def precision(self) -> np.ndarray | None:
        """That of the Laplace approximation, for an exact fit that has its data and not too many weights."""
        if (
            self.training is None
            or self.method != "exact"
            or self.standardiser.packing.size > laplace.MOST_WEIGHTS
        ):
            return None
        with one_blas_thread():
            return laplace.precision(self.training.design.for_training(), self.prior, self.solution.vector)

    @cached_property
    def laplace_draws(self) -> Checked | None:
        """An exact fit's draws, checked against the exact density, unless there are too many weights."""
        if self.checked is not None:
            return self.checked
        vector = self.solution.vector
        if self.chosen_scales is None or len(vector) > MOST_CHECKED_WEIGHTS or self.precision is None:
            return None
        from pals_pyro._engines.sampling.from_laplace import checked_draws  # Numba is slow to import

        design = self.require_training("Drawing weights").design.for_training()
        with one_blas_thread():
            return checked_draws(design, self.prior, vector, self.precision, self.seed)

    @property
    def has_plausible_weights(self) -> bool:
        return self.method == "exact" and self.settings.states == "per_person"

    @cached_property
    def state_vectors(self) -> np.ndarray:
        """The weights that answers about spreaders and sources average over."""
        if self.plausible is not None:
            return self.plausible
        if not self.has_plausible_weights:
            return self.vectors(_STATE_DRAWS)
        from pals_pyro._engines.sampling.plausible import plausible_weights

        design = self.require_training("Drawing weights").design.for_training()
        with one_blas_thread():
            return plausible_weights(design, self.prior, self.solution.vector, self.seed)

    @cached_property
    def looks_shared(self) -> bool:
        """Whether the training cases cluster round shared contacts, in a fit whose states can't explain that."""
        if self.training is None:
            return any(code == SHARED for code, *_ in self.findings or [])
        if self.settings.states == "per_person":
            return False
        with one_blas_thread():
            return (
                clustering_p_value(self.training.shared.for_training(), self.solution.vector) <= _LOOKS_SHARED
            )

    @cached_property
    def words(self) -> Words:
        return Words.of(self.table_options)

    def design(self, data: ContactData) -> Design:
        """`data`, read and encoded as the training data were."""
        return self.standardiser.design(as_trained(data, self.standardiser, self.words))

    def labelled(self, data: ContactData) -> LabelledDesign:
        return LabelledDesign.of(data, self.design(data))

    def risks(self, data: ContactData) -> Iterable[np.ndarray]:
        """Each person's chance of infection, shape (N,), at each of `prediction_vectors`."""
        design = self.design(data)
        if design.periods is not None:
            return risk_over_follow_up(design, self.prediction_vectors)
        return self.outcome_risks(design)

    def outcome_risks(self, design: Design) -> Iterable[np.ndarray]:
        """P(y = 1) for each of `design.rows`, at each of `prediction_vectors`."""
        vectors = self.prediction_vectors
        if self.method == "cavi":
            return [e_step.predict(design, vectors[0], self.options.get("expectation", "taylor"))]
        return (likelihood.predict(design, vector) for vector in vectors)

    def mean_risk(self, design: Design) -> np.ndarray:
        return sum(self.outcome_risks(design), np.zeros(())) / len(self.prediction_vectors)
