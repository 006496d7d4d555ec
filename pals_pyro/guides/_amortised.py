"""A neural network that gives anyone's mean-field factors in one pass."""

from functools import partial

import pyro
import torch
from pyro.infer import ELBO
from torch import Tensor

from pals_pyro.guides._base import outcome_evidence
from pals_pyro.guides._mean_field import MeanField, prior_means
from pals_pyro.guides._natural import ExactELBO
from pals_pyro.model import Inputs

_WIDTHS = (8, 32, 32, 5)


class Amortised(MeanField):
    """`MeanField`'s family, with a small network in place of parameters for each person.

    The network reads a person's outcome and own logit, and sums over their contacts' probabilities, so the order of
    the contacts can't matter. It returns how far each factor lies from its prior. Its Pyro parameters, `layer1` to
    `layer3`, don't grow with the data, and once trained they apply to any `Inputs`.
    """

    steps = 200
    learning_rate = 0.02

    def parameters(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        p, concentration, exposure = prior_means(inputs)
        evidence, total = outcome_evidence(inputs), concentration.sum(-1)
        exposure_logit, variance = exposure.logit(), p * (1 - p)
        updated = (exposure_logit + evidence).sigmoid()
        spread, skew = inputs.sum_by_person(torch.stack([variance, variance * (1 - 2 * p)]))
        summary = [exposure_logit, updated, updated - exposure, 4 * spread / total, 8 * skew / total]
        summary += [*(1 / concentration).T, total.log() / 2 - 1]
        shift, slope, first, second, exposed = _network(torch.stack(summary, -1)).T

        # One outcome moves theta by about one count, so each correction is in units of that.
        unit = (1 / concentration).sum(-1)
        shift, slope = (torch.stack([shift, slope]) * unit).index_select(-1, inputs.person)
        phi = (inputs.contact_logit + shift + slope * (2 * p - 1)).sigmoid()
        pi = (exposure_logit + evidence + exposed * unit).sigmoid()
        counts = torch.stack(inputs.concentration(inputs.sum_by_person(phi)), -1)
        extra = torch.stack([pi + first, 1 - pi + second], -1)
        return phi, counts * (extra / (counts + 1)).exp(), pi

    def elbo(self) -> ELBO:
        return ExactELBO()


def _network(values: Tensor) -> Tensor:
    """The last row of each layer is its bias. The last layer starts at 0, which leaves the factors near the prior."""
    for k in range(1, len(_WIDTHS)):
        last = k == len(_WIDTHS) - 1
        layer = pyro.param(
            f"layer{k}", partial(_start, values, _WIDTHS[k - 1], _WIDTHS[k], 0.0 if last else 1.0)
        )
        values = values @ layer[:-1] + layer[-1]
        values = values if last else values.tanh()
    return values


def _start(like: Tensor, rows: int, columns: int, scale: float) -> Tensor:
    return like.new_empty(rows + 1, columns).normal_() * scale / rows**0.5
