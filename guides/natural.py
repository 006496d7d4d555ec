"""Natural gradients: the ELBO's gradient times each factor's inverse Fisher information. Twenty steps reach CAVI."""

import pyro
import torch

import pals_pyro as pals
from pals_pyro.guides import Enumerated
from pals_pyro.model import Inputs

RATE = 0.7  # 1 on a single factor is CAVI's update; 1 on all of them at once oscillates


def step(guide: Enumerated, inputs: Inputs) -> float:
    elbo = -guide.elbo().differentiable_loss(guide.model, guide, inputs)
    phi, gamma, pi = (pyro.param(name) for name in ("phi", "gamma", "pi"))
    # Pyro keeps the logits of phi and pi, which are their natural parameters, and the log of gamma.
    by_phi, by_log_gamma, by_pi = torch.autograd.grad(
        elbo, [each.unconstrained() for each in (phi, gamma, pi)]
    )
    with torch.no_grad():
        phi.unconstrained().add_(RATE * by_phi / (phi * (1 - phi)))
        pi.unconstrained().add_(RATE * by_pi / (pi * (1 - pi)))
        fisher = gamma.polygamma(1).diag_embed() - gamma.sum(-1).polygamma(1)[:, None, None]
        direction = torch.linalg.solve(fisher, (by_log_gamma / gamma)[..., None])[..., 0]
        gamma.unconstrained().copy_((gamma + RATE * direction).log())
    return elbo.item()


def main() -> float:
    simulation = pals.simulate(50)
    inputs, guide = pals.PALS().to_pyro(simulation.data, simulation.weights), Enumerated()
    for k in range(20):
        elbo = step(guide, inputs)
        if k % 4 == 0:
            print(f"step {k:2}  ELBO {elbo:.4f}")

    cavi = pals.PALS().infer(simulation.data, simulation.weights, "cavi", expectation="exact")
    gap = abs(pyro.param("pi").detach().numpy() - cavi.exposed).mean()
    print(f"CAVI's ELBO is {cavi.objective:.4f}. Its pi differs by {gap:.0e} on average.")
    return gap


if __name__ == "__main__":
    main()
