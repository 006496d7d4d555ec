"""Copy this file to write a guide of your own, and to set it beside the others.

A guide takes `Inputs`, and samples `z` in the plate of contacts and `theta` and `eta` in the plate of people.
Keep people independent of each other, and index parameters by what the plates yield: then minibatches work too.
"""

import pyro
import torch
from pyro.distributions import Bernoulli, Beta

import pals_pyro as pals
from pals_pyro.model import Inputs


def my_guide(inputs: Inputs) -> None:
    """This example draws eta first, leaves z at its prior, and lets theta follow both."""
    logit = pyro.param("logit", lambda: torch.zeros(inputs.n_people, dtype=torch.float64))
    with inputs.contacts():
        z = pyro.sample("z", Bernoulli(logits=inputs.contact_logit))
    with inputs.people() as people:
        eta = pyro.sample("eta", Bernoulli(logits=logit[people]))
        first, second = inputs.concentration(inputs.sum_by_person(z))
        pyro.sample("theta", Beta(first + eta, second + 1 - eta))


def main() -> float:
    simulation = pals.simulate(50)
    result = pals.compare(simulation.data, simulation.weights, guides=[my_guide], learn=False)
    print(result)
    return result.table["kl"]["my_guide"] / result.table["kl"]["cavi_exact"]


if __name__ == "__main__":
    main()
