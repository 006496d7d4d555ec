"""Mean field with one state per person: CAVI, the Pyro model and SVI, against sums over every state."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pyro
import pytest
import torch
from cases import likelihoods
from pyro import poutine
from scipy.special import betaln, digamma, entr, xlogy
from scipy.stats import beta
from shared_states import IMPERFECT, on_graph

import pals_pyro as pals
from pals_pyro import cavi
from pals_pyro._studies.compare.stationarity import elbo_gradients
from pals_pyro.guides import MeanField, MeanFieldELBO
from pals_pyro.model import collapsed_model, count_model, model


def small(seed, **options):
    """Everyone has a contact and an outcome, so q covers them all."""
    graph = nx.compose(nx.path_graph(8), nx.gnm_random_graph(8, 8, seed=seed))
    case = on_graph(graph, "beta", seed, views=1, spreader_scale=1, susceptibility_scale=1, **options)
    return replace(case, data=replace(case.data, outcome=np.nan_to_num(case.data.outcome)))


def scattered(case, seed):
    state, rng = case.model.to_cavi(case.data, case.weights), np.random.default_rng(seed)
    phi = np.where(state.phi % 1, rng.uniform(0.1, 0.9, 8), state.phi)
    return replace(state, phi=phi, gamma=rng.uniform(1, 4, (8, 2)), pi=rng.uniform(0.1, 0.9, 8))


def summed_elbo(case, q):
    chance = np.where(case.z == 1, q.phi, 1 - q.phi).prod(axis=1)
    l0, l1 = likelihoods(case.data, case.weights)
    log_theta, log_rest = digamma(q.gamma.T) - digamma(q.gamma.sum(axis=1))
    size = 2 + np.diff(case.data.contacts.indptr)
    first = case.exposure(case.z) * size
    of_theta = (first - 1) * log_theta + (size - first - 1) * log_rest - betaln(first, size - first)
    of_eta = (
        q.pi * (log_theta + np.log(l1)) + (1 - q.pi) * (log_rest + np.log(l0)) + entr(q.pi) + entr(1 - q.pi)
    )
    return (
        (xlogy(chance, case.prior) + entr(chance)).sum()
        + chance @ of_theta.sum(axis=1)
        + (of_eta + beta(*q.gamma.T).entropy()).sum()
    )


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, IMPERFECT | {"tests": 3})])
def test_the_elbo_is_the_sum_over_states_and_no_update_lowers_it(seed, options):
    case = small(seed, **options)
    state = scattered(case, seed)
    assert cavi.elbo(state) == pytest.approx(summed_elbo(case, state), abs=1e-9)
    assert elbo_gradients(state)[0] == pytest.approx(summed_elbo(case, state), abs=1e-7)
    for step in [lambda q: cavi.update_phi(q, "exact"), cavi.update_gamma, cavi.update_pi] * 3:
        before, state = cavi.elbo(state), step(state)
        assert before < cavi.elbo(state) < np.log(case.joint.sum())


def test_the_exact_update_is_stationary_and_the_taylor_one_is_near_it():
    case = small(2, tests=2, **IMPERFECT)
    exact, taylor = (
        pals.check_stationarity(case.data, case.weights, model=case.model, expectation=each)
        for each in ("exact", "taylor")
    )
    assert exact.passed and list(taylor.table.index[~taylor.table["passed"]]) == ["phi"]
    assert 0 < exact.elbo - taylor.elbo < 0.05


def test_a_hub_and_someone_who_met_nobody_are_stationary_too():
    graph = nx.compose(nx.star_graph(40), nx.path_graph(range(30, 44)))
    graph.add_node(44)
    case = on_graph(graph, "beta", 0, tests=9, spreader_scale=1, susceptibility_scale=1, **IMPERFECT)
    assert pals.check_stationarity(case.data, case.weights, model=case.model).passed


def test_z_is_in_a_plate_of_people():
    case = small(0)
    inputs = case.model.to_pyro(case.data, case.weights)
    site = poutine.trace(model).get_trace(inputs).nodes["z"]
    untested = 8 - len(np.unique(case.data.spreader_person[~np.isnan(case.data.observed_spreader)]))
    assert [(frame.name, frame.size) for frame in site["cond_indep_stack"]] == [("spreaders", untested)]
    for refused in (count_model, collapsed_model, lambda each: each.minibatch([0])):
        with pytest.raises(pals.PalsError, match="needs people to be independent"):
            refused(inputs)


def test_the_sampled_gradient_is_unbiased():
    case = small(1, **IMPERFECT)
    state, inputs = scattered(case, 0), case.model.to_pyro(case.data, case.weights)
    values = {name: torch.tensor(getattr(state, name), requires_grad=True) for name in ("phi", "gamma", "pi")}
    with pyro.get_param_store().scope(), torch.random.fork_rng():
        torch.manual_seed(0)
        MeanFieldELBO(20_000).differentiable_loss(
            model, poutine.substitute(MeanField(), values), inputs
        ).backward()
    for name, expected in list(elbo_gradients(state)[1].items())[:3]:
        np.testing.assert_allclose(-values[name].grad, expected, atol=0.1)


@pytest.mark.slow
def test_compare_sets_cavi_svi_and_belief_propagation_against_the_sampler():
    case = small(3)
    result = pals.compare(case.data, case.weights, model=case.model, learn=False)
    assert list(result.table.index) == [
        "gibbs",
        "belief_propagation",
        "cavi_taylor",
        "cavi_exact",
        "mean_field",
    ]
    is_open = (case.spreader > 1e-12) & (case.spreader < 1 - 1e-12)
    for name, posterior in result.posteriors.items():
        error = np.abs(posterior.spreader - case.spreader)[is_open].mean()
        assert result.table["phi_mean"][name] == pytest.approx(error, abs=0.005)
    kl = np.log(case.joint.sum()) - result.posteriors["cavi_exact"].objective
    assert result.table["kl"]["cavi_exact"] == result.errors["nats"]["mean field"] == pytest.approx(kl)
    assert result.table["phi_max_vs_cavi"]["mean_field"] < 0.05 and result.stationarity.passed
    assert "Belief propagation moves phi" in result.verdict and len(result.figure().axes) == 4


def test_two_views_of_one_contact_are_refused():
    case = small(0, twice=True)
    with pytest.raises(pals.PalsError, match=r"met two views of the same person.*method='exact'"):
        case.model.fit(case.data, "cavi")
