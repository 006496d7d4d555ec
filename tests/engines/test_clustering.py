"""Cases that cluster round shared contacts: the test, and what a fit says about them."""

import warnings

import networkx as nx
import numpy as np
import pytest
from scipy.special import logit

import pals_pyro as pals
from pals_pyro._design.standardise import standardise
from pals_pyro._engines.exact.clustering import clustering_p_value
from pals_pyro._engines.exact.score_test import exposure_p_value
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of

SHARED = pals.PALS("any", states="per_person", spreader_scale=1, susceptibility_scale=1)
USELESS = pals.Weights(logit(0.1), [0], -3, [0], 5, {"transmission": 0.7})


def p_value(data, weights):
    design, vector = standardise(SHARED, data, weights)
    return clustering_p_value(likelihood_of(design.for_training()), vector)


def test_without_shared_states_the_p_value_is_uniform():
    weights = pals.Weights(-2, [2], -3, [0.5], 4, {"transmission": 0.6})
    found = np.array(
        [
            p_value(pals.simulate(200, weights=weights, model=pals.PALS("any"), seed=seed).data, weights)
            for seed in range(100)
        ]
    )
    assert 0.35 < np.mean(found < 0.5) < 0.65 and np.mean(found < 0.05) < 0.12


def test_it_ranks_the_pairs_of_cases_who_share_a_contact():
    """Four hubs meet five people each, and five of those twenty fall ill."""
    contacts = np.kron(np.eye(4), np.ones((5, 1)))

    def found(cases):
        data = pals.ContactData.from_arrays(
            np.empty((20, 0)), contacts, np.isin(range(20), cases), np.empty((4, 0))
        )
        return p_value(data, pals.Weights(0, [], logit(0.25), [], 0))

    assert found([0, 1, 2, 3, 4]) < 0.01 < found([0, 1, 2, 5, 6]) < 0.5 < found([0, 1, 5, 10, 15])


def test_with_no_shared_contact_there_is_nothing_to_see():
    data = pals.ContactData.from_arrays(
        np.arange(4.0)[:, None], nx.to_numpy_array(nx.Graph([(0, 1), (2, 3)])), [1, 1, 0, 0]
    )
    assert p_value(data, USELESS) == 1


@pytest.fixture(scope="module")
def clustered():
    """Everyone has six contacts and no feature helps, so a state for each contact can see nothing."""
    rng, contacts = np.random.default_rng(0), nx.to_numpy_array(nx.random_regular_graph(6, 600, 0))
    exposed = contacts @ (rng.random(600) < 0.08) > 0
    return pals.ContactData.from_arrays(
        rng.normal(size=(600, 1)), contacts, rng.random(600) < 0.05 + 0.6 * exposed
    )


@pytest.mark.usefixtures("trusted_laplace")
def test_shared_states_find_exposure_that_a_state_for_each_contact_misses(clustered):
    paper, shared = (record_of(model.fit(clustered)) for model in (pals.PALS("any"), SHARED))
    assert exposure_p_value(shared.likelihood, shared.prior) < 0.002
    assert exposure_p_value(paper.likelihood, paper.prior) > 0.05
    assert not shared.looks_shared and "Shared wards and homes make cases cluster too" in " ".join(
        repr(pals.Fit(shared).diagnose()).split()
    )


@pytest.mark.parametrize("include_data", [True, False])
def test_a_per_contact_fit_says_so_wherever_it_names_people(clustered, include_data, tmp_path):
    pals.PALS("any").fit(clustered).save(tmp_path / "fit.pals", include_data=include_data)
    fit = pals.load(tmp_path / "fit.pals")
    assert "states_look_shared" in fit.diagnose().codes and "no_exposure_evidence" not in fit.diagnose().codes
    for name_people in (fit.likely_sources, fit.isolation_benefit, lambda data: fit.posterior(data).spreader):
        with pytest.warns(
            pals.PalsWarning, match=r"cluster round shared contacts.*states='per_person'.*wards and homes"
        ):
            name_people(clustered)
    with warnings.catch_warnings(action="error"):
        assert (
            fit.predict_infection(clustered).notna().all() and fit.posterior(clustered).exposed.notna().all()
        )


def test_with_onsets_hidden_spreaders_look_shared_and_known_cases_do_not():
    weights = pals.Weights(-3, [0], -7.5, [0], 5, {"transmission": 0.4}, case={"intercept": 1})
    shared, apart = (
        pals.simulate(500, weights=weights, periods=20, one_state=one_state).data
        for one_state in (True, False)
    )
    assert p_value(shared, weights) < 0.005 and p_value(apart, weights) > 0.05
