"""ELBO estimators that know each person is independent of the rest.

Pyro can't see that, since z lives in the plate of contacts. Its own estimators would charge each z with the
noise of everyone's theta.
"""

from typing import Any

import torch
from pyro.infer import Trace_ELBO, TraceEnum_ELBO
from torch import Tensor
from torch.nn.functional import softplus

from pals_pyro._errors import PalsError, require_count
from pals_pyro.guides._checks import ChecksGuide
from pals_pyro.model import Inputs
from pals_pyro.model._beta import beta_log_density
from pals_pyro.model._inputs import require_independent
from pals_pyro.model._traces import Program, draw_sites, sample_sites, score_sites


def bernoulli_kl(q_logit: Tensor, p_logit: Tensor) -> Tensor:
    return (
        q_logit.sigmoid() * (q_logit - p_logit)
        - softplus(q_logit, threshold=40)
        + softplus(p_logit, threshold=40)
    )


class SurrogateELBO(ChecksGuide, Trace_ELBO):
    """Derives the rest of Pyro's ELBO interface from `differentiable_loss`."""

    def __init__(self, num_particles: int = 2) -> None:
        num_particles = require_count("num_particles", num_particles, 2)
        super().__init__(num_particles, max_plate_nesting=1, vectorize_particles=True)

    def loss(self, model: Program, guide: Program, inputs: Inputs) -> float:
        with torch.no_grad():
            return float(self.differentiable_loss(model, guide, inputs))

    def loss_and_grads(self, model: Program, guide: Program, inputs: Inputs) -> float:
        loss = self.differentiable_loss(model, guide, inputs)
        loss.backward()
        return loss.item()


class PersonELBO(SurrogateELBO):
    """Score-function gradients for any guide of `model` in which people are independent.

    A discrete site is charged only with its own person's terms, less their mean over the other particles.
    """

    def __init__(self, num_particles: int = 32) -> None:
        super().__init__(num_particles)

    def differentiable_loss(self, model: Program, guide: Program, inputs: Inputs) -> Tensor:
        require_independent("PersonELBO", inputs)
        self._check(model, guide, inputs)
        model_trace, guide_trace = self._get_vectorized_trace(model, guide, (inputs,), {})
        gain = score = inputs.degree.new_zeros(self.num_particles, len(inputs.degree))
        tests = gain.new_zeros(())
        for name, site in sample_sites(model_trace).items():
            if name == "z_tested":
                tests = site["log_prob"].sum()
            else:
                gain = gain + _by_person(site, site["log_prob"], inputs)
        for site in sample_sites(guide_trace).values():
            if site["fn"].has_rsample:
                gain = gain - _by_person(site, site["log_prob"], inputs)
            else:  # the gradient of log q at a fixed draw has mean zero, so it is only noise
                gain = gain - _by_person(site, site["log_prob"].detach(), inputs)
                score = score + _by_person(site, site["score_parts"].score_function, inputs)
        advantage = (gain - gain.mean(0)).detach() * self.num_particles / (self.num_particles - 1)
        return -(tests + (gain + (score - score.detach()) * advantage).sum()) / self.num_particles


class MeanFieldELBO(SurrogateELBO):
    """Rao-Blackwellised gradients, for guides of `model` in which all the sites are independent.

    eta is summed out and theta is reparameterised. Each z is summed out in turn, with the others at their
    sampled values; that is cheap, because flipping a z only moves the count of each who met it by one.
    A guide whose sites depend on each other is refused: `PersonELBO` takes it.
    """

    _mean_field = True

    def __init__(self, num_particles: int = 4) -> None:
        super().__init__(num_particles)

    def differentiable_loss(self, model: Program, guide: Program, inputs: Inputs) -> Tensor:
        self._check(model, guide, inputs)
        q = draw_sites(guide, inputs, self.num_particles)
        z, theta, both = q["z"]["value"], q["theta"]["value"], inputs.degree.new_tensor([[[0.0]], [[1.0]]])
        values = {"z": z, "theta": theta, "eta": both}
        p, scale = score_sites(model, inputs, values, ("theta", "eta", "y", "z_tested")), q["theta"]["scale"]

        log_q_eta = q["eta"]["fn"].log_prob(both)
        eta_terms = (log_q_eta.exp() * (p["eta"]["log_prob"] + p["y"]["log_prob"] - scale * log_q_eta)).sum(0)
        theta_terms = (p["theta"]["log_prob"] - scale * q["theta"]["fn"].log_prob(theta)).mean(0)
        phi_logit = q["z"]["fn"].logits[0]
        z_terms = -scale * bernoulli_kl(phi_logit, p["z"]["fn"].logits)

        with torch.no_grad():
            z = inputs.by_contact(z)
            counts = (inputs.sum_by_person(z) + z.new_tensor([[[-1.0]], [[0.0]], [[1.0]]])).clamp(min=0)
            down, up = beta_log_density(*inputs.concentration(counts), theta).diff(dim=0)
            # log p(theta | z_j = 1) − log p(theta | z_j = 0)
            flip = up.mean(0)[inputs.person] + ((down - up).gather(-1, inputs.person.expand_as(z)) * z).mean(
                0
            )
        phi = inputs.by_contact(phi_logit.sigmoid())
        tests = p["z_tested"]["log_prob"].sum() if "z_tested" in p else 0.0
        return -(
            eta_terms.mean(0).sum()
            + theta_terms.sum()
            + z_terms.sum()
            + (scale * (phi - phi.detach()) * flip).sum()
            + tests
        )


class EnumeratedELBO(ChecksGuide, TraceEnum_ELBO):
    """Pyro's `TraceEnum_ELBO`, which here refuses a guide that does not match the model."""

    def _get_traces(self, model: Program, guide: Program, args: Any, kwargs: Any) -> Any:
        self._check(model, guide, *args, **kwargs)
        return super()._get_traces(model, guide, args, kwargs)


def _by_person(site: dict[str, Any], values: Tensor, inputs: Inputs) -> Tensor:
    plates = {frame.name for frame in site["cond_indep_stack"]}
    if "contacts" in plates:
        return inputs.sum_by_person(values)
    if "people" not in plates:
        raise PalsError(
            f"Sample the site {site['name']!r} inside `with inputs.people():` or `inputs.contacts():`."
        )
    return values
