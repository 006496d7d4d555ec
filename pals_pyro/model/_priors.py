"""The prior on the weights, as Pyro distributions."""

import math
from typing import Any

from pyro import distributions as dist
from torch import Tensor

from pals_pyro._design.prior import Prior
from pals_pyro._design.tensor_network import converter


def weight_priors(prior: Prior, like: Tensor) -> dict[str, Any]:
    """The prior of each non-empty part of the weights, with the device and dtype of `like`."""
    convert, priors = converter(like), dict[str, Any]()
    means, sds = map(prior.packing.split, (prior.mean, prior.sd))
    for name, mean, sd in zip(means._fields, means, sds, strict=True):
        centre, scale = convert(mean), convert(sd)
        if name == "w_e" and prior.positive:
            priors[name] = dist.HalfNormal(scale)
        elif sd.size:
            laplace = prior.l1 and name in ("u", "w")
            each = dist.Laplace(centre, scale / math.sqrt(2)) if laplace else dist.Normal(centre, scale)
            priors[name] = each.to_event(sd.ndim)
    return priors
