"""Natural gradients against CAVI, and against the Fisher information written out."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from cases import small_case
from hypothesis import given
from hypothesis import strategies as st
from pyro.distributions import Bernoulli, Beta
from scipy.special import logit, polygamma

import pals_pyro as pals
from pals_pyro import cavi
from pals_pyro._results.fit import record_of
from pals_pyro.guides import Enumerated, Natural

pytestmark = pytest.mark.usefixtures("empty_store")
MODEL = pals.PALS(spreader_scale=0.5, susceptibility_scale=0.5, exposure_scale=1.0)
seeds, pseudo_counts = st.integers(0, 10**6), st.sampled_from([(1, 1), (0.2, 0.2), (3, 0.7)])


def anywhere(model, seed):
    """Inputs, a CAVI state at a random q, and the untested contacts; and the same q in Pyro's store."""
    data, weights = small_case(seed, unknown=0)
    inputs, state, rng = (
        model.to_pyro(data, weights),
        model.to_cavi(data, weights),
        np.random.default_rng(seed),
    )
    untested = np.isnan(data.observed_spreader[data.contacts.indices])
    phi = np.where(untested, rng.random(len(untested)), state.phi)
    state = replace(state, phi=phi, gamma=rng.uniform(1, 5, (8, 2)), pi=rng.random(8))
    pyro.clear_param_store()
    Natural()(inputs)
    store = pyro.get_param_store()
    store["phi"], store["gamma"], store["pi"] = map(torch.tensor, (phi[untested], state.gamma, state.pi))
    return inputs, state, untested


def stored(name):
    return pyro.param(name).detach().numpy()


@given(seed=seeds, counts=pseudo_counts)
def test_a_step_of_1_on_each_factor_is_cavis_update(seed, counts):
    inputs, state, untested = anywhere(pals.PALS(pseudo_counts=counts), seed)
    for name, update in (("pi", cavi.update_pi), ("gamma", cavi.update_gamma)):
        Natural().step(inputs, name)
        state = update(state)
        np.testing.assert_allclose(stored(name), getattr(state, name), atol=1e-8, rtol=0)

    # CAVI moves each person's contacts in turn. So keep the step for first contacts, then for second ones.
    slot = torch.arange(len(inputs.person)) - torch.searchsorted(inputs.person, inputs.person)
    for k in slot.unique():
        before = pyro.param("phi").detach()
        Natural().step(inputs, "phi")
        pyro.get_param_store()["phi"] = pyro.param("phi").detach().where(slot == k, before)
    np.testing.assert_allclose(
        stored("phi"), cavi.update_phi(state, "exact").phi[untested], atol=1e-8, rtol=0
    )


def test_a_step_is_the_inverse_fisher_information_times_the_enumerated_gradient():
    inputs, state, untested = anywhere(MODEL, 0)
    phi, gamma, pi = state.phi[untested], state.gamma, state.pi
    loss = Enumerated().elbo().differentiable_loss(Enumerated().model, Enumerated(), inputs)
    leaves = [pyro.param(name).unconstrained() for name in ("phi", "gamma", "pi")]
    by_phi, by_log_gamma, by_pi = (-each.numpy() for each in torch.autograd.grad(loss, leaves))
    fisher = np.eye(2) * polygamma(1, gamma)[:, None] - polygamma(1, gamma.sum(1))[:, None, None]
    Natural().step(inputs, rate=0.3)
    np.testing.assert_allclose(logit(stored("phi")), logit(phi) + 0.3 * by_phi / (phi * (1 - phi)), atol=1e-8)
    np.testing.assert_allclose(logit(stored("pi")), logit(pi) + 0.3 * by_pi / (pi * (1 - pi)), atol=1e-8)
    direction = np.linalg.solve(fisher, (by_log_gamma / gamma)[..., None])[..., 0]
    np.testing.assert_allclose(stored("gamma"), gamma + 0.3 * direction, atol=1e-8)


def test_a_step_on_a_minibatch_moves_its_people_alone_and_as_far():
    inputs, state, _ = anywhere(MODEL, 1)
    Natural().step(inputs.minibatch([6, 1]), "gamma")
    expected = np.where(np.isin(np.arange(8), [1, 6])[:, None], cavi.update_gamma(state).gamma, state.gamma)
    np.testing.assert_allclose(stored("gamma"), expected, atol=1e-8)


@given(seed=seeds, counts=pseudo_counts)
def test_its_elbo_is_cavis(seed, counts):
    inputs, state, _ = anywhere(pals.PALS(pseudo_counts=counts, count_tests="per_contact"), seed)
    assert -Natural().elbo().loss(Natural().model, Natural(), inputs) == pytest.approx(
        cavi.elbo(state), abs=1e-9
    )


def test_the_default_run_reaches_cavi_in_forty_steps():
    outbreak = pals.simulate(500, contacts=30)
    natural = MODEL.infer(outbreak.data, outbreak.weights, "svi", guide="natural")
    closed = MODEL.infer(outbreak.data, outbreak.weights, "cavi", expectation="exact")
    assert natural.converged and len(natural.history) <= 40
    for name in ("contact_spreader", "exposed", "gamma"):
        np.testing.assert_allclose(getattr(natural, name), getattr(closed, name), atol=1e-3)


@pytest.mark.parametrize("strength", [1, 100])
def test_it_reaches_cavi_with_tests_blanks_and_contacts_that_are_certain(strength):
    data, weights = small_case(2, people=30)
    weights = replace(weights, spreader=strength * weights.spreader)
    natural, closed = (
        MODEL.infer(data, weights, "svi", guide="natural"),
        MODEL.infer(data, weights, "cavi", expectation="exact"),
    )
    np.testing.assert_allclose(natural.contact_spreader, closed.contact_spreader, atol=1e-6)
    assert natural.objective == pytest.approx(closed.objective, abs=1e-8) and natural.objective_error == 0


def test_a_run_cut_short_says_so():
    with pytest.warns(pals.ConvergenceWarning, match="Raise steps"):
        assert not MODEL.infer(*small_case(2), "svi", guide="natural", steps=2).converged


@pytest.mark.slow
def test_a_joint_fit_finds_the_weights_of_variational_em():
    data = pals.simulate(150, contacts=4, tested=0.3).data
    natural, em = MODEL.fit(data, "svi", guide="natural"), MODEL.fit(data, "cavi", expectation="exact")
    assert natural.converged
    np.testing.assert_allclose(record_of(natural).solution.vector, record_of(em).solution.vector, atol=0.02)


def changed(theta_prior, chance=lambda theta: theta):
    class Changed(Natural):
        def model(self, inputs):
            with inputs.contacts():
                z = pyro.sample("z", Bernoulli(logits=inputs.contact_logit))
            with inputs.people():
                eta = pyro.sample("eta", Bernoulli(chance(pyro.sample("theta", theta_prior(inputs, z)))))
                risk = inputs.susceptibility_logit + inputs.weights.w_e * eta
                return inputs.observe_outcomes(Bernoulli(logits=risk))

    return Changed


def other_counts(inputs, z):
    return Beta(3 + inputs.sum_by_person(z), 0.7 + inputs.sum_by_person(1 - z))


def test_the_steps_follow_a_changed_model():
    case = small_case(3, tested=0)
    natural = MODEL.infer(*case, "svi", guide=changed(other_counts))
    closed = pals.PALS(pseudo_counts=(3, 0.7)).infer(*case, "cavi", expectation="exact")
    np.testing.assert_allclose(natural.gamma, closed.gamma, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guide": changed(other_counts, lambda theta: theta**2)}, "theta has a Beta prior"),
        (
            {"guide": changed(lambda inputs, z: other_counts(inputs, z * inputs.contact_logit.sigmoid()))},
            "count alone",
        ),
        ({"guide": "natural", "learning_rate": 1.5}, "at most 1"),
    ],
)
def test_what_natural_steps_can_not_do_is_refused(options, message):
    with pytest.raises(pals.PalsError, match=message):
        MODEL.infer(*small_case(3, tested=0), "svi", **options)
