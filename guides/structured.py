"""q(eta) q(count | eta) q(theta | count, eta). It keeps what mean field drops, and reaches the evidence."""

import pyro
import torch
from pyro.distributions import Bernoulli, Categorical, Delta, constraints
from pyro.infer import SVI, TraceEnum_ELBO

import pals_pyro as pals
from pals_pyro.guides import sample_theta_by_quadrature
from pals_pyro.model import Inputs, count_model


def guide(inputs: Inputs) -> None:
    pi = pyro.param("pi", torch.full_like(inputs.degree, 0.5), constraints.unit_interval)
    tilt = pyro.param("tilt", inputs.count_logits.new_zeros(2, *inputs.count_logits.shape))  # one per eta
    extra = pyro.param("extra", pi.new_full((2, 2), 0.5), constraints.positive)  # pseudo-counts, per eta
    with inputs.people() as people:
        # Pyro can't enumerate eta itself ahead of theta, which is its parent in the model.
        exposed = pyro.sample("exposed", Bernoulli(pi), infer={"enumerate": "parallel", "is_auxiliary": True})
        eta = pyro.sample("eta", Delta(exposed)).long()
        given_eta = Categorical(logits=inputs.count_logits + tilt[eta, people])
        count = pyro.sample("count", given_eta, infer={"enumerate": "parallel"})
        first, second = inputs.concentration(count)
        sample_theta_by_quadrature(first + extra[eta, 0], second + extra[eta, 1])


def main() -> float:
    simulation = pals.simulate(50)
    inputs = pals.PALS().to_pyro(simulation.data, simulation.weights)
    optimiser = pyro.optim.Rprop({"lr": 0.1, "step_sizes": (1e-9, 1.0)})
    svi = SVI(count_model, guide, optimiser, TraceEnum_ELBO(max_plate_nesting=1))
    for step in range(60):
        elbo = -svi.step(inputs)
        if step % 10 == 0:
            print(f"step {step:3}  ELBO {elbo:.4f}")

    exact = pals.PALS().infer(simulation.data, simulation.weights)
    gap = abs(pyro.param("pi").detach().numpy() - exact.exposed).mean()
    print(f"The log evidence is {exact.objective:.4f}. The exact pi differs by {gap:.0e} on average.")
    if elbo > exact.objective + 1e-6:
        print("ERROR: an ELBO can't lie above the evidence. Check the guide.")
    print(f"Learnt extra pseudo-counts, for eta = 0 and 1:\n{pyro.param('extra').detach().numpy().round(2)}")
    return gap


if __name__ == "__main__":
    main()
