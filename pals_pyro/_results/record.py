"""Everything that a fit knows, as plain values: what `Fit` reads, and what a saved fit holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.new_data import as_trained
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import Settings, has_paths, prior_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._engines.cavi import e_step
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.clustering import clustering_p_value
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._engines.results import Solution
from pals_pyro._engines.sampling.importance import LARGEST_K, untied
from pals_pyro._errors import PalsError
from pals_pyro._io.words import Words
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._results.chains import SAMPLERS
from pals_pyro._results.draws import Draws, evenly
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.onsets.late_reports import LateReports, late_reports, weights_before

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
    chosen_scales: tuple[str, ...] | None = ()  # those that were "auto"; None in a format that did not say
    network_leak: str | None = None  # how the training contacts gave away the outcome
    data_warnings: tuple[str, ...] = ()  # given as the training data were read
    # Worked out from the training data before a save, so that they outlive it.
    saved_draws: Draws | None = None
    saved_weights_before_dip: np.ndarray | None = None
    overview: str | None = None  # what was read, in a sentence
    findings: list[list[str]] | None = None
    transmission: dict[str, Any] = field(default_factory=dict)  # filled in on first use
    effects: dict[str, Any] = field(default_factory=dict)  # likewise
    # What older formats kept in place of the draws, for `summary` and for the answers about people.
    laplace_sd: np.ndarray | None = None
    state_draws: np.ndarray | None = None

    @cached_property
    def prior(self) -> Prior:
        return replace(prior_of(self.settings, self.standardiser.packing), chosen=self.chosen_scales or ())

    def require_training(self, purpose: str) -> LabelledDesign:
        if self.training is None:
            raise PalsError(
                f"{purpose} needs the training data, and this fit was saved with include_data=False."
            )
        return self.training

    @property
    def has_paths(self) -> bool:
        return has_paths(self.settings)

    @property
    def has_infections(self) -> bool:
        return self.settings.states == "infection"

    def require_onsets(self, purpose: str) -> TimeEncoder:
        if self.settings.states == "carriage":
            raise PalsError(
                f"{purpose} is for a fit to onsets, and not for states='carriage'. Use the timeline."
            )
        return self.require_time(purpose)

    def require_time(self, purpose: str) -> TimeEncoder:
        """Onsets or dated tests."""
        if self.standardiser.time_encoder is None:
            raise PalsError(
                f"{purpose} needs a fit to data with onsets. Name their column with --onset (in Python, onset=), "
                "and fit again."
            )
        return self.standardiser.time_encoder

    @cached_property
    def likelihood(self) -> Any:
        """That of the training data."""
        return likelihood_of(self.require_training("This").design.for_training())

    @cached_property
    def draws(self) -> Draws | None:
        """The engine's own, or those that an exact fit makes from its seed. Other point estimates have none."""
        solution, details = self.solution, self.solution.details
        if solution.draws is not None and self.method in SAMPLERS:
            return Draws(solution.draws, self.method)
        if solution.draws is not None:
            vectors, k = untied(solution.draws[0], self.prior.positive, self.seed), details["pareto_k"]
            return Draws(vectors[None], "variational", k, details.get("corrected", k <= LARGEST_K))
        if self.saved_draws is not None or not self._can_draw:
            return self.saved_draws
        from pals_pyro._engines.sampling.exact_draws import exact_draws  # Numba is slow to import

        with one_blas_thread():
            vectors, k, _, passed, weighed = exact_draws(
                self.likelihood, self.prior, solution.vector, self.seed
            )
        return Draws(vectors[None], "laplace", k, passed, weighed)

    @cached_property
    def older_sd(self) -> np.ndarray | None:
        """For an exact fit that was saved with no draws behind its `summary`: the plain Laplace fit's, which it keeps.

        They are in the user's units, but unconstrained for the rule's and the profile's parameters.
        """
        if self.chosen_scales is not None or not self._can_draw:
            return self.laplace_sd
        root = whitening(self.likelihood.precision(self.prior, self.solution.vector))
        return np.linalg.norm(self.standardiser.in_user_units(root.T), axis=0)

    @property
    def _can_draw(self) -> bool:
        return (
            self.method == "exact"
            and bool(self.training)
            and len(self.solution.vector) <= budgets.MOST_WEIGHTS
        )

    @cached_property
    def prediction_vectors(self) -> np.ndarray:
        """The weights that a prediction averages over: an engine's draws, or else the point estimate."""
        draws = self.solution.draws
        return evenly(self.solution.vector if draws is None else draws, budgets.PREDICTION_DRAWS[1])

    @cached_property
    def looks_shared(self) -> bool:
        """Whether the training cases cluster round shared contacts, in a fit whose states can't explain that."""
        if self.training is None:
            return any(code == SHARED for code, *_ in self.findings or [])
        if self.training.design.shared:
            return False
        with one_blas_thread():
            shared = likelihood_of(replace(self.training.design, shared=True).for_training())
            return clustering_p_value(shared, self.solution.vector) <= _LOOKS_SHARED

    @cached_property
    def mode(self) -> np.ndarray:
        """The point estimate; or the mode near a mean of draws, which may itself lie off their ridge."""
        if self.solution.draws is None:
            return self.solution.vector
        with one_blas_thread():
            return climb(self.likelihood, self.prior, self.solution.vector).vector

    @cached_property
    def late_reports(self) -> LateReports | None:
        """How the last periods of the training data look unreported, if they do."""
        is_known = (
            self.training is not None and self.standardiser.time_encoder is not None and not self.has_paths
        )
        return late_reports(self.likelihood, self.solution.vector) if is_known else None

    @cached_property
    def weights_before_dip(self) -> np.ndarray | None:
        """What a forecast reads in place of weights that `late_reports` have dragged down."""
        if self.late_reports is None:
            return self.saved_weights_before_dip
        with one_blas_thread():
            return weights_before(self.late_reports, self.likelihood, self.prior, self.solution.vector)

    @cached_property
    def words(self) -> Words:
        return Words.of(self.table_options)

    def design(self, data: ContactData) -> Any:
        """`data`, read and encoded as the training data were."""
        return self.standardiser.design(as_trained(data, self.standardiser, self.words))

    def mean_risk(self, likelihood: Likelihood, *, by_person: bool = False) -> np.ndarray:
        """P(y = 1) in each row, or in all of each person's. A CAVI fit predicts as the paper does."""
        if self.method == "cavi":
            return e_step.predict(
                likelihood.design, self.solution.vector, self.options.get("expectation", "taylor")
            )
        risks = map(likelihood.infection_risks if by_person else likelihood.risks, self.prediction_vectors)
        return sum(risks, np.zeros(())) / len(self.prediction_vectors)
