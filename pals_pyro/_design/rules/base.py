"""The interface of an exposure rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from pals_pyro._design.network import Network
from pals_pyro._errors import PalsError

if TYPE_CHECKING:
    from torch import Tensor

    from pals_pyro._design.tensor_network import TensorNetwork


class Parameter(NamedTuple):
    """A probability that a rule learns. The engines see it unconstrained, under a Gaussian prior."""

    name: str
    default: float  # also the prior's median
    prior_sd: float
    to_user: Callable[[np.ndarray, float], np.ndarray]  # (unconstrained value, typical contact time)
    from_user: Callable[[float, float], float]


class Exposure(NamedTuple):
    """r = P(eta = 1) when the states z are independent, and its derivatives.

    r is linear in each p_j = P(z_j = 1), so its slope is P(eta = 1 | z_j = 1) − P(eta = 1 | z_j = 0).
    """

    r: np.ndarray  # (N,)
    slope: np.ndarray  # (E,), by each contact's p_j
    by_parameter: np.ndarray  # (N, parameters)


# Takes a derivative by r, shape (N,), to derivatives by each spreader row's p and by the rule's parameters.
Pullback = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Rule(ABC):
    """`exposure` serves the exact engine and NUTS, and `given` and `exposed_slope` pooling.

    The Pyro programs read the `tensor_` methods, which share no code with those, so each side checks the other.
    They use tensors' own methods alone, as this package must load without PyTorch.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    uses_time: ClassVar[bool] = False

    @abstractmethod
    def exposure(self, p: np.ndarray, network: Network, parameters: np.ndarray) -> Exposure:
        """Exposure when contact j spreads with probability `p[j]`, shape (E,)."""

    @abstractmethod
    def given(self, spreading: np.ndarray, total: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """P(eta = 1 | z), when the doses of the contacts who spread add up to `spreading`, out of `total`."""

    @abstractmethod
    def exposed_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray, exposure: Exposure
    ) -> np.ndarray:
        """The mean of r₁ (r₁ − r₀), shape (E,), where r₁ and r₀ are `given` with this contact spreading and not.

        The slope is the mean of r₁ − r₀ over the other contacts' states. An outcome reweights those states by a
        linear function of r₁, so this is what it takes to update the slope.
        """

    @abstractmethod
    def tensor_given(self, z: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        """P(eta = 1 | z), shape (..., N), from the untested contacts' states, shape (..., E)."""

    @abstractmethod
    def tensor_exposure(self, p: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        """r, shape (..., N), when the untested contacts spread with probabilities `p`, shape (..., E)."""

    def exposure_and_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first two parts of `exposure`, which are all that a message needs. Override for speed."""
        return self.exposure(p, network, parameters)[:2]

    def given_slopes(self, spreading: np.ndarray, r: np.ndarray, parameters: np.ndarray) -> list[np.ndarray]:
        """The derivative of r, which is `given`, by each parameter. Override it if there are any."""
        return []

    def linearise(
        self, p: np.ndarray, network: Network, parameters: np.ndarray
    ) -> tuple[np.ndarray, Pullback]:
        """r and its pullback, from one probability per spreader row, shape (M,). Override for speed."""
        r, slope, by_parameter = self.exposure(p[network.row], network, parameters)
        return r, lambda by_r: (by_r @ network.weighted(slope), by_r @ by_parameter)

    def neutral_logit(self, network: Network) -> float:
        """A spreader intercept at which a typical person is exposed about half the time. Fits start there."""
        return 0.0


class AdditiveRule(Rule):
    """A rule under which r depends on a sum of one term for each contact, as data with onsets need."""

    counts_contacts: ClassVar[bool] = False

    @abstractmethod
    def term(self, p: np.ndarray, dose: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        """What a contact adds to the sum, and its derivatives by p and by the log of the dose."""

    @abstractmethod
    def outside(self, parameters: np.ndarray) -> float:
        """The term that stands for exposure from outside the network."""

    @abstractmethod
    def parameter_slopes(self, parameters: np.ndarray) -> np.ndarray:
        """How the parameters move the log of every dose, and `outside`. Shape (2, parameters)."""

    @abstractmethod
    def from_sum(self, total: np.ndarray, n_contacts: Any) -> tuple[np.ndarray, np.ndarray]:
        """r and its derivative, from a sum that includes `outside`. `n_contacts` comes if `counts_contacts`."""

    def lift(self, term: np.ndarray) -> np.ndarray:
        """One more term raises r by this times its derivative by the sum, whatever that sum is."""
        r, slope = self.from_sum(np.append(term, 0.0), 0.0)
        return (r[:-1].reshape(np.shape(term)) - r[-1]) / np.ravel(slope)[-1]


def additive(rule: Rule) -> AdditiveRule:
    """`rule`, for data with onsets."""
    if not isinstance(rule, AdditiveRule):
        raise PalsError(
            f"exposure={rule.name!r} is for one period, and can't take data with onsets. Use 'any' or 'beta'."
        )
    return rule
