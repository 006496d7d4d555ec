"""The mean-field ELBO from the log densities of the traced Pyro model and guide, with no derivation in it.

The discrete sites are enumerated, and theta is integrated by quadrature.
"""

from collections.abc import Iterator
from typing import Any

import torch
from pyro import poutine
from torch import Tensor

from pals_pyro import _budgets as budgets
from pals_pyro._errors import PalsError
from pals_pyro.guides import MeanField
from pals_pyro.model import Inputs, model
from pals_pyro.model._traces import score_sites

_STEP, _REACH = 0.125, 4.5  # of the trapezoid rule in t, where logit theta = centre + spread · sinh t
_LARGEST_LOGIT = 36.0  # past this, 1 − theta is lost to rounding
_MOST_LOST_MASS = 1e-9


def elbo_parts(inputs: Inputs, apart: Inputs, parameters: dict[str, Tensor]) -> Iterator[Tensor]:
    """Pieces that sum to the ELBO of `MeanField` at `parameters`. Each can be differentiated on its own.

    `apart` is `inputs` with a state for each contact. A person's own terms can't tell whether their contacts' states
    are shared with others, so they come from it, a few people at a time.
    """
    yield _state_terms(inputs, parameters)
    parameters = parameters | {"phi": inputs.by_contact(parameters["phi"])}
    counts = inputs.person.bincount(minlength=inputs.n_people)
    order, start = counts.argsort(descending=True), 0
    while start < len(order):
        width = int(counts[order[start]]) + 1
        similar = int((counts[order[start:]] >= width // 2).sum())
        size = min(similar, max(budgets.BATCH_CELLS // (width * (width + int(2 * _REACH / _STEP))), 1))
        yield _person_terms(apart.minibatch(order[start : start + size]), parameters)
        start += size


def _guide(inputs: Inputs, parameters: dict[str, Tensor]) -> dict[str, Any]:
    return poutine.trace(poutine.substitute(MeanField(), parameters)).get_trace(inputs).nodes


def _state_terms(inputs: Inputs, parameters: dict[str, Tensor]) -> Tensor:
    """E log p(z) − E log q(z), and the tests' own term."""
    q_z, both = _guide(inputs, parameters)["z"]["fn"], inputs.degree.new_tensor([[0.0], [1.0]])
    sites = score_sites(model, inputs, {"z": both.expand(2, len(q_z.probs))}, ("z", "z_tested"))
    log_q = q_z.log_prob(both)
    total = (log_q.exp() * (sites["z"]["log_prob"] - log_q)).sum()
    return total + sites["z_tested"]["log_prob"].sum() if "z_tested" in sites else total


def _person_terms(batch: Inputs, parameters: dict[str, Tensor]) -> Tensor:
    q = _guide(batch, parameters)
    q_z, q_theta, q_eta = (q[name]["fn"] for name in ("z", "theta", "eta"))
    both = batch.degree.new_tensor([[0.0], [1.0]])
    theta, q_node = _quadrature(q_theta)  # each (nodes, N)
    q_count = batch.log_count_distribution(q_z.probs).exp().T  # (counts, N)

    # theta depends on z through the count alone, so one z stands for each count: the first so many spread.
    slot = torch.arange(len(batch.person)) - torch.searchsorted(batch.person, batch.person)
    z = (
        slot < torch.arange(len(q_count))[:, None]
    ).double()  # (counts, E): none in the first, all in the last
    values = {"z": z, "theta": theta[:, None], "eta": both[:, None, None]}
    sites = score_sites(model, batch, values, ("theta", "eta", "y"))
    p = {name: sites[name]["unscaled_log_prob"] for name in ("theta", "eta", "y")}

    log_q_eta = q_eta.log_prob(both)
    log_p_eta = (q_node * p["eta"][:, :, 0]).sum(1)
    log_p_y = p["y"][:, 0, 0] * sites["y"]["mask"]
    of_theta = (q_node * ((q_count * p["theta"]).sum(1) - q_theta.log_prob(theta))).sum()
    return of_theta + (log_q_eta.exp() * (log_p_eta + log_p_y - log_q_eta)).sum()


def _quadrature(beta: torch.distributions.Beta) -> tuple[Tensor, Tensor]:
    """Fixed values of theta, and their weights under `beta`, through which its gradient flows."""
    first, second = beta.concentration1.detach(), beta.concentration0.detach()
    t = torch.arange(-_REACH, _REACH + _STEP / 2, _STEP, dtype=torch.float64)[:, None]
    spread = (1 / first + 1 / second).sqrt()
    logit = (first / second).log() + spread * t.sinh()
    theta = logit.clamp(-_LARGEST_LOGIT, _LARGEST_LOGIT).sigmoid()
    width = _STEP * spread * t.cosh() * theta * (1 - theta) * (logit.abs() < _LARGEST_LOGIT)
    weight = beta.log_prob(theta).exp() * width
    if (lost := float((weight.detach().sum(0) - 1).abs().max())) > _MOST_LOST_MASS:
        raise PalsError(
            f"Quadrature misses {lost:.0e} of some q(theta), which lies closer to 0 or 1 than floats can tell. "
            "Check the updates with pseudo_counts of 0.7 or more."
        )
    return theta, weight / weight.sum(0)
