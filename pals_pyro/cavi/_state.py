"""Where variational EM stands: q, and the weights and data that an E-step holds fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._design.rules import BetaRule
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._weights import Weights


@dataclass(frozen=True, eq=False)
class FixedTerms:
    """The data and the weights, and the terms of the log joint that follow from them alone."""

    design: Design  # from `Design.for_mean_field`
    vector: np.ndarray
    # The E-step needs neither of these. Choosing a prior takes a fit, so it waits for the first M-step.
    prior: Callable[[], Prior] | None = None
    standardiser: Standardiser | None = None

    @property
    def pseudo_counts(self) -> tuple[float, float]:
        rule = BetaRule.required(self.design.rule, "CAVI")
        return rule.a, rule.b

    @cached_property
    def prior_logit(self) -> np.ndarray:
        """logit p_j given any tests, for each state. It is ±inf where a test settles it, which pins its phi."""
        return (self._row_logit + self.design.tests.shift)[self.design.state_row]

    def by_contact(self, by_state: np.ndarray) -> np.ndarray:
        """The value for each contact's state, shape (E,)."""
        return by_state if not self.design.shared else by_state[self.design.network.row]

    def spreading(self, phi: np.ndarray) -> np.ndarray:
        """Σ phi over each person's contacts, shape (N,)."""
        return self.design.network.sum_by_person(self.by_contact(phi))

    @cached_property
    def log_likelihoods(self) -> tuple[np.ndarray, np.ndarray]:
        """log p(y | not exposed) and log p(y | exposed), shape (N,). 0 where y is unknown, which removes the term."""
        design, weights = self.design, self.design.packing.split(self.vector)
        own = design.susceptibility_logit(weights)
        log_l0, log_l1 = (design.known * log_expit(design.sign * x) for x in (own, own + weights.w_e))
        return log_l0, log_l1

    @cached_property
    def log_p_tests(self) -> float:
        return self.design.tests.log_p(self._row_logit)

    @cached_property
    def _row_logit(self) -> np.ndarray:
        return self.design.spreader_logit(self.design.packing.split(self.vector))


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """q(z | phi) q(theta | gamma) q(eta | pi), at some weights. No step changes the state that it is given.

    It covers the N people who have a modelled outcome, in their order in the data, and their E contacts, in
    row-major order. To try an update of your own, use `dataclasses.replace(state, pi=...)`.

    Attributes
    ----------
    phi : numpy.ndarray, shape (E,)
        q(z = 1). Where a test settles z, it is the result. With `states="per_person"` there is one for each person
        who was met or tested, in their order in the data.
    gamma : numpy.ndarray, shape (N, 2)
        The parameters of q(theta).
    pi : numpy.ndarray, shape (N,)
        q(eta = 1).
    fixed
        The data and weights, in the form that the steps read. What is inside it is not public.
    """

    phi: np.ndarray
    gamma: np.ndarray
    pi: np.ndarray
    fixed: FixedTerms

    @property
    def weights(self) -> Weights:
        """The current weights, for the features as you gave them."""
        standardiser = self.fixed.standardiser
        assert standardiser is not None, "the engines' own states are never handed out"
        return standardiser.named(standardiser.to_user_scale(self.fixed.vector))

    @property
    def penalty(self) -> float:
        """Minus the log prior of the weights, up to a constant. EM climbs the ELBO less this."""
        return prior_in(self).penalty(self.fixed.vector)

    def __repr__(self) -> str:
        return f"State({len(self.pi):,} people, {len(self.fixed.design.network.row):,} contacts)"


def prior_in(state: State) -> Prior:
    assert state.fixed.prior is not None, "inference at fixed weights takes no M-step"
    return state.fixed.prior()


def at_prior(fixed: FixedTerms) -> State:
    """The starting point: each factor at its prior mean."""
    (a, b), network, phi = fixed.pseudo_counts, fixed.design.network, expit(fixed.prior_logit)
    pi = (a + fixed.spreading(phi)) / (a + b + network.degree)
    return State(phi, (a + b + network.degree + 1)[:, None] * np.column_stack([pi, 1 - pi]), pi, fixed)
