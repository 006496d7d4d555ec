"""The model over the weights, with every latent state summed out."""

from typing import Any

import numpy as np
import pyro
import torch
from pyro import distributions as dist
from torch import Tensor

from pals_pyro._design.design import Design
from pals_pyro._design.layout import StandardWeights
from pals_pyro._design.prior import Prior
from pals_pyro._errors import PalsError
from pals_pyro.model._generative import observe_outcomes, observe_tests
from pals_pyro.model._inputs import Inputs


def collapsed_model(inputs: Inputs) -> Tensor:
    """Draw the weights from their prior, then y ~ Bernoulli(r σ(w0 + w·x + w_e) + (1 − r) σ(w0 + w·x)).

    The sites `w_e`, `u0`, `u`, `w0`, `w` and `rule` are the weights of standardised features, and are all
    continuous, so any of Pyro's samplers and autoguides applies. r = P(eta = 1) is in closed form. Returns y.
    """
    if inputs._tensors.design is not inputs._tensors.everyone:
        raise PalsError("collapsed_model takes the whole data set, not a minibatch.")
    priors = weight_priors(inputs._require_prior())
    inputs = inputs.with_weights(**{name: pyro.sample(name, prior) for name, prior in priors.items()})
    observe_tests(inputs)
    r = _Exposure.apply(inputs._row_logit.sigmoid(), inputs.weights.rule, inputs._tensors.design)
    unexposed, exposed = inputs.susceptibility_logit, inputs.susceptibility_logit + inputs.weights.w_e
    # Both chances are kept apart, so that neither is lost to rounding beside 1.
    infected = r * exposed.sigmoid() + (1 - r) * unexposed.sigmoid()
    spared = r * (-exposed).sigmoid() + (1 - r) * (-unexposed).sigmoid()
    with inputs.people():
        return observe_outcomes(dist.Bernoulli(logits=infected.log() - spared.log()), inputs)


def weight_priors(prior: Prior) -> dict[str, Any]:
    """The prior of each non-empty part of the weights, as Pyro distributions."""
    mean, sd = prior.layout.split(torch.tensor(prior.mean)), prior.layout.split(torch.tensor(prior.sd))
    priors: dict[str, Any] = {}
    for name, centre, scale in zip(StandardWeights._fields, mean, sd, strict=True):
        if name == "w_e" and prior.positive:
            priors[name] = dist.HalfNormal(scale)
        elif scale.numel():
            laplace = prior.l1 and name in ("u", "w")
            each = dist.Laplace(centre, scale / np.sqrt(2)) if laplace else dist.Normal(centre, scale)
            priors[name] = each.to_event(scale.dim())
    return priors


class _Exposure(torch.autograd.Function):
    """The rule's closed form for r, with its own derivatives, from p of shape (..., M)."""

    @staticmethod
    def forward(ctx: Any, p: Tensor, parameters: Tensor, design: Design) -> Tensor:
        chances = p.detach().reshape(p.shape[:-1].numel(), p.shape[-1]).numpy().copy()
        chances[:, design.tested] = design.observed[design.tested]
        ctx.shapes, ctx.tested = (p.shape, parameters.shape), design.tested
        rows = parameters.detach().reshape(len(chances), parameters.shape[-1]).numpy()
        results = [
            design.rule.linearise(q, design.network, row) for q, row in zip(chances, rows, strict=True)
        ]
        ctx.pullbacks = [pullback for _, pullback in results]
        return torch.tensor(np.stack([r for r, _ in results])).reshape(*p.shape[:-1], -1)

    @staticmethod
    def backward(ctx: Any, *by_r: Tensor) -> tuple[Tensor, Tensor, None]:
        rows = by_r[0].reshape(len(ctx.pullbacks), -1).numpy()
        pulled = [pullback(row) for pullback, row in zip(ctx.pullbacks, rows, strict=True)]
        by_p, by_parameter = (np.stack(part) for part in zip(*pulled, strict=True))
        by_p[:, ctx.tested] = 0.0
        return (
            torch.tensor(by_p).reshape(ctx.shapes[0]),
            torch.tensor(by_parameter).reshape(ctx.shapes[1]),
            None,
        )
