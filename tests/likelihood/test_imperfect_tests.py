"""Tests that can be wrong, with a state for each contact. `test_pooling` has them with shared states."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import torch
from cases import RULES, ask, brute_force, central_differences, spreader_chance, training_parts
from outbreaks import tiny
from pyro import poutine
from scipy.special import logit
from shared_states import IMPERFECT, chance_of_results, on_graph

import pals_pyro as pals
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro.model import collapsed_model

ACCURACIES = [IMPERFECT, {"sensitivity": 0.6}, {"specificity": 0.8}]


def per_contact(rule, accuracy, seed=0):
    case = on_graph(nx.gnm_random_graph(12, 18, seed=seed), rule, seed, views=1, tests=4, **accuracy)
    return replace(
        case, model=replace(case.model, states="per_contact", spreader_scale=1, susceptibility_scale=1)
    )


def by_bayes(case):
    """`brute_force`, with each row's chance given its results as its one feature."""
    joint = chance_of_results(case.results, case.model) * [
        1 - (p := spreader_chance(case.data, case.weights)),
        p,
    ]
    given = logit(joint[1] / joint.sum(axis=0)).clip(-30, 30)
    data = replace(case.data, spreader_features=given[:, None], observed_spreader=np.full(len(p), np.nan))
    phi, pi, evidence, risk = brute_force(
        data, pals.Weights(**vars(case.weights) | {"spreader_intercept": 0, "spreader": [1]}), case.model
    )
    return phi, pi, evidence + np.log(joint.sum(axis=0)).sum(), risk


@pytest.mark.parametrize(("rule", "accuracy"), list(zip(RULES, ACCURACIES, strict=True)))
def test_each_exact_route_gives_the_sum_over_states(rule, accuracy):
    case = per_contact(rule, accuracy)
    phi, pi, evidence, _ = by_bayes(case)
    for method in ("exact", "enumeration"):
        found = case.model.infer(case.data, case.weights, method)
        np.testing.assert_allclose(found.contact_spreader, phi, atol=1e-10)
        np.testing.assert_allclose(found.exposed, pi, atol=1e-10)
        assert found.objective == pytest.approx(evidence, abs=1e-9)


@pytest.mark.parametrize("accuracy", ACCURACIES)
def test_the_gradient_agrees_with_differences_and_with_the_pyro_model(accuracy):
    case = per_contact("any", accuracy)
    design, vector, _ = training_parts(case.model, case.data, case.weights)
    gradient = likelihood_of(design).evidence(vector)[1]
    np.testing.assert_allclose(
        gradient, central_differences(lambda at: likelihood_of(design).evidence(at)[0], vector), atol=1e-7
    )
    leaf = torch.tensor(vector, requires_grad=True)
    conditioned = poutine.condition(collapsed_model, design.packing.split(leaf)._asdict())
    trace = poutine.trace(conditioned).get_trace(case.model.to_pyro(case.data, case.weights))
    trace.log_prob_sum(lambda name, _: name in ("y", "z_tested")).backward()
    np.testing.assert_allclose(leaf.grad, gradient, atol=1e-9)


def test_with_onsets_a_test_moves_the_chance_of_hidden_spreading_alone():
    case = tiny(1, "everything")
    model, rows = replace(case.model, **IMPERFECT), case.spreaders
    p = 1 / (
        1
        + np.exp(-case.weights.spreader_intercept - case.weights.spreader["cough"] * rows["cough"].to_numpy())
    )
    joint = chance_of_results(rows[["test"]].to_numpy(), model) * [1 - p, p]
    given = replace(
        case, spreaders=rows.assign(test=joint[1] / joint.sum(axis=0))
    )  # the referee reads it as p
    outcomes = [(i, t, case.outcome(i, t)) for i in case.people.index for t in case.periods(i)]
    evidence = sum(np.log(given.joint(i, t, given.met(i, t), y)[1].sum()) for i, t, y in outcomes)
    design, vector = standardise(model, case.data, case.weights)
    value, gradient = likelihood_of(design := design.for_training()).evidence(vector)
    assert rows["test"].notna().any() and value == pytest.approx(
        evidence + np.log(joint.sum(axis=0)).sum(), abs=1e-8
    )
    np.testing.assert_allclose(
        gradient, central_differences(lambda at: likelihood_of(design).evidence(at)[0], vector), atol=1e-6
    )


def test_the_information_in_several_tests_is_the_variance_of_their_score():
    model, weights = pals.PALS(**IMPERFECT), pals.Weights(-1, [0], 0, [0], 0)
    patterns = np.array(list(np.ndindex(2, 2, 2)), float)
    data = pals.ContactData.from_arrays(
        np.arange(8.0)[:, None], np.eye(8, k=1), [0, 1] * 4, observed_spreader=patterns
    )
    p = 1 / (1 + np.e)
    if_not, if_spreads = chance_of_results(patterns, model)
    chance = p * if_spreads + (1 - p) * if_not
    expected = 8 * chance @ (p * if_spreads / chance - p) ** 2
    assert ask("information", *standardise(model, data, weights), dense=True)[1, 1] == pytest.approx(expected)


@pytest.mark.parametrize("count_tests", ["once", "per_contact"])
def test_the_updates_of_cavi_are_stationary(count_tests):
    case = per_contact("beta", IMPERFECT)
    assert pals.check_stationarity(
        case.data, case.weights, model=replace(case.model, count_tests=count_tests)
    ).passed


def test_a_fit_that_knows_the_sensitivity_finds_how_many_spread():
    model, weights = pals.PALS(sensitivity=0.6, specificity=0.95), pals.Weights(logit(0.3), [0], -1, [0], 1)
    simulation = pals.simulate(5_000, contacts=1, weights=weights, model=model, tested=1)
    shown = simulation.data.observed_spreader
    np.testing.assert_allclose(
        [shown[simulation.spreader == z].mean() for z in (0, 1)], [0.05, 0.6], atol=0.03
    )
    told, untold = (
        each.fit(simulation.data).predict_spreader(simulation.data).mean() for each in (model, pals.PALS())
    )
    assert told == pytest.approx(0.3, abs=0.03) and untold == pytest.approx(shown.mean(), abs=0.005)


def test_perfect_tests_that_disagree_are_named_and_the_positive_is_believed():
    data = pals.ContactData.from_arrays(
        np.arange(4.0)[:, None],
        1 - np.eye(4),
        [0, 1, 0, 1],
        observed_spreader=[[0, 1], [0, 0], [1, np.nan], [np.nan] * 2],
    )
    for states in ("per_contact", "per_person"):
        with pytest.warns(pals.PalsWarning, match="disagree about 1 of the tested.*--sensitivity"):
            fit = pals.PALS(states=states).fit(data)
        assert fit.posterior(data, method="exact").spreader[:3].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensitivity": 80}, "sensitivity is a probability"),
        ({"specificity": 0}, "specificity is a probability"),
        ({"sensitivity": "high"}, "sensitivity is a probability"),
        ({"sensitivity": np.nan}, "sensitivity is a probability"),
        ({"sensitivity": 0.9, "specificity": 0.05}, "no better than chance"),
        ({"states": "per-person"}, "Did you mean 'per_person'"),
        ({"states": "per_person", "count_tests": "per_contact"}, "Leave out count_tests"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.PALS(**settings)
