"""No derivation at all: AutoNormal fits theta, and Pyro sums the count and eta out of the model."""

import pyro
import torch
from pyro import poutine
from pyro.infer import SVI, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoNormal, init_to_value

import pals_pyro as pals
from pals_pyro.model import count_model


def main() -> float:
    pyro.set_rng_seed(0)
    simulation = pals.simulate(50)
    inputs = pals.PALS().to_pyro(simulation.data, simulation.weights)
    start = init_to_value(values={"theta": torch.full_like(inputs.degree, 0.5)})
    guide = AutoNormal(poutine.block(count_model, expose=["theta"]), init_loc_fn=start, init_scale=0.5)
    guide(inputs)  # set up outside the plate of particles
    model = config_enumerate(count_model)
    elbo = TraceEnum_ELBO(num_particles=16, max_plate_nesting=1, vectorize_particles=True)
    svi = SVI(model, guide, pyro.optim.ClippedAdam({"lr": 0.1, "lrd": 0.99}), elbo)
    for step in range(300):
        loss = svi.step(inputs)
        if step % 50 == 0:
            print(f"step {step:3}  ELBO {-loss:.2f}")

    exact = pals.PALS().infer(simulation.data, simulation.weights)
    gaps = exact.objective + torch.tensor([svi.evaluate_loss(inputs) for _ in range(20)])
    gap = gaps.mean().item()
    print(f"The log evidence is {exact.objective:.2f}, and the ELBO is {gap:.2f} nats below it.")
    if gap < -3 * gaps.std() / len(gaps) ** 0.5:
        print("ERROR: an ELBO can't lie above the evidence. Check the guide.")
    return gap / inputs.n_people


if __name__ == "__main__":
    main()
