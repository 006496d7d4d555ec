"""What SVI needs to know about a guide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from pyro.infer import ELBO
from torch import Tensor
from torch.nn.functional import logsigmoid

from pals_pyro import _budgets as budgets
from pals_pyro.guides._estimators import PersonELBO
from pals_pyro.model import Inputs, model
from pals_pyro.model._traces import draw_sites

_MARGINAL_DRAWS = 2_000


class Guide(ABC):
    """A guide, together with the model and the ELBO estimator that it must be paired with.

    Only `__call__` is required. The defaults suit any guide that samples `z`, `theta` and `eta` inside the
    plates `inputs.contacts()` and `inputs.people()`.
    """

    steps = 1_000
    """The default number of SVI steps at fixed weights."""
    learning_rate = 0.1
    minibatches = True
    """Whether the guide indexes its parameters by the positions that the plates yield."""

    @abstractmethod
    def __call__(self, inputs: Inputs) -> None:
        """The guide as a Pyro program."""

    def model(self, inputs: Inputs) -> Tensor:
        """The model whose sites the guide matches."""
        return model(inputs)

    def elbo(self) -> ELBO:
        """An unbiased estimator of the ELBO and its gradient."""
        return PersonELBO()

    def marginals(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """q(z = 1), shape (E,), and q(eta = 1), shape (N,). By default, averages over draws."""

        def means(size: int) -> list[Tensor]:
            sites = draw_sites(self, inputs, size)
            return [sites[name]["fn"].mean.mean(0) for name in ("z", "eta")]

        phi, pi = average_over_draws(means, len(inputs.person) + inputs.n_people)
        return phi, pi


def average_over_draws(means: Callable[[int], list[Tensor]], cells_per_draw: int) -> list[Tensor]:
    """Average `means(size)` over enough batches of draws, each small enough for memory."""
    size = min(max(budgets.BATCH_CELLS // cells_per_draw, 2), _MARGINAL_DRAWS)
    batches = _MARGINAL_DRAWS // size
    total: Any = None
    with torch.no_grad():
        for _ in range(batches):
            new = means(size)
            total = new if total is None else [old + part for old, part in zip(total, new, strict=True)]
    return [part / batches for part in total]


def outcome_evidence(inputs: Inputs) -> Tensor:
    """log p(y | exposed) − log p(y | not exposed), or 0 where y is unknown. Shape (N,)."""
    own = inputs.susceptibility_logit
    sign = torch.zeros_like(own) if inputs.outcome is None else (2 * inputs.outcome - 1).nan_to_num()
    return logsigmoid(sign * (own + inputs.weights.w_e)) - logsigmoid(sign * own)


def spreader_marginals(inputs: Inputs, count_probabilities: Tensor) -> Tensor:
    """q(z = 1) under q(count) p(z | count), shape (E,).

    The derivative of log p(count) by contact j's logit is E[z_j | count] − p_j.
    """
    with torch.enable_grad():
        logit = inputs.contact_logit.detach().requires_grad_()
        if not len(logit):
            return logit.detach()
        log_prior = inputs.log_count_distribution(logit.sigmoid())
        (shift,) = torch.autograd.grad((count_probabilities.detach() * log_prior).sum(), logit)
    return (logit.detach().sigmoid() + shift).clamp(0, 1)
