"""Change the model: a neural network in place of the spreader regression, on data that a line can't separate."""

import numpy as np
import pyro
import torch
from pyro.infer import SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_mean

import pals_pyro as pals
from pals_pyro.model import Inputs, collapsed_model


def main() -> float:
    pyro.set_rng_seed(0)
    assumed = pals.PALS("any")
    # People spread when x is far from 0, on either side. The simulator is given x², and the model only x.
    rng = np.random.default_rng(0)
    x, contacts = rng.normal(size=(4_000, 1)), pals.simulate(4_000, contacts=2).data.contacts
    truth = assumed.to_pyro(pals.ContactData.from_arrays(x**2, contacts), pals.Weights(-3, [3], -3, [0], 6))
    data = pals.ContactData.from_arrays(x, contacts, pals.model.model(truth.without_outcomes()).numpy())
    inputs = assumed.to_pyro(data).to(dtype=torch.float32)

    network = torch.nn.Sequential(torch.nn.Linear(1, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))

    def with_network(inputs: Inputs) -> Inputs:
        return inputs.with_logits(spreader=pyro.module("spreader", network)(inputs.spreader_features)[:, 0])

    def model(inputs: Inputs) -> None:
        collapsed_model(with_network(inputs))

    svi = SVI(
        model, AutoDelta(model, init_to_mean), pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.995}), Trace_ELBO()
    )
    for _ in range(400):
        svi.step(inputs)

    line, net = (
        (each.contact_logit.sigmoid() - truth.contact_logit.sigmoid()).abs().mean().item()
        for each in (inputs, with_network(inputs))
    )
    print(f"Mean error in P(spreads): {line:.3f} by the regression, {net:.3f} by the network.")
    return net


if __name__ == "__main__":
    main()
