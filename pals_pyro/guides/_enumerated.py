"""The paper's q again, with no sampling: its ELBO and gradient are exact."""

import math

import pyro
import torch
from pyro.distributions import Bernoulli, Categorical, Delta
from pyro.infer import ELBO
from torch import Tensor

from pals_pyro.guides._estimators import EnumeratedELBO, bernoulli_kl
from pals_pyro.guides._mean_field import MeanField
from pals_pyro.model import Inputs, count_model
from pals_pyro.model._beta import beta_log_density


class Enumerated(MeanField):
    """`MeanField`'s family and parameters, for `count_model` and `TraceEnum_ELBO`.

    Pyro enumerates eta and the count of spreading contacts, at a cost of n² a person.
    """

    steps = 200

    def __call__(self, inputs: Inputs) -> None:
        phi, gamma, pi = self.parameters(inputs)
        log_q = inputs.log_count_distribution(phi)
        # The count hides which contacts spread. By the chain rule, the divergence that it misses is this.
        whole = inputs.sum_by_person(bernoulli_kl(Bernoulli(phi).logits, inputs.contact_logit))
        missed = whole - (log_q.exp() * (log_q - inputs.count_logits)).sum(-1)
        with inputs.people():
            pyro.sample("count", Categorical(logits=log_q), infer={"enumerate": "parallel"})
            pyro.factor("z_given_count", missed, has_rsample=True)
            sample_theta_by_quadrature(gamma[:, 0], gamma[:, 1])
            pyro.sample("eta", Bernoulli(pi), infer={"enumerate": "parallel"})

    def model(self, inputs: Inputs) -> Tensor:
        return count_model(inputs)

    def elbo(self) -> ELBO:
        return EnumeratedELBO(max_plate_nesting=1)


def sample_theta_by_quadrature(first: Tensor, second: Tensor) -> Tensor:
    """Stand in for `pyro.sample("theta", Beta(first, second))` under `TraceEnum_ELBO`, without noise.

    It enumerates two equally likely values that have the Beta's mean log θ and mean log(1 − θ). Every log
    density in the model and the guide is linear in those two, so the ELBO is exact.
    """
    total = (first + second).digamma()
    log_theta, log_rest = first.digamma() - total, second.digamma() - total
    centre = log_theta - log_rest
    eps = torch.finfo(first.dtype).eps
    half_width = torch.acosh(((-log_theta - log_rest).exp() / 2 - centre.cosh()).clamp(min=1 + eps))
    side = pyro.sample(
        "theta_node", Bernoulli(first.new_tensor(0.5)), infer={"enumerate": "parallel", "is_auxiliary": True}
    )
    theta = (centre + (2 * side - 1) * half_width).sigmoid().clamp(max=1 - 4 * eps)
    return pyro.sample("theta", Delta(theta, beta_log_density(first, second, theta) + math.log(2)))
