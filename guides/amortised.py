"""One small network gives anyone's phi, gamma and pi. It trains on minibatches, and then meets new people."""

import pyro
import torch
from pyro.infer import SVI

import pals_pyro as pals
from pals_pyro.guides import MeanField, Natural
from pals_pyro.model import Inputs


class Network(MeanField):
    """The paper's q, with `parameters` worked out from the data. `pals_pyro.guides.Amortised` is a finer one."""

    def __init__(self) -> None:
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(4, 32), torch.nn.Tanh(), torch.nn.Linear(32, 5)
        ).double()

    def parameters(self, inputs: Inputs) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        # Contacts enter through a sum, so their order can't matter.
        first, second = inputs.concentration(inputs.sum_by_person(inputs.contact_logit.sigmoid()))
        summary = torch.stack(
            [2 * inputs.outcome - 1, inputs.susceptibility_logit, first.log(), second.log()], -1
        )
        output = pyro.module("network", self.layers)(summary)
        shift, slope = output[inputs.person, 0] / 2, output[inputs.person, 4] / 4
        phi = (shift + (1 + slope) * inputs.contact_logit).sigmoid()
        gamma = torch.stack([first, second], -1) * (output[:, 1:3] / 4).exp()
        return phi, gamma, ((first / second).log() + 3 * output[:, 3]).sigmoid()


def main() -> float:
    pyro.set_rng_seed(0)
    old, new = pals.simulate(2_000), pals.simulate(500, seed=1)
    inputs, guide = pals.PALS().to_pyro(old.data, old.weights), Network()
    elbo = Natural().elbo()  # exact, for any guide in the mean-field family
    svi = SVI(guide.model, guide, pyro.optim.ClippedAdam({"lr": 0.05, "lrd": 0.993}), elbo)
    for step in range(400):
        loss = svi.step(inputs.minibatch(torch.randperm(inputs.n_people)[:128]))
        if step % 100 == 0:
            print(f"step {step:3}  ELBO a person {-loss / inputs.n_people:.3f}")

    cavi = pals.PALS().infer(new.data, old.weights, "cavi", expectation="exact")
    gap = (cavi.objective + svi.evaluate_loss(pals.PALS().to_pyro(new.data, old.weights))) / new.data.n_people
    print(f"On new people, one pass ends {gap:.4f} nats a person below CAVI.")
    return gap


if __name__ == "__main__":
    main()
