"""`likely_sources` and `isolation_benefit` against counterfactuals summed over every state of every person."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from cases import RULES, every_state, exposure_given, risks
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import expit

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._design.network import Network
from pals_pyro._design.rules import majority
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.results import Solution
from pals_pyro._results.record import FitRecord

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.ConvergenceWarning")
seeds = st.integers(0, 10**6)


def with_views(graph, rng, *, timed=False, tested=0.12):
    """People with one to three views, any of which a neighbour may meet; and tests, blanks and auxiliary people."""
    n = len(graph)
    host = rng.permutation(np.repeat(np.arange(n), rng.integers(1, 4, n)))
    contacts = nx.to_numpy_array(graph)[:, host] * (rng.random((n, len(host))) < 0.75)
    return pals.ContactData.from_arrays(
        rng.normal(size=(n, 1)),
        contacts,
        rng.choice([0, 1, np.nan], n, p=[0.35, 0.45, 0.2]),
        rng.normal(size=(len(host), 1)),
        np.where(rng.random(len(host)) < tested, rng.integers(0, 2, len(host)), np.nan),
        auxiliary=rng.random(n) < 0.15,
        spreader_person=host,
        contact_time=contacts * rng.uniform(0.1, 3, contacts.shape) if timed else None,
    )


def random_weights(rule, rng):
    own = {"transmission": rng.uniform(0.1, 0.95), "leak": rng.uniform(0.001, 0.2)} if rule == "any" else None
    return pals.Weights(rng.normal(-0.5), [rng.normal()], rng.normal(-2), [0.4], rng.uniform(1, 6), own)


def fit_at(model, data, *weights):
    """A fit whose estimate, or whose draws, are these weights."""
    standardiser = Standardiser.learn(data, model, weights[0])
    vectors = np.array([standardiser.vector(each) for each in weights])
    solution = Solution(vectors.mean(axis=0), None, np.empty((0, 2)), vectors[None] if weights[1:] else None)
    settings = replace(model, spreader_scale=1.0, susceptibility_scale=1.0)
    return pals.Fit(FitRecord("nuts", {}, 0, 0.0, settings, standardiser, solution, {}, None))


def brute_force(data, weights, model):
    """P(spreads), shape (N,); and by person and contact, the share of a case's risk and the fall in anyone's."""
    n, host, met = data.n_people, data.spreader_person, data.contacts.toarray() > 0
    time = np.ones(met.shape)
    if data.contact_time is not None:
        time[met] = data.contact_time
    logit = weights.spreader_intercept + np.asarray(data.spreader_features) @ weights.spreader.to_numpy()
    p = np.empty(n)
    for j in range(n):
        results = data.observed_spreader[host == j]
        p[j] = 1 if (results == 1).any() else 0 if (results == 0).any() else expit(logit[host == j].mean())
    low, high = risks(data, weights)

    def risk(z):
        exposed = [exposure_given(z[:, host[met[i]]], model, weights, time[i, met[i]]) for i in range(n)]
        return low + np.column_stack(exposed) * (high - low)

    z = every_state(n)
    as_it_is = risk(z)
    likelihood = np.where(data.outcome == 1, as_it_is, 1 - as_it_is)[:, data.modelled]
    posterior = np.where(z == 1, p, 1 - p).prod(axis=1) * likelihood.prod(axis=1)
    posterior /= posterior.sum()
    without = [risk(z * (np.arange(n) != j)) for j in range(n)]
    share = np.column_stack([posterior @ (1 - each / as_it_is) for each in without])
    return posterior @ z, share, np.column_stack([posterior @ (as_it_is - each) for each in without])


def assert_tables_are_right(model, data, *weights):
    answers = [brute_force(data, each, model) for each in weights]
    spreader, share, fall = (
        np.mean([np.clip(answer[k], 0, 1) if k == 1 else answer[k] for answer in answers], axis=0)
        for k in range(3)
    )
    fit = fit_at(model, data, *weights)
    met = data.contacts @ np.eye(data.n_people)[data.spreader_person] > 0
    np.testing.assert_allclose(
        fit.posterior(data, method=None if weights[1:] else "exact").spreader, spreader, rtol=0, atol=1e-8
    )

    sources, is_case = fit.likely_sources(data, top=None), data.modelled & (data.outcome == 1)
    case, source = sources["case"].to_numpy(int), sources["source"].to_numpy(int)
    assert sorted(zip(case, source, strict=True)) == list(map(tuple, np.argwhere(met & is_case[:, None])))
    np.testing.assert_allclose(sources["p_source"], share[case, source], rtol=0, atol=1e-8)
    np.testing.assert_allclose(sources["p_spreader"], spreader[source], rtol=0, atol=1e-8)
    for _, rows in sources.groupby("case"):
        assert rows["p_source"].is_monotonic_decreasing and list(rows["rank"]) == [*range(1, len(rows) + 1)]
    assert fit.likely_sources(data, top=2).equals(sources[sources["rank"] <= 2].reset_index(drop=True))

    benefit, at_risk = fit.isolation_benefit(data), (data.outcome != 1) & ~data.auxiliary
    assert benefit["infections_averted"].is_monotonic_decreasing
    benefit = benefit.sort_values("id")
    np.testing.assert_allclose(benefit["infections_averted"], at_risk @ fall, rtol=0, atol=1e-8)
    np.testing.assert_allclose(benefit["p_spreader"], spreader, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(benefit["contacts_at_risk"], met[at_risk].sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@given(seed=seeds, timed=st.booleans())
def test_on_small_graphs_with_loops(rule, seed, timed):
    rng = np.random.default_rng(seed)
    households = nx.disjoint_union_all([nx.complete_graph(n) for n in (4, 1, 4)])
    model = pals.PALS(rule, pseudo_counts=(0.5, 2) if rule == "beta" else (1, 1))
    for graph in (nx.gnm_random_graph(9, rng.integers(6, 25), seed=seed), households):
        assert_tables_are_right(model, with_views(graph, rng, timed=timed), random_weights(rule, rng))


@pytest.mark.parametrize("rule", RULES)
@given(seed=seeds, timed=st.booleans())
def test_on_trees_which_are_left_to_belief_propagation(rule, seed, timed):
    rng = np.random.default_rng(seed)
    data = with_views(nx.random_labeled_tree(9, seed=seed), rng, timed=timed)
    assert_tables_are_right(pals.PALS(rule), data, random_weights(rule, rng))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_on_the_largest_group_that_is_summed(rule):
    rng = np.random.default_rng(0)
    data = with_views(nx.complete_graph(12), rng, tested=0)
    assert_tables_are_right(pals.PALS(rule), data, random_weights(rule, rng))


@pytest.mark.parametrize("rule", RULES)
@given(seed=seeds)
@pytest.mark.slow
def test_with_draws_the_answers_are_averaged(rule, seed):
    rng = np.random.default_rng(seed)
    data, draws = (
        with_views(nx.gnm_random_graph(7, 10, seed=seed), rng),
        [random_weights(rule, rng) for _ in "abc"],
    )
    protective = pals.Weights(0, [1], -1, [0.4], -0.5, draws[0].rule)
    assert_tables_are_right(pals.PALS(rule, positive_exposure=False), data, *draws, protective)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("views", [1, 10, 300])
def test_someone_met_again_and_again_is_switched_off_whole(rule, views):
    """Person 0 tested positive. A case, a non-case and an auxiliary non-case met each of their views."""
    data = pals.ContactData.from_arrays(
        np.zeros((4, 1)),
        np.outer([0, 1, 1, 1], np.ones(views)),
        [np.nan, 1, 0, 0],
        np.zeros((views, 1)),
        np.ones(views),
        auxiliary=[0, 0, 0, 1],
        spreader_person=[0] * views,
    )
    model = pals.PALS(rule)
    weights = pals.Weights(
        -1, [0], -3, [0], 5, {"transmission": 0.7, "leak": 0.01} if rule == "any" else None
    )
    exposed = np.array([exposure_given(np.full(views, z), model, weights) for z in (0, 1)])
    without, present = expit(-3) + exposed * (expit(2) - expit(-3))
    fit = fit_at(model, data, weights)
    assert fit.likely_sources(data)["p_source"].tolist() == pytest.approx([1 - without / present])
    assert fit.isolation_benefit(data).iloc[0].tolist() == pytest.approx([0, present - without, 1, 1])


def test_a_households_answers_do_not_depend_on_how_many_others_there_are():
    rng, model, homes = np.random.default_rng(0), pals.PALS("any"), 400
    weights, features, outcome = random_weights("any", rng), rng.normal(size=(8, 1)), np.arange(8) < 6
    one = pals.ContactData.from_arrays(features, 1 - np.eye(8), outcome)
    order = rng.permutation(8 * homes)
    many = pals.ContactData.from_arrays(
        np.tile(features, (homes, 1))[order],
        sparse.kron(sparse.eye_array(homes), one.contacts, format="csr")[order][:, order],
        np.tile(outcome, homes)[order],
    )
    spreader, share, fall = brute_force(one, weights, model)
    fit = fit_at(model, many, weights)
    sources, benefit = fit.likely_sources(many), fit.isolation_benefit(many)
    np.testing.assert_allclose(
        sources["p_source"], share[order[sources["case"]] % 8, order[sources["source"]] % 8]
    )
    np.testing.assert_allclose(benefit["infections_averted"], (~outcome @ fall)[order[benefit["id"]] % 8])
    np.testing.assert_allclose(benefit["p_spreader"], spreader[order[benefit["id"]] % 8])


def test_someone_of_unknown_outcome_who_joins_two_households_leaves_them_exact():
    rng, model = np.random.default_rng(0), pals.PALS("any")
    graph = nx.disjoint_union_all([nx.complete_graph(7), nx.complete_graph(6), nx.empty_graph(1)])
    graph.add_edges_from([(13, 0), (13, 7)])
    contacts = nx.to_numpy_array(graph) * (np.arange(14) < 13)  # they expose nobody
    data = pals.ContactData.from_arrays(
        rng.normal(size=(14, 1)), contacts, [*(np.arange(13) % 5 > 0), np.nan]
    )
    assert_tables_are_right(model, data, random_weights("any", rng))


def test_a_majority_of_many_contacts_with_views_is_close_to_the_exact_tail(monkeypatch):
    rng, n = np.random.default_rng(0), 150
    votes = np.concatenate([np.append(rng.integers(1, 4, n - 1), most) for most in (1, 10, 40)])
    network, p = Network(sparse.csr_array(np.ones((3, n))), 1.0 * votes), rng.uniform(0.2, 0.8, 3 * n)
    p[n - 1 :: n] = 1.0
    approximate = majority.MajorityRule().exposure(p, network, np.empty(0))
    monkeypatch.setattr(budgets, "MOST_EXACT_CONTACTS", n)
    monkeypatch.setattr(budgets, "BATCH_CELLS", 1_000)  # so that the people are taken one by one
    exact = majority.MajorityRule().exposure(p, network, np.empty(0))
    np.testing.assert_allclose(approximate.r, exact.r, atol=0.005)
    np.testing.assert_allclose(approximate.slope, exact.slope, atol=0.005)
