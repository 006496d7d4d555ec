"""The paper's q with nothing sampled: Pyro enumerates eta and the count of spreading contacts."""

import pyro
import torch
from pyro.distributions import Bernoulli, Categorical, constraints
from pyro.infer import SVI, TraceEnum_ELBO
from torch.distributions import kl_divergence

import pals_pyro as pals
from pals_pyro.guides import sample_theta_by_quadrature
from pals_pyro.model import Inputs, count_model


def guide(inputs: Inputs) -> None:
    half = torch.full_like(inputs.degree, 0.5)
    phi = pyro.param("phi", inputs.contact_logit.sigmoid(), constraints.unit_interval)
    gamma = pyro.param(
        "gamma", torch.stack(inputs.concentration(half * inputs.degree), -1), constraints.positive
    )
    pi = pyro.param("pi", half, constraints.unit_interval)
    count = Categorical(logits=inputs.log_count_distribution(phi))
    # The count does not say which contacts spread, so its KL divergence misses part of that of z.
    whole = inputs.sum_by_person(kl_divergence(Bernoulli(phi), Bernoulli(logits=inputs.contact_logit)))
    missed = whole - kl_divergence(count, Categorical(logits=inputs.count_logits))
    with inputs.people():
        pyro.sample("count", count, infer={"enumerate": "parallel"})
        pyro.factor("z_given_count", missed, has_rsample=True)
        sample_theta_by_quadrature(gamma[:, 0], gamma[:, 1])
        pyro.sample("eta", Bernoulli(pi), infer={"enumerate": "parallel"})


def main() -> float:
    simulation = pals.simulate(50)
    inputs = pals.PALS().to_pyro(simulation.data, simulation.weights)
    # The gradient is exact, so each parameter's step can grow until its gradient changes sign.
    optimiser = pyro.optim.Rprop({"lr": 0.1, "step_sizes": (1e-9, 1.0)})
    svi = SVI(count_model, guide, optimiser, TraceEnum_ELBO(max_plate_nesting=1))
    for step in range(120):
        elbo = -svi.step(inputs)
        if step % 20 == 0:
            print(f"step {step:3}  ELBO {elbo:.4f}")

    cavi = pals.PALS().infer(simulation.data, simulation.weights, "cavi", expectation="exact")
    gap = abs(pyro.param("pi").detach().numpy() - cavi.exposed).mean()
    print(f"CAVI's ELBO is {cavi.objective:.4f}. Its pi differs by {gap:.0e} on average.")
    return gap


if __name__ == "__main__":
    main()
