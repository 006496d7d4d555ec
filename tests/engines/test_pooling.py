"""One state per person: belief propagation against enumeration and a Gibbs sampler."""

import warnings

import networkx as nx
import numpy as np
import pytest
from cases import RULES, every_state, exposure_given, likelihoods, spreader_chance
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import pals_pyro as pals

pytestmark = pytest.mark.slow

seeds = st.integers(0, 10**6)


def on_graph(graph, rule, seed):
    rng, n = np.random.default_rng(seed), len(graph)
    data = pals.ContactData.from_arrays(
        rng.normal(size=(n, 2)),
        nx.to_numpy_array(graph),
        np.where(rng.random(n) < 0.1, np.nan, rng.integers(0, 2, n)),
        observed_spreader=np.where(rng.random(n) < 0.1, rng.integers(0, 2, n), np.nan),
    )
    own = {"transmission": 0.6, "leak": 0.05} if rule == "any" else None
    return data, pals.Weights(-0.5, [1, -0.5], -1.5, [0.3, 0], 3, own), pals.PALS(rule)


def exposures(z, data, weights, model):
    """P(eta = 1) for each row of states, shape (rows, N)."""
    return np.column_stack([exposure_given(z[:, row > 0], model, weights) for row in data.contacts.toarray()])


def joint(z, data, weights, model):
    p = np.where(np.isnan(data.observed_spreader), spreader_chance(data, weights), data.observed_spreader)
    l0, l1 = likelihoods(data, weights)
    return (np.where(z == 1, p, 1 - p) * (l0 + exposures(z, data, weights, model) * (l1 - l0))).prod(axis=1)


def enumerated(data, weights, model):
    z = every_state(data.n_people)
    table = joint(z, data, weights, model)
    return table @ z / table.sum()


@pytest.mark.parametrize("rule", RULES)
@given(seed=seeds)
def test_it_is_exact_on_trees(rule, seed):
    data, weights, model = on_graph(nx.random_labeled_tree(10, seed=seed), rule, seed)
    np.testing.assert_allclose(
        model.infer(data, weights).spreader, enumerated(data, weights, model), atol=1e-8
    )


@pytest.mark.parametrize("rule", RULES)
@given(seed=seeds)
def test_it_is_exact_on_small_loopy_graphs(rule, seed):
    households = nx.disjoint_union_all([nx.complete_graph(n) for n in (4, 3, 4, 1)])
    for graph in (nx.gnm_random_graph(12, 20, seed=seed), households):
        data, weights, model = on_graph(graph, rule, seed)
        with warnings.catch_warnings(action="error", category=pals.ConvergenceWarning):
            pooled = model.infer(data, weights).spreader
        np.testing.assert_allclose(pooled, enumerated(data, weights, model), atol=1e-8)


@pytest.mark.parametrize("rule", ["beta", "any"])
def test_it_agrees_with_a_gibbs_sampler_beyond_the_reach_of_enumeration(rule):
    case, rng = on_graph(nx.gnm_random_graph(30, 50, seed=0), rule, 0), np.random.default_rng(0)
    data, weights, model = case
    z, means = np.tile(np.nan_to_num(data.observed_spreader), (600, 1)), []
    for _ in range(30):
        for j in np.flatnonzero(np.isnan(data.observed_spreader)):
            no, yes = (joint(np.where(np.arange(30) == j, state, z), *case) for state in (0, 1))
            z[:, j] = rng.random(len(z)) < yes / (no + yes)
        means.append(z.mean(axis=0))
    np.testing.assert_allclose(model.infer(data, weights).spreader, np.mean(means[8:], axis=0), atol=0.03)


def test_a_persons_views_share_one_state():
    contacts = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    arrays = {"features": np.arange(3.0)[:, None], "outcome": [0, 1, 1]}
    views = pals.ContactData.from_arrays(
        contacts=contacts, spreader_features=[[1.0], [1.0], [0.0]], spreader_person=[0, 0, 1], **arrays
    )
    merged = pals.ContactData.from_arrays(
        contacts=[[0, 0, 0], [1, 0, 0], [1, 0, 0]], spreader_features=[[1.0], [0.0], [0.0]], **arrays
    )
    weights = pals.Weights(-1, [0.5], -2, [0.1], 3)
    one, other = (pals.PALS("any").infer(data, weights).spreader for data in (views, merged))
    assert one.iloc[0] == pytest.approx(other.iloc[0]) and one.iloc[0] > expit(-0.5) + 0.2


def test_pooling_names_spreaders_better_than_features_or_infected_contacts():
    model, truth = pals.PALS("any"), pals.Weights(-2.2, [0.5, -0.3], -3.5, [0.2, 0], 5, {"transmission": 0.6})
    simulation = pals.simulate(3_000, contacts=8, weights=truth, model=model, one_state=True)
    data = simulation.data
    fit = model.fit(data)
    share = data.contacts @ data.outcome / np.maximum(data.contacts.sum(axis=1), 1)
    pooled, *rivals = (
        roc_auc_score(simulation.spreader, each)
        for each in (fit.posterior(data).spreader, fit.predict_spreader(data), share)
    )
    assert pooled > max(rivals)
