"""A guide with no hand derivation in it."""

from typing import Any

import torch
from pyro import poutine
from pyro.distributions.util import detach
from pyro.infer import ELBO, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoNormal, init_to_value
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import get_plates
from torch import Tensor

from pals_pyro.guides._base import Guide, average_over_draws, spreader_marginals
from pals_pyro.guides._mean_field import prior_means
from pals_pyro.model import Inputs, count_model
from pals_pyro.model._traces import draw_sites, score_sites


class _MirroredDraws(Messenger):
    """Takes most of the noise out of the gradient near the optimum, and adds no bias.

    Particles come in pairs, on opposite sides of the Normal's mean. And log q is differentiated through the draw
    alone, since the rest of its gradient has mean zero (Roeder, Wu and Duvenaud, 2017).
    """

    def _pyro_sample(self, message: Any) -> None:
        plates = {frame.name: frame.size for frame in get_plates()}
        particles = plates.pop("num_particles_vectorized", 0)  # the ELBO's own plate
        if message["name"] == "theta_unconstrained" and particles and set(plates) == {"people"}:
            draws = message["fn"].rsample([(particles + 1) // 2])
            message["value"] = torch.cat([draws, 2 * message["fn"].mean - draws])[:particles]
            message["fn"] = detach(message["fn"])


class Auto(Guide):
    """Pyro's `AutoNormal` for theta. Pyro sums the count and eta out of the model, given theta."""

    steps = 110
    minibatches = False  # an autoguide sizes its parameters by the first batch that it sees

    def __init__(self) -> None:
        self._theta: AutoNormal | None = None

    def __call__(self, inputs: Inputs) -> None:
        if self._theta is None:
            start = init_to_value(values={"theta": prior_means(inputs)[2].detach()})
            self._theta = AutoNormal(
                poutine.block(count_model, expose=["theta"]), init_loc_fn=start, init_scale=0.5
            )
            with poutine.block():  # set up outside the plate of particles
                self._theta(inputs)
        with _MirroredDraws():
            self._theta(inputs)

    def model(self, inputs: Inputs) -> Tensor:
        return config_enumerate(count_model)(inputs)

    def elbo(self) -> ELBO:
        return TraceEnum_ELBO(num_particles=2, max_plate_nesting=1, vectorize_particles=True)

    def marginals(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        every = {
            "count": torch.arange(inputs.count_logits.shape[-1], device=inputs.degree.device)[:, None, None],
            "eta": inputs.degree.new_tensor([0.0, 1.0])[:, None, None],
        }

        def conditionals(size: int) -> list[Tensor]:
            names = ("count", "theta", "eta", "y")
            values = every | {"theta": draw_sites(self, inputs, size)["theta"]["value"]}
            sites = score_sites(count_model, inputs, values, names)
            count, theta, eta, y = (sites[name]["log_prob"] for name in names)
            return [(count + theta).softmax(0).mean(1).T, (eta + y).softmax(0)[1].mean(0)]

        count_probabilities, pi = average_over_draws(conditionals, inputs.count_logits.numel())
        return spreader_marginals(inputs, count_probabilities), pi
