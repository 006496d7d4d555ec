"""The Pyro programs against brute force, using only Pyro's ordinary tools."""

import numpy as np
import pyro
import pytest
import torch
from cases import RULES, brute_force, small_case, spreader_chance, training_parts
from posteriors import target_around
from pyro import poutine

import pals_pyro as pals
from pals_pyro._likelihood import likelihood_of
from pals_pyro.model import collapsed_model, count_model, model

DRAWS = 40_000
TOLERANCE = 5 * 0.5 / np.sqrt(DRAWS)  # five standard errors of any mean of values from 0 to 1


def forward(program, inputs):
    pyro.set_rng_seed(0)
    trace = poutine.trace(pyro.plate("draws", DRAWS, dim=-2)(program)).get_trace(inputs.without_outcomes())
    return {name: site["value"] for name, site in trace.nodes.items() if site["type"] == "sample"}


@pytest.mark.parametrize(("rule", "program"), [*((rule, model) for rule in RULES), ("beta", count_model)])
def test_forward_samples_agree_with_the_marginals(rule, program):
    data, weights = small_case(1, time=True, rule=rule)
    assumed = pals.PALS(rule, **({"pseudo_counts": (2, 0.5)} if rule == "beta" else {}))
    _, exposed, _, risk = brute_force(data.hide(outcomes=np.ones(8, bool)), weights, assumed)
    draws = forward(program, assumed.to_pyro(data, weights))
    for site, expected in (("theta", exposed), ("eta", exposed), ("y", risk)):
        np.testing.assert_allclose(draws[site].mean(0), expected, atol=TOLERANCE)
    if program is model:
        rows = data.contacts.indices[np.isnan(data.observed_spreader[data.contacts.indices])]
        np.testing.assert_allclose(draws["z"].mean(0), spreader_chance(data, weights)[rows], atol=TOLERANCE)


def test_conditioning_on_z_sets_the_beta_of_theta():
    data, weights = small_case(2, tested=0)
    inputs = pals.PALS().to_pyro(data, weights)
    everyone_spreads = poutine.condition(model, {"z": torch.ones(data.n_contacts, dtype=torch.float64)})
    theta = poutine.trace(everyone_spreads).get_trace(inputs).nodes["theta"]["fn"]
    assert theta.concentration1.tolist() == (1 + np.diff(data.contacts.indptr)).tolist()
    assert theta.concentration0.tolist() == [1] * data.n_people


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("penalty", ["l2", "l1"])
def test_the_collapsed_model_the_exact_objective_and_the_target_of_nuts_are_one_density(rule, penalty):
    assumed = pals.PALS(rule, penalty=penalty, spreader_scale=0.7, susceptibility_scale=1.3)
    data, weights = small_case(4, people=20, time=True, rule=rule)
    design, mode, prior = training_parts(assumed, data, weights)
    inputs, target = assumed.to_pyro(data, weights), target_around(design, prior, mode)
    offsets = []
    for point in np.random.default_rng(0).normal(size=(3, len(mode))):
        vector = torch.tensor(target.vector(point), requires_grad=True)
        sites = {name: part for name, part in design.packing.split(vector)._asdict().items() if part.numel()}
        density = poutine.trace(poutine.condition(collapsed_model, sites)).get_trace(inputs).log_prob_sum()
        density.backward()
        at = vector.detach().numpy()
        value, gradient = likelihood_of(design).evidence(at)
        np.testing.assert_allclose(vector.grad, gradient - prior.penalty_gradient(at), atol=1e-9)

        steps = 1e-5 * np.eye(len(point))
        jacobian = np.array([target.vector(point + h) - target.vector(point - h) for h in steps]) / 2e-5
        numerical = [
            (target.log_density(point - h)[0] - target.log_density(point + h)[0]) / 2e-5 for h in steps
        ]
        potential, slope = (-each for each in target.log_density(point))
        np.testing.assert_allclose(slope, numerical, atol=1e-6)
        in_pyro = density.item()
        offsets.append(
            [in_pyro - value + prior.penalty(at), in_pyro + np.linalg.slogdet(jacobian)[1] + potential]
        )
    assert np.ptp(offsets, axis=0).max() < 1e-7


def test_enumerating_z_is_refused_rather_than_silently_wrong():
    inputs = pals.PALS().to_pyro(*small_case(0))
    with pytest.raises(pals.PalsError, match="count_model"):
        poutine.enum(pyro.infer.config_enumerate(model), first_available_dim=-2)(inputs)


def test_plain_enumeration_refuses_many_contacts():
    with pytest.raises(pals.PalsError, match="at most 16"):
        pals.PALS().infer(*small_case(0, most=17, tested=0), "enumeration")
