"""One state per person, in one period: belief propagation and the Gibbs sampler against sums over every state."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from cases import RULES, central_differences
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import fit_at
from scipy.special import logit, softmax
from shared_states import IMPERFECT, on_graph
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardise import standardise
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.kernels import propagation
from pals_pyro._results.fit import record_of

seeds = st.integers(0, 10**6)
HOUSEHOLDS = nx.disjoint_union_all([nx.complete_graph(n) for n in (4, 3, 2, 1)])
EVERYTHING = {"views": 1, "twice": True, "tests": 2, **IMPERFECT}


def graphs(seed):
    return [nx.random_labeled_tree(10, seed=seed), nx.gnm_random_graph(10, 16, seed=seed), HOUSEHOLDS]


def parts(case):
    standardiser = Standardiser.learn(case.data, case.model, case.weights)
    return standardiser, standardiser.design(case.data).for_training(), standardiser.vector(case.weights)


def strong(people, seed, risk=0.7, **more):
    weights = pals.Weights(
        logit(0.06), [0.5], logit(0.05), [0], logit(risk) - logit(0.05), {"transmission": 0.6}
    )
    return pals.simulate(
        people, contacts=8, weights=weights, model=pals.PALS("any", states="per_person", **more), seed=seed
    )


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=5)
@given(seed=seeds, options=st.sampled_from([{}, {"views": 1}, EVERYTHING]))
def test_the_posterior_is_exact_on_trees_and_in_small_groups(rule, seed, options):
    for graph in graphs(seed):
        case = on_graph(graph, rule, seed, **options)
        posterior = case.model.infer(case.data, case.weights)
        assert posterior.converged and posterior.objective == pytest.approx(
            np.log(case.joint.sum()), abs=1e-8
        )
        np.testing.assert_allclose(posterior.spreader, case.spreader, atol=1e-8)
        np.testing.assert_allclose(posterior.exposed, case.exposed, atol=1e-8)
        met = case.data.spreader_person[case.data.contacts.indices]
        np.testing.assert_allclose(posterior.contact_spreader, case.spreader[met], atol=1e-8)
        pooled_afterwards = replace(case.model, states="per_contact").infer(case.data, case.weights).spreader
        np.testing.assert_allclose(pooled_afterwards, case.spreader, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("graph", range(3))
def test_the_gradient_is_that_of_the_sum_over_every_state(rule, graph, monkeypatch):
    monkeypatch.setattr(budgets, "PART_EDGES", 5)
    case = on_graph(graphs(1)[graph], rule, 1, **EVERYTHING)
    standardiser, design, vector = parts(case)

    def brute(point):
        return np.log(
            replace(case, weights=standardiser.named(standardiser.to_user_scale(point))).joint.sum()
        )

    value, gradient = likelihood_of(design).evidence(vector)
    assert value == pytest.approx(brute(vector), abs=1e-8)
    np.testing.assert_allclose(gradient, central_differences(brute, vector), atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_with_loops_the_gradient_is_that_of_the_bethe_evidence(rule):
    _, design, vector = parts(on_graph(nx.gnm_random_graph(40, 80, seed=0), rule, 0, **EVERYTHING))
    numeric = central_differences(lambda point: likelihood_of(design).evidence(point)[0], vector)
    np.testing.assert_allclose(likelihood_of(design).evidence(vector)[1], numeric, atol=1e-7)


@pytest.mark.parametrize("graph", range(3))
def test_what_a_fit_says_equals_the_sums(graph):
    case = on_graph(graphs(2)[graph], "any", 2, **EVERYTHING)
    fit, data, (_, design, vector) = fit_at(case.model, case.data, case.weights), case.data, parts(case)
    held_out = -np.log(case.mean(1 / case.by_person))
    np.testing.assert_allclose(
        likelihood_of(design).log_likelihoods(vector), held_out[data.modelled], atol=1e-8
    )
    np.testing.assert_allclose(
        fit.predict_infection(data), case.prior @ case.risk(case.z) / case.prior.sum(), atol=1e-8
    )
    risk = case.risk(case.z)
    falls = np.array(
        [risk - case.risk(case.z * (np.arange(10) != j)) for j in range(10)]
    )  # (source, state, person)
    sources = fit.likely_sources(data, top=None)
    np.testing.assert_allclose(
        sources["p_source"], case.mean(falls / risk)[sources["source"], sources["case"]], atol=1e-8
    )
    averted = fit.isolation_benefit(data).set_index("id").sort_index()["infections_averted"]
    np.testing.assert_allclose(averted, case.mean(falls) @ (data.outcome != 1), atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_the_referees_agree_with_the_sums(rule):
    case = on_graph(graphs(3)[1], rule, 3, **EVERYTHING)
    sampled = case.model.infer(case.data, case.weights, "gibbs", sweeps=60, chains=400)
    np.testing.assert_allclose(sampled.spreader, case.spreader, atol=0.015)
    np.testing.assert_allclose(sampled.exposed, case.exposed, atol=0.015)
    case = on_graph(graphs(3)[1], rule, 3, **EVERYTHING | {"twice": rule == "any"})
    summed = case.model.infer(case.data, case.weights, "enumeration")
    np.testing.assert_allclose(summed.spreader, case.spreader, atol=1e-10)
    np.testing.assert_allclose(summed.exposed, case.exposed, atol=1e-10)
    assert summed.objective == pytest.approx(np.log(case.joint.sum()), abs=1e-10)


def test_on_a_loopy_graph_of_500_beliefs_are_near_the_gibbs_samplers():
    simulation, model = strong(500, 0), pals.PALS("any", states="per_person")
    by_messages, sampled = (
        model.infer(simulation.data, simulation.weights, *each, **options).spreader
        for each, options in (((), {}), (("gibbs",), {"sweeps": 150}))
    )
    assert (by_messages - sampled).abs().mean() < 0.02 < by_messages.std() / 5


def test_chains_that_disagree_say_so():
    simulation = strong(200, 0)
    with pytest.warns(pals.ConvergenceWarning, match="Gibbs sampler stopped.*Raise sweeps"):
        posterior = pals.PALS("any", states="per_person").infer(
            simulation.data, simulation.weights, "gibbs", sweeps=2, chains=2
        )
    assert not posterior.converged


@pytest.mark.usefixtures("trusted_laplace")
def test_a_fit_says_when_belief_propagation_did_not_settle(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_SWEEPS", 2)
    monkeypatch.setattr(budgets, "STATE_DRAWS", (2, 2, 0))
    simulation = strong(200, 0)
    model = pals.PALS("any", states="per_person", spreader_scale=1, susceptibility_scale=1)
    with pytest.warns(pals.ConvergenceWarning, match="Belief propagation did not settle"):
        fit = model.fit(simulation.data, max_steps=10)
    assert not fit.converged and "Belief propagation did not settle" in repr(fit.diagnose())
    for ask in (
        lambda: fit.posterior(simulation.data),
        lambda: model.infer(simulation.data, simulation.weights),
    ):
        with pytest.warns(pals.ConvergenceWarning, match="Belief propagation did not settle"):
            assert not ask().converged


def test_a_group_is_summed_alike_in_batches(monkeypatch):
    case = on_graph(nx.disjoint_union_all([nx.complete_graph(4)] * 6), "any", 0)
    _, design, vector = parts(case)
    whole = likelihood_of(design).evidence(vector)
    monkeypatch.setattr(budgets, "GROUP_CELLS", 300)
    np.testing.assert_allclose(
        np.hstack(likelihood_of(design).evidence(vector)), np.hstack(whole), atol=1e-12
    )


def test_the_laplace_precision_is_the_curvature_of_the_evidence():
    simulation = strong(300, 1)
    record = record_of(
        pals.PALS("any", states="per_person", spreader_scale=1, susceptibility_scale=1).fit(simulation.data)
    )
    design, prior, mode = record.training.design, record.prior, record.solution.vector
    hessian = central_differences(
        lambda point: likelihood_of(design).evidence(point)[1], mode, 1e-4
    ) * np.outer(prior.sd, prior.sd)
    found = np.linalg.eigvalsh(likelihood_of(design).precision(prior, mode) * np.outer(prior.sd, prior.sd))
    np.testing.assert_allclose(found, 1 + np.linalg.eigvalsh(-hessian).clip(0), rtol=0.01)


@pytest.mark.slow
@pytest.mark.long
def test_a_weak_effect_leaves_the_number_of_spreaders_unsure_until_some_are_tested():
    weights = pals.Weights(logit(0.15), [1.5], -2.5, [0], 2.5, {"transmission": 0.6})
    model = pals.PALS("any", states="per_person", spreader_scale=1, susceptibility_scale=1)
    data = pals.simulate(1_000, weights=weights, model=model, tested=0.3).data
    assert set(model.fit(data).diagnose().codes) <= {"pareto_k"}  # which rates the draws, and not the data
    untested = model.fit(data.hide(tests=np.ones(1_000, bool)))
    assert untested.diagnose().codes == ("spreader_count_unsure",)
    u0 = np.quantile(record_of(untested).draws.vectors[:, 1], 0.95)
    assert f"to {100 / (1 + np.exp(-u0)):.2g}%" in untested.diagnose()[0].message


@pytest.mark.slow
def test_a_fit_that_starts_on_a_sample_ends_at_everyones_optimum(monkeypatch):
    data = strong(600, 2).data
    model = pals.PALS("any", states="per_person", spreader_scale=1, susceptibility_scale=1)
    whole = record_of(model.fit(data)).solution.vector
    monkeypatch.setattr(budgets, "THINNED_PEOPLE", 500)
    monkeypatch.setattr(budgets, "THINNED_OUTCOMES", 50)
    record = record_of(model.fit(data))
    assert 100 < record.likelihood.sample.design.n_people < 200
    np.testing.assert_allclose(record.solution.vector, whole, atol=0.01)


def test_simulated_outcomes_share_their_states():
    """Two people meet one and the same contact, who spreads half the time and infects for certain."""
    data = pals.ContactData.from_arrays(np.empty((2, 0)), np.ones((2, 1)), [0, 1], np.empty((1, 0)))
    design, vector = standardise(
        pals.PALS("majority", states="per_person"), data, pals.Weights(0, [], -20, [], 40)
    )
    rng = np.random.default_rng(0)
    assert {tuple(likelihood_of(design).simulate(vector, rng)) for _ in range(30)} == {(0, 0), (1, 1)}


@pytest.mark.slow
def test_spreader_probabilities_average_over_the_posterior_of_the_weights(monkeypatch):
    """The referee weighs draws from the prior by their evidence."""
    monkeypatch.setattr(budgets, "STATE_DRAWS", (240, 240, 0))
    case = on_graph(nx.gnm_random_graph(6, 8, seed=0), "any", 0, spreader_scale=2, susceptibility_scale=0.5)
    fit, (standardiser, design, _) = case.model.fit(case.data), parts(case)
    draws = prior_of(case.model, design.packing).sample(np.random.default_rng(0), 3_000)
    cases = [replace(case, weights=standardiser.named(standardiser.to_user_scale(each))) for each in draws]
    expected = softmax([np.log(each.joint.sum()) for each in cases]) @ [each.spreader for each in cases]
    at_the_mode = np.abs(case.model.infer(case.data, fit.weights).spreader - expected).max()
    averaged = fit.posterior(case.data).spreader
    assert np.abs(averaged - expected).max() < 0.05 < at_the_mode
    isolation = fit.isolation_benefit(case.data).set_index("id").sort_index()
    np.testing.assert_allclose(isolation["p_spreader"], averaged, atol=1e-4)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.usefixtures("trusted_laplace")
def test_a_fit_finds_who_spreads_and_how_many():
    simulation = strong(3_000, 0)
    data, truth = simulation.data, simulation.spreader
    fit = pals.PALS("any", states="per_person").fit(data)
    found = fit.posterior(data).spreader
    share = data.contacts @ data.outcome / np.maximum(data.contacts.sum(axis=1), 1)
    assert fit.converged and not fit.diagnose()
    assert roc_auc_score(truth, found) > roc_auc_score(truth, share)
    assert 0.6 < found.sum() / truth.sum() < 1.5
