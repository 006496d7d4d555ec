"""Hidden carriage as a Pyro program."""

import pyro
import torch
from pyro.distributions import Bernoulli

from pals_pyro.model._path_inputs import PathInputs


def carriage_model(inputs: PathInputs) -> torch.Tensor:
    """Everyone's path, one period at a time, and then their tests. Returns z for each cell, shape (C,).

    The site `z_t` holds the states of the people who have a cell in period t, and `results` all the tests. People who
    infect each other are not independent, so they are one event and no plate.
    """
    carrying, path = inputs.nobody, []
    for period in inputs.periods:
        people, before = period.people, carrying[..., period.people]
        # 1. On entry a person carries with chance σ(u0 + u·x_i). After time away, their old state may have lasted.
        kept = inputs.kept(period)
        on_entry = kept * before + (1 - kept) * inputs.entry[people]
        # 2. In the period before, they felt hazard_i = exp(w·x_i) · (α_t + Σ_j β_ij · z_j)
        hazard = inputs.susceptibility[people] * (
            inputs.outside(period) + inputs.from_carriers(period, carrying)
        )
        # 3. They caught it with chance 1 − exp(−hazard_i); or if they had it, cleared it with chance 1 / duration.
        while_present = before * inputs.lasts + (1 - before) * -torch.expm1(-hazard)
        z = pyro.sample(
            period.site, Bernoulli(torch.where(period.was_present, while_present, on_entry)).to_event(1)
        )
        carrying = period.updated(carrying, z)
        path.append(z)
    z = inputs.by_cell(path)
    # 4. A test is positive with its kind's sensitivity while carrying, and otherwise with 1 − its specificity.
    positive = torch.where(z[..., inputs.tested] == 1, inputs.sensitivity, inputs.false_positive)
    pyro.sample("results", Bernoulli(positive).to_event(1), obs=inputs.results)
    return z
