"""The posterior of one state per person, as a product of factors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.rules import Rule
from pals_pyro._engines.exact.likelihood import outcome_likelihoods


class Factors(NamedTuple):
    """A prior on each owner's state, and for each of N people the likelihood r·L1 + (1 − r)·L0."""

    network: Network  # from people to owners
    rule: Rule
    parameters: np.ndarray  # the rule's
    prior: np.ndarray  # per owner, in log odds: infinite if tested, NaN with no spreader row
    l0: np.ndarray  # (N,)
    l1: np.ndarray  # (N,)
    is_case: np.ndarray  # (N,)
    excess: np.ndarray  # (N,), the risk that exposure adds

    @classmethod
    def at(cls, design: Design, vector: np.ndarray, owner: np.ndarray, network: Network) -> Factors:
        """An owner's prior is the mean log odds of their rows. A test settles it, and a positive one wins."""
        weights, n_owners = design.layout.split(vector), network.matrix.shape[1]
        total, rows = (np.bincount(owner, each, n_owners) for each in (design.spreader_logit(weights), None))
        prior = np.where(rows > 0, total / np.maximum(rows, 1), np.nan)
        prior[owner[design.observed == 0]] = -np.inf
        prior[owner[design.observed == 1]] = np.inf
        logit = design.susceptibility_logit(weights)
        excess = expit(logit + weights.w_e) - expit(logit)
        l0, l1 = outcome_likelihoods(design, weights)
        return cls(network, design.rule, weights.rule, prior, l0, l1, design.outcome == 1, excess)

    def take(self, people: np.ndarray) -> Factors:
        """The same owners, with only the people at these positions."""
        return self._replace(
            network=self.network.take(people),
            l0=self.l0[people],
            l1=self.l1[people],
            is_case=self.is_case[people],
            excess=self.excess[people],
        )
