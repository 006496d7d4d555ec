"""The paper's q by natural gradients: the bridge between SVI and CAVI."""

from collections.abc import Collection
from typing import Any, NamedTuple

import pyro
import torch
from pyro import poutine
from pyro.infer import ELBO
from torch import Tensor

from pals_pyro._errors import PalsError, require_choice, require_positive
from pals_pyro.guides._estimators import SurrogateELBO
from pals_pyro.guides._log_joint import LogJoint, means
from pals_pyro.guides._mean_field import MeanField, prior_means
from pals_pyro.model import Inputs
from pals_pyro.model._traces import Program


class NaturalParameters(NamedTuple):
    """q by its natural parameters: the logits of phi and pi, and gamma itself, which is 1 more than the Beta's."""

    phi: Tensor
    gamma: Tensor
    pi: Tensor

    @classmethod
    def at_prior(cls, inputs: Inputs) -> "NaturalParameters":
        _, gamma, pi = (each.detach() for each in prior_means(inputs))
        return cls(inputs.contact_logit.detach(), gamma + torch.stack([pi, 1 - pi], -1), pi.logit())

    def offset_from(self, other: "NaturalParameters") -> "NaturalParameters":
        return NaturalParameters(self.phi - other.phi, self.gamma / other.gamma, self.pi - other.pi)

    def shifted(self, offset: "NaturalParameters") -> "NaturalParameters":
        return NaturalParameters(self.phi + offset.phi, self.gamma * offset.gamma, self.pi + offset.pi)

    @property
    def parameters(self) -> tuple[Tensor, Tensor, Tensor]:
        """phi, gamma and pi."""
        return self.phi.sigmoid(), self.gamma, self.pi.sigmoid()


def natural_step(
    joint: LogJoint, q: NaturalParameters, names: Collection[str], rate: float
) -> NaturalParameters:
    """Move the named factors at once, by `rate` times the ELBO's natural gradient.

    In an exponential family, the inverse Fisher information times the gradient by the natural parameters is just the
    gradient by the mean parameters. The entropy's part of that is minus the natural parameters, and autograd gives the
    rest.
    """
    at = means(*q.parameters)
    with torch.enable_grad():
        leaves = [getattr(at, name).requires_grad_() for name in names]
        gradients = torch.autograd.grad(joint.expected(at), leaves)
    targets = {name: gradient + (name == "gamma") for name, gradient in zip(names, gradients, strict=True)}
    return q._replace(**{name: getattr(q, name).lerp(target, rate) for name, target in targets.items()})


def require_rate(what: str, rate: float) -> None:
    require_positive(what, rate)
    if rate > 1:
        raise PalsError(
            f"{what} must be at most 1 for natural gradients, where 1 is CAVI's update, not {rate}."
        )


class ExactELBO(SurrogateELBO):
    """The ELBO of a guide in the mean-field family, with no sampling. It costs n² a person."""

    _mean_field = True

    def differentiable_loss(self, model: Program, guide: Program, inputs: Inputs) -> Tensor:
        self._check(model, guide, inputs)
        q: dict[str, Any] = poutine.trace(guide).get_trace(inputs).nodes
        z, theta, eta = (q[name]["fn"] for name in ("z", "theta", "eta"))
        gamma = torch.stack([theta.concentration1, theta.concentration0], -1)
        return -LogJoint(model, inputs).elbo(z.probs, gamma, eta.probs)


class Natural(MeanField):
    """`MeanField`'s family and parameters, moved by natural gradients that autograd takes from the Pyro model.

    It needs no derivation, so a subclass may override `model`, as long as theta keeps a Beta prior that depends
    on z through the count.
    """

    steps = 200
    learning_rate = 1.0

    def elbo(self) -> ELBO:
        return ExactELBO()

    def step(self, inputs: Inputs, *factors: str, rate: float = 1.0) -> None:
        """Move the Pyro parameters of the people in `inputs` along the natural gradient.

        Parameters
        ----------
        inputs : Inputs
        *factors : {"phi", "gamma", "pi"}
            Which to move, all at once. By default all three.
        rate : float
            At 1, each factor lands on CAVI's update, given the others as they were. For phi that holds of each
            contact. Moving all three by 1 at once oscillates.
        """
        for name in factors:
            require_choice("factor", name, NaturalParameters._fields)
        require_rate("rate", rate)
        joint, names = LogJoint(self.model, inputs), set(factors or NaturalParameters._fields)
        joint.require_faithful()
        phi, gamma, pi = (each.detach() for each in self.parameters(inputs))
        moved = natural_step(joint, NaturalParameters(phi.logit(), gamma, pi.logit()), names, rate)
        (people, contacts), stored = inputs.positions, dict(pyro.get_param_store().named_parameters())
        # The store holds the logits of phi and pi, and the log of gamma.
        new = {"phi": (contacts, moved.phi), "gamma": (people, moved.gamma.log()), "pi": (people, moved.pi)}
        for name in names:
            stored[name].data.index_copy_(0, *new[name])
