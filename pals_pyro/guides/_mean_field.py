"""The paper's q."""

import pyro
import torch
from pyro.distributions import Bernoulli, Beta, constraints
from pyro.infer import ELBO
from torch import Tensor

from pals_pyro.guides._base import Guide
from pals_pyro.guides._estimators import MeanFieldELBO
from pals_pyro.model import Inputs
from pals_pyro.model._inputs import is_shared


class MeanField(Guide):
    """q(z | phi) q(theta | gamma) q(eta | pi), with Pyro parameters of those names that start at the prior."""

    steps = 300

    def __call__(self, inputs: Inputs) -> None:
        phi, gamma, pi = self.parameters(inputs)
        with inputs.states():
            pyro.sample("z", Bernoulli(phi))
        with inputs.people():
            pyro.sample("theta", Beta(gamma[:, 0], gamma[:, 1]))
            pyro.sample("eta", Bernoulli(pi))

    def parameters(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        """phi for each state, gamma (N, 2) and pi (N,), for the people in `inputs`."""
        phi = pyro.param("phi", lambda: prior_means(inputs.everyone)[0], constraints.unit_interval)
        gamma = pyro.param("gamma", lambda: prior_means(inputs.everyone)[1], constraints.positive)
        pi = pyro.param("pi", lambda: prior_means(inputs.everyone)[2], constraints.unit_interval)
        people, contacts = inputs.positions
        return phi if is_shared(inputs) else phi.index_select(0, contacts), gamma[people], pi[people]

    def elbo(self) -> ELBO:
        return MeanFieldELBO()

    def marginals(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        phi, _, pi = self.parameters(inputs)
        return phi, pi


def prior_means(inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """P(z = 1), the expected parameters of theta's Beta, and P(eta = 1), before any outcome is seen."""
    p = inputs.state_logit.sigmoid()
    first, second = inputs.concentration(inputs.sum_by_person(inputs.by_contact(p)))
    return p, torch.stack([first, second], dim=-1), first / (first + second)
