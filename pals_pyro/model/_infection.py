"""Silent infections as a Pyro program."""

import pyro
import torch
from pyro.distributions import Bernoulli

from pals_pyro.model._infection_inputs import InfectionInputs


def infection_model(inputs: InfectionInputs) -> torch.Tensor:
    """Who is infected in each period, and then their onsets and tests. Returns each person's period s, or inf.

    The site `z_t` says which of the people who have a cell in period t were infected before it.
    """
    s = inputs.nobody + torch.inf
    for period in inputs.periods:
        people, t = period.people, period.number - 1
        # 1. Someone who was infected in period s_j is infectious by a_j = exp(u·x_j) · g(t − s_j).
        a = inputs.infectivity * inputs.profile(t - s)
        # 2. Each person feels hazard_i = exp(w·x_i) · (α_t + Σ_j β_ij · a_j)
        hazard = inputs.susceptibility[people] * (inputs.outside(period) + inputs.from_carriers(period, a))
        # 3. They catch it with chance 1 − exp(−hazard_i), and only once.
        before = s[..., people].isfinite()
        z = pyro.sample(period.site, Bernoulli(torch.where(before, 1.0, -torch.expm1(-hazard))).to_event(1))
        s = period.updated(s, torch.where((z == 1) & ~before, t, s[..., people]))
    # 4. A share fall ill, an incubation after s. The list has those who were being followed then, once reported.
    listed, on_the_day = inputs.on_record(s)
    pyro.sample(
        "ill", Bernoulli(inputs.share_with_onset * listed).mask(inputs.known).to_event(1), obs=inputs.ill
    )
    pyro.factor("onsets", torch.where(inputs.dated, on_the_day / listed.clamp(min=1e-300), 1.0).log().sum(-1))
    # 5. A test is positive with its kind's sensitivity at the profile's peak, and with 1 − its specificity without it.
    level = inputs.profile(inputs.test_period - s[..., inputs.test_person])
    positive = level * inputs.sensitivity + (1 - level) * inputs.false_positive
    pyro.sample("results", Bernoulli(positive).to_event(1), obs=inputs.results)
    return s
