"""One spreader is enough: P(eta = 1 | z) = 1 − (1 − leak) Π (1 − τ_j z_j).

A contact of length t transmits with τ = 1 − (1 − transmission)^t; without contact times, t = 1. The engines
see the log hazard of a typical contact and the log odds of the leak.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from pals_pyro._design.network import Network
from pals_pyro._design.rules.base import AdditiveRule, Exposure, Parameter, Pullback

if TYPE_CHECKING:
    from torch import Tensor

    from pals_pyro._design.tensor_network import TensorNetwork

_ALMOST_ONE = 1 - 1e-15  # keeps log(1 − τp) finite, so that one contact's factor can be divided out


def _inside(probability: float) -> float:
    return float(np.clip(probability, 1e-300, _ALMOST_ONE))


def _hazard(log_hazard: float, time: np.ndarray | None) -> np.ndarray:
    return np.exp(min(log_hazard, 100.0)) * (1.0 if time is None else time)


@dataclass(frozen=True)
class AnyRule(AdditiveRule):
    name = "any"
    uses_time = True
    parameters = (
        Parameter(
            "transmission",
            default=0.5,
            prior_sd=1.0,
            to_user=lambda log_hazard, unit: -np.expm1(-np.exp(log_hazard) / unit),
            from_user=lambda tau, unit: np.log(-np.log1p(-_inside(tau)) * unit),
        ),
        Parameter(
            "leak",
            default=0.01,
            prior_sd=1.0,
            to_user=lambda log_odds, unit: expit(log_odds),
            from_user=lambda leak, unit: logit(_inside(leak)),
        ),
    )

    def exposure(self, p: np.ndarray, network: Network, parameters: np.ndarray) -> Exposure:
        hazard, leak = _hazard(parameters[0], network.dose), expit(parameters[1])
        tau = -np.expm1(-hazard)
        passes = np.minimum(tau * p, _ALMOST_ONE)
        log_escape = network.sum_by_person(np.log1p(-passes)) - np.logaddexp(0, parameters[1])
        escape = np.exp(log_escape)
        escape_others = np.repeat(escape, network.degree) / (1 - passes)
        by_log_hazard = network.sum_by_person(escape_others * p * hazard * (1 - tau))
        return Exposure(
            -np.expm1(log_escape), escape_others * tau, np.column_stack([by_log_hazard, escape * leak])
        )

    def given(self, spreading: np.ndarray, total: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return -np.expm1(-_hazard(parameters[0], spreading) - np.logaddexp(0, parameters[1]))

    def exposure_and_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        tau = -np.expm1(-_hazard(parameters[0], network.dose))
        escapes = np.maximum(1 - tau * p, 1 - _ALMOST_ONE)
        log_escape = network.sum_by_person(np.log(escapes)) - np.logaddexp(0, parameters[1])
        return -np.expm1(log_escape), np.exp(log_escape).repeat(network.degree) * tau / escapes

    def given_slopes(self, spreading: np.ndarray, r: np.ndarray, parameters: np.ndarray) -> list[np.ndarray]:
        return [(1 - r) * _hazard(parameters[0], spreading), (1 - r) * expit(parameters[1])]

    def exposed_slope(
        self, p: np.ndarray, network: Network, parameters: np.ndarray, exposure: Exposure
    ) -> np.ndarray:
        # With Q the chance of escaping the leak and the other contacts, r₁ − r₀ = τQ and r₁ = 1 − (1 − τ)Q.
        hazard = _hazard(parameters[0], network.dose)
        log_factor = np.log1p(-np.minimum(-np.expm1(-2 * hazard) * p, _ALMOST_ONE))  # of the mean of Q²
        log_square = network.sum_by_person(log_factor) - 2 * np.logaddexp(0, parameters[1])
        return exposure.slope + np.expm1(-hazard) * np.exp(log_square[network.person] - log_factor - hazard)

    def linearise(
        self, p: np.ndarray, network: Network, parameters: np.ndarray
    ) -> tuple[np.ndarray, Pullback]:
        if network.dose is not None:
            return super().linearise(p, network, parameters)
        hazard = _hazard(parameters[0], None)
        tau = -np.expm1(-hazard)
        passes = np.minimum(tau * p, _ALMOST_ONE)
        log_escape = network.matrix @ np.log1p(-passes) - np.logaddexp(0, parameters[1])

        def pullback(by_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            scaled = by_r * np.exp(log_escape)
            by_passes = network.transposed @ scaled / (1 - passes)
            by_parameter = [by_passes @ p * hazard * (1 - tau), scaled.sum() * expit(parameters[1])]
            return by_passes * tau, np.array(by_parameter)

        return -np.expm1(log_escape), pullback

    def term(self, p: np.ndarray, dose: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        hazard = _hazard(parameters[0], dose)
        tau = -np.expm1(-hazard)
        passes = np.minimum(tau * p, _ALMOST_ONE)
        gain = 1 / (1 - passes)
        return -np.log1p(-passes), tau * gain, p * hazard * (1 - tau) * gain

    def outside(self, parameters: np.ndarray) -> float:
        return float(np.logaddexp(0, parameters[1]))

    def parameter_slopes(self, parameters: np.ndarray) -> np.ndarray:
        return np.diag([1.0, expit(parameters[1])])

    def from_sum(self, total: np.ndarray, n_contacts: Any) -> tuple[np.ndarray, np.ndarray]:
        r = -np.expm1(-total)
        return r, 1 - r

    def neutral_logit(self, network: Network) -> float:
        return float(logit(1 / (1 + max(network.degree.mean(), 1.0))))

    def tensor_given(self, z: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        log_hazard, leak_log_odds = parameters.unbind(-1)
        return 1 - (-leak_log_odds).sigmoid() * (-log_hazard.exp() * network.spreading(z)).exp()

    def tensor_exposure(self, p: Tensor, network: TensorNetwork, parameters: Tensor) -> Tensor:
        # Added up this way, the chance of escaping a contact keeps its digits when it is near 0.
        escapes = 1 - p + p * (-parameters[..., 0].exp() * network.doses).exp()
        untested = network.sum_by_person(escapes.clamp(min=1 - _ALMOST_ONE).log()).exp()
        return 1 - (1 - self.tensor_given(p.new_zeros(network.n_contacts), network, parameters)) * untested
