"""The paper's rule: theta ~ Beta(a + S, b + n − S), when S of n contacts spread."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pals_pyro._design.network import Network
from pals_pyro._design.rules.base import AdditiveRule, Exposure, Pullback, Rule
from pals_pyro._errors import PalsError

if TYPE_CHECKING:
    from torch import Tensor

    from pals_pyro._design.tensor_network import TensorNetwork


@dataclass(frozen=True)
class BetaRule(AdditiveRule):
    name = "beta"
    counts_contacts = True
    a: float = 1.0
    b: float = 1.0

    @staticmethod
    def required(rule: Rule, engine: str) -> BetaRule:
        """`rule`, for an engine that is derived for this rule alone."""
        if not isinstance(rule, BetaRule):
            raise PalsError(
                f"{engine} is derived for exposure='beta' and can't take {rule.name!r}. "
                "Use method='exact' or 'nuts', or method='svi' with a guide over the weights such as 'auto_normal'."
            )
        return rule

    def exposure(self, p: np.ndarray, network: Network, parameters: np.ndarray) -> Exposure:
        r = self.given(network.sum_by_person(network.doses * p), network.total_dose, parameters)
        slope = network.doses / np.repeat(self.a + self.b + network.total_dose, network.degree)
        return Exposure(r, slope, np.empty((len(r), 0)))

    def given(self, spreading: np.ndarray, total: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (self.a + spreading) / (self.a + self.b + total)

    def exposed_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray, exposure: Exposure
    ) -> np.ndarray:
        # r₁ − r₀ is the same in every state.
        return exposure.slope * (exposure.r[network.person] + (1 - p) * exposure.slope)

    def linearise(
        self, p: np.ndarray, network: Network, parameters: np.ndarray
    ) -> tuple[np.ndarray, Pullback]:
        if network.dose is not None:
            return super().linearise(p, network, parameters)
        total = self.a + self.b + network.total_dose
        r = (self.a + network.matrix @ p) / total
        return r, lambda by_r: (network.transposed @ (by_r / total), np.empty(0))

    def term(self, p: np.ndarray, dose: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        return dose * p, dose, dose * p

    def outside(self, parameters: np.ndarray) -> float:
        return self.a

    def parameter_slopes(self, parameters: np.ndarray) -> np.ndarray:
        return np.empty((2, 0))

    def from_sum(self, total: np.ndarray, n_contacts: Any) -> tuple[np.ndarray, np.ndarray]:
        slope = 1 / (self.a + self.b + n_contacts)
        return total * slope, slope

    def tensor_given(self, z: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        return (self.a + network.spreading(z)) / (self.a + self.b + network.degree)

    def tensor_exposure(self, p: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        return self.tensor_given(p, network, parameters)  # it is linear in z
