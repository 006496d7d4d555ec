"""What the engines and the results ask of a layout."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective
from pals_pyro._design.prior import Prior
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.kernels.propagation import Tolerance
from pals_pyro._likelihood.kernels.scores import ScoreColumns

SHARES = ["share_from_cases", "share_from_hidden_spreaders", "share_from_outside"]  # of the cases, by route


@dataclass(frozen=True, eq=False)
class LatentStates:
    """The posterior of the latent states at fixed weights."""

    # P(z = 1) for each of `Design.pairs`; with onsets, its mean over their periods. It is None where there are crowds.
    # With paths it is (C, 2): the chances of carrying, and of catching it, in each cell.
    phi: np.ndarray
    pi: np.ndarray  # (N,), P(eta = 1); with onsets, in at least one period
    objective: float  # the log evidence, or the ELBO
    gamma: np.ndarray | None = None  # (N, 2), where q(theta) is a Beta
    objective_error: float = 0.0  # the Monte Carlo standard error of `objective`
    converged: bool = True
    history: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # seconds and objective by step
    # What the paper's layout lacks until its states are pooled: a chance for each host, and each source's share.
    spreader: np.ndarray | None = None
    blame: Any = None

    @classmethod
    def of(cls, design: Design, z: np.ndarray, pi: np.ndarray, objective: float, **rest: Any) -> LatentStates:
        """From P(z = 1) for each state, be it a contact's or a host's."""
        if not design.shared:
            return cls(z, pi, objective, **rest)
        return cls(z[design.hosts.of_row[design.pairs.row]], pi, objective, spreader=z, **rest)


class Layout(ABC):
    """One way in which the data depend on hidden states: a `Likelihood` if they can be summed out, or else `Paths`."""

    closed_form: ClassVar[bool] = False
    # The module of `_engines` for each method: that learns the weights, and that works at fixed ones.
    fits: ClassVar[dict[str, str]]
    infers: ClassVar[dict[str, str]]
    refusals: ClassVar[dict[str, str]] = {}  # why an engine or an option does not apply, by its name

    def __init__(self, design: Any) -> None:
        self.design = design

    def require(self, name: str) -> None:
        if name in self.refusals:
            raise PalsError(self.refusals[name])


class Likelihood(Layout):
    """p(outcomes, tests | weights) for one design. A `vector` holds the weights, as `design.packing` orders them."""

    design: Design
    fits: ClassVar = {"exact": "exact.fit", "cavi": "cavi.em", "svi": "svi.joint", "nuts": "sampling.nuts"}
    infers: ClassVar = {
        "exact": "exact.fit",
        "cavi": "cavi.e_step",
        "svi": "svi.states",
        "enumeration": "enumeration",
        "gibbs": "gibbs",
    }
    closed_form: ClassVar[bool] = True  # if not, `evidence` comes from iterations, and `information` is rough
    fixes_exposure: ClassVar[bool] = True  # whether the data tell w_e from the other factors of transmission
    _work_per_cell: ClassVar[int] = 3

    # A layout must give these.

    @abstractmethod
    def evidence(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The log likelihood and its gradient, for a design in which every outcome is known."""

    @abstractmethod
    def information(self, vector: np.ndarray, *, dense: bool, most_people: int | None = None) -> np.ndarray:
        """The Fisher information if `dense`, otherwise its diagonal. `most_people` estimates it from a sample."""

    @abstractmethod
    def infer(self, vector: np.ndarray) -> LatentStates:
        """The posterior of the latent states."""

    @abstractmethod
    def risks(self, vector: np.ndarray) -> np.ndarray:
        """P(y = 1) in each of `design.rows`, given the outcomes of the periods before it."""

    @abstractmethod
    def log_likelihoods(self, vector: np.ndarray) -> np.ndarray:
        """log p(y_i | weights), shape (N,), for a design in which every outcome is known."""

    @abstractmethod
    def starts(self, prior: Prior) -> list[np.ndarray]:
        """Where to climb from, best first. The last is furthest from w_e = 0. The engines fill in w0."""

    @abstractmethod
    def scores(self, own_scale: float, null: Callable[[], np.ndarray]) -> ScoreColumns:
        """What the test of exposure reads. `null` fits the weights with no effect of exposure."""

    # These suit a closed form with one outcome for each person, and a layout overrides those that don't suit it.

    @property
    def per_contact(self) -> Likelihood:
        """The layout for the same data that has a state for each contact."""
        return self

    @property
    def sample(self) -> Self:
        """A smaller problem to try the starts and the priors on, where a fit to everyone is slow."""
        return self

    @property
    def counts(self) -> tuple[float, float]:
        """How many cases there are, among how many outcomes."""
        return self.design.outcome.sum(), self.design.n_people

    @property
    def size(self) -> int:
        """The number of terms by which to judge the rounding of `evidence`."""
        return self.design.n_people

    @property
    def work(self) -> int:
        """What `evidence` costs; see `_budgets`."""
        return 200_000 + self._work_per_cell * self._cells(10 * self.design.n_people)

    @property
    def check_work(self) -> int:
        """What the check of an exact fit's draws may cost."""
        return budgets.CHECK_WORK

    @property
    def for_effects(self) -> Likelihood:
        """A sample of the people, with no tests: features, and not results, then say who spreads."""
        order = np.random.default_rng(0).permutation(self.design.n_people)
        return type(self)(self.design.untested.take(np.sort(order[: budgets.EFFECT_PEOPLE])).for_training())

    def burden(self, vector: np.ndarray) -> float:
        """For `for_effects`: the sum of everyone's risks; with onsets, of their hazards in every period."""
        return float(self.risks(vector).sum())

    def within(self, tolerance: Tolerance) -> Self:
        """The same likelihood, with any iterations stopped at this tolerance."""
        return self

    def compiled(self) -> Objective | None:
        """`evidence` as compiled code, if there is any for this design."""
        return None

    def problem(self, vector: np.ndarray) -> str | None:
        """Why `evidence` and `infer` can't be trusted at these weights."""
        return None

    def precision(self, prior: Prior, vector: np.ndarray) -> np.ndarray:
        """That of the Laplace fit. A Laplace prior has no curvature, so a Gaussian as wide stands in for it."""
        if len(vector) > budgets.MOST_WEIGHTS:
            raise PalsError(
                f"A posterior over {len(vector):,} weights is too large: the limit is {budgets.MOST_WEIGHTS:,}. "
                "Use fewer features, or the point estimate of method='exact'."
            )
        return self.information(vector, dense=True) + np.diag(prior.sd**-2)

    def infection_risks(self, vector: np.ndarray) -> np.ndarray:
        """Each person's chance of infection in all their periods, without reading their own outcome."""
        return self.risks(vector)

    def simulate(self, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each person's outcome, drawn in each of their periods at risk and added up."""
        risk = self.risks(vector)
        return np.bincount(self.design.rows.person, rng.random(len(risk)) < risk, self.design.n_people)

    def noise(self, expected: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Callable[..., Any]]:
        """For independent outcomes with these means: their variance, and a way to draw (N, so many) of them."""
        return expected * (1 - expected), lambda count: rng.random((len(expected), count)) < expected[:, None]

    def _cells(self, of_outcomes: int) -> int:
        design = self.design
        features = design.features.values, design.spreader_features.values
        return (
            sum(x.size // (1 if sparse.issparse(x) else 10) for x in features)
            + of_outcomes
            + len(design.with_crowds.row)
        )
