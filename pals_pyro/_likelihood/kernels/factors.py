"""In one period, each person's outcome as a factor on the states of their contacts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.rules.base import Exposure, Rule
from pals_pyro._likelihood.kernels.steps import outcome_likelihoods


@dataclass(frozen=True, eq=False)
class OutcomeFactors:
    """For each of N people, the likelihood r·L1 + (1 − r)·L0. Each of their E contacts is an edge."""

    network: Network  # from people to hosts
    rule: Rule
    parameters: np.ndarray  # the rule's
    l0: np.ndarray  # (N,)
    l1: np.ndarray  # (N,)
    is_case: np.ndarray  # (N,)
    excess: np.ndarray  # (N,), the risk that exposure adds
    count = 1

    @property
    def host(self) -> np.ndarray:
        return self.network.row

    @classmethod
    def at(cls, design: Design, vector: np.ndarray) -> OutcomeFactors:
        """For a design that is merged by host."""
        weights = design.packing.split(vector)
        logit = design.susceptibility_logit(weights)
        excess = expit(logit + weights.w_e) - expit(logit)
        l0, l1 = outcome_likelihoods(design, weights)
        return cls(design.network, design.rule, weights.rule, l0, l1, design.outcome == 1, excess)

    def take(self, people: np.ndarray, network: Network) -> OutcomeFactors:
        """Only the people at these positions, whose contacts are `network`."""
        chosen = {name: getattr(self, name)[people] for name in ("l0", "l1", "is_case", "excess")}
        return replace(self, network=network, **chosen)

    def likelihood(self, r: np.ndarray) -> np.ndarray:
        return r * self.l1 + (1 - r) * self.l0

    def slope(self, cavity: np.ndarray) -> np.ndarray:
        r, slope = self.rule.exposure_and_slope(cavity, self.network, self.parameters)
        return slope * ((self.l1 - self.l0) / self.likelihood(r)).repeat(self.network.degree)

    def blame(self, cavity: np.ndarray, exposure: Exposure) -> np.ndarray:
        """See `SharedOnePeriod.infer`. This is it when a person's contacts are independent but for their outcome.

        The outcome weights each state by its likelihood. For a case that is the risk, so it cancels from the share.
        """
        network, person = self.network, self.network.person
        exposed_slope = self.rule.exposed_slope(cavity, network, self.parameters, exposure)
        weighted = self.l1[person] * exposed_slope + self.l0[person] * (exposure.slope - exposed_slope)
        slope = np.where(self.is_case[person], exposure.slope, weighted)
        return cavity * slope * (self.excess / self.likelihood(exposure.r))[person]
