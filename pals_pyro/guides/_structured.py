"""A guide that keeps the dependence between z, theta and eta."""

import pyro
import torch
from pyro.distributions import Bernoulli, Categorical, Delta, constraints
from pyro.infer import ELBO
from torch import Tensor

from pals_pyro.guides._base import Guide, spreader_marginals
from pals_pyro.guides._enumerated import sample_theta_by_quadrature
from pals_pyro.guides._estimators import EnumeratedELBO
from pals_pyro.guides._mean_field import prior_means
from pals_pyro.model import Inputs, count_model


class Structured(Guide):
    """q(eta) q(count | eta) p(z | count) q(theta | count, eta).

    Given eta, q(count) is the prior times a learnt power of each of a + S and b + n − S, and q(theta) is the
    prior's Beta with learnt extra pseudo-counts. The family contains the exact posterior. The parameters
    `tilt` and `extra` are shared by everyone, and `pi` has one entry per person.
    """

    steps = 120

    def __call__(self, inputs: Inputs) -> None:
        pi, count_logits, extra = self._parameters(inputs)
        with inputs.people():
            # Pyro can't enumerate eta itself ahead of theta, which is its parent in the model.
            exposed = pyro.sample(
                "exposed", Bernoulli(pi), infer={"enumerate": "parallel", "is_auxiliary": True}
            )
            eta = pyro.sample("eta", Delta(exposed)).long()
            given_eta = torch.where(eta[..., None] == 1, count_logits[1], count_logits[0])
            count = pyro.sample("count", Categorical(logits=given_eta), infer={"enumerate": "parallel"})
            first, second = inputs.concentration(count)
            sample_theta_by_quadrature(first + extra[eta, 0], second + extra[eta, 1])

    def model(self, inputs: Inputs) -> Tensor:
        return count_model(inputs)

    def elbo(self) -> ELBO:
        return EnumeratedELBO(max_plate_nesting=1)

    def marginals(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        pi, count_logits, _ = self._parameters(inputs)
        unexposed, exposed = count_logits.softmax(-1)
        return spreader_marginals(inputs, torch.lerp(unexposed, exposed, pi[:, None])), pi

    def _parameters(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        """pi (N,), the logits of the count given each eta (2, N, counts), and `extra` (2, 2)."""
        pi = pyro.param("pi", lambda: prior_means(inputs.everyone)[2], constraints.unit_interval)
        tilt = pyro.param("tilt", lambda: pi.new_zeros(2, 2))
        # Each Beta parameter is at least its pseudo-count, so this floor keeps it positive.
        floor = constraints.greater_than(-0.5 * min(inputs.pseudo_counts or (1.0,)))
        extra = pyro.param("extra", lambda: pi.new_zeros(2, 2), floor)
        counts = torch.arange(inputs.count_logits.shape[-1], device=pi.device)[:, None]
        log_concentration = torch.stack(inputs.concentration(counts)).log()
        count_logits = inputs.count_logits + torch.einsum("ek,ksi->eis", tilt, log_concentration)
        return pi[inputs.positions[0]], count_logits, extra
