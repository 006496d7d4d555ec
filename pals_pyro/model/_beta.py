"""A Beta distribution for large tables."""

import torch
from pyro.distributions import Beta
from torch import Tensor


class TableBeta(Beta):
    """Pyro's Beta, with a density that is several times quicker where many values meet many parameters."""

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args:
            self._validate_sample(value)
        return beta_log_density(self.concentration1, self.concentration0, value)


def beta_log_density(first: Tensor, second: Tensor, theta: Tensor) -> Tensor:
    """PyTorch goes by way of a Dirichlet, which takes each log anew for every pair of parameters."""
    tiny = torch.finfo(theta.dtype).tiny
    log_beta = first.lgamma() + second.lgamma() - (first + second).lgamma()
    return (
        (first - 1) * theta.clamp(min=tiny).log()
        + (second - 1) * (1 - theta).clamp(min=tiny).log()
        - log_beta
    )
