"""The paper's q(z | phi) q(theta | gamma) q(eta | pi), trained by SVI. It ends where CAVI does."""

import pyro
import torch
from pyro.distributions import Bernoulli, Beta, constraints
from pyro.infer import SVI

import pals_pyro as pals
from pals_pyro.guides import MeanFieldELBO
from pals_pyro.model import Inputs, model


def guide(inputs: Inputs) -> None:
    half = torch.full_like(inputs.degree, 0.5)
    phi = pyro.param("phi", inputs.contact_logit.sigmoid(), constraints.unit_interval)
    gamma = pyro.param(
        "gamma", torch.stack(inputs.concentration(half * inputs.degree), -1), constraints.positive
    )
    pi = pyro.param("pi", half, constraints.unit_interval)
    with inputs.contacts():
        pyro.sample("z", Bernoulli(phi))
    with inputs.people():
        pyro.sample("theta", Beta(gamma[:, 0], gamma[:, 1]))
        pyro.sample("eta", Bernoulli(pi))


def main() -> float:
    pyro.set_rng_seed(0)
    simulation = pals.simulate(50)
    inputs = pals.PALS().to_pyro(simulation.data, simulation.weights)
    # Trace_ELBO is valid here too, but its gradients are far noisier.
    svi = SVI(
        model, guide, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.995}), MeanFieldELBO(num_particles=16)
    )
    for step in range(500):
        elbo = -svi.step(inputs)
        if step % 100 == 0:
            print(f"step {step:3}  ELBO {elbo:.2f}")

    cavi = pals.PALS().infer(simulation.data, simulation.weights, "cavi", expectation="exact")
    gap = abs(pyro.param("pi").detach().numpy() - cavi.exposed).mean()
    print(f"CAVI's ELBO is {cavi.objective:.2f}. Its pi differs by {gap:.4f} on average.")
    return gap


if __name__ == "__main__":
    main()
