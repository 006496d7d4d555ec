"""The closed form against brute force and finite differences, and the MAP fit against other optimisers."""

import numpy as np
import pytest
from cases import RULES, ask, brute_force, central_differences, small_case, training_parts
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize
from scipy.stats import poisson_binom
from sklearn.linear_model import LogisticRegression

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._design.rules.majority import exact_tail, normal_tail
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro._studies.evaluate.regression import strength

seeds = st.integers(0, 10**6)
FIXED = {"spreader_scale": 1.0, "susceptibility_scale": 1.0}
MODELS = [
    (pals.PALS(), False),
    (pals.PALS(pseudo_counts=(0.3, 2.5), count_tests="per_contact"), False),
    (pals.PALS("any"), False),
    (pals.PALS("any"), True),
    (pals.PALS("majority"), False),
]


@pytest.mark.parametrize("method", ["exact", "enumeration"])
@pytest.mark.parametrize(("model", "time"), MODELS)
@given(seed=seeds)
def test_posterior_and_evidence_match_brute_force(model, time, method, seed):
    data, weights = small_case(seed, time=time, rule=model.exposure)
    phi, pi, evidence, _ = brute_force(data, weights, model)
    posterior = model.infer(data, weights, method)
    np.testing.assert_allclose(posterior.contact_spreader, phi, rtol=0, atol=1e-10)
    np.testing.assert_allclose(posterior.exposed, pi, rtol=0, atol=1e-10)
    assert posterior.objective == pytest.approx(evidence, abs=1e-10)


@pytest.mark.parametrize(("model", "time"), MODELS)
@given(seed=seeds)
def test_prediction_matches_brute_force_and_the_gradient_finite_differences(model, time, seed):
    data, weights = small_case(seed, time=time, rule=model.exposure)
    np.testing.assert_allclose(
        ask("risks", *standardise(model, data, weights)),
        brute_force(data, weights, model)[3],
        atol=1e-12,
    )
    design, vector, _ = training_parts(model, data, weights)
    numerical = central_differences(lambda point: likelihood_of(design).evidence(point)[0], vector)
    np.testing.assert_allclose(likelihood_of(design).evidence(vector)[1], numerical, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("model", "time"), MODELS)
def test_information_is_that_of_the_predicted_risks(model, time):
    data, weights = small_case(3, people=30, tested=0, time=time, rule=model.exposure)
    design, vector, _ = training_parts(model, data, weights)
    risk, slopes = (
        likelihood_of(design).risks(vector),
        central_differences(lambda point: likelihood_of(design).risks(point), vector),
    )
    expected = slopes / (risk * (1 - risk)) @ slopes.T
    np.testing.assert_allclose(likelihood_of(design).information(vector, dense=True), expected, atol=1e-7)
    np.testing.assert_allclose(
        likelihood_of(design).information(vector, dense=False), expected.diagonal(), atol=1e-7
    )


@pytest.mark.filterwarnings("ignore:Belief propagation")
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("u0", [-50, 50])
@pytest.mark.parametrize(("w0", "w_e"), [(-50, 100), (50, 0), (-50, 0), (50, -100)])
def test_extreme_logits_give_finite_results(rule, u0, w0, w_e):
    data, model = small_case(0, people=20)[0], pals.PALS(rule)
    weights = pals.Weights(u0, [0, 0, 0], w0, [0, 0], w_e)
    for method in ("exact", "cavi") if rule == "beta" else ("exact",):
        posterior = model.infer(data, weights, method)
        assert np.isfinite(posterior.objective)
        for chances in (posterior.contact_spreader, posterior.exposed, posterior.spreader.dropna()):
            assert chances.between(0, 1).all()
    assert np.isfinite(ask("evidence", *training_parts(model, data, weights)[:2])[1]).all()


@given(seed=seeds)
def test_swapping_the_labels_leaves_the_evidence_unchanged(seed):
    data, w = small_case(seed, tested=0)
    swapped = pals.Weights(
        -w.spreader_intercept,
        -w.spreader,
        w.susceptibility_intercept + w.exposure,
        w.susceptibility,
        -w.exposure,
    )
    one, other = (pals.PALS().infer(data, weights) for weights in (w, swapped))
    assert one.objective == pytest.approx(other.objective, abs=1e-10)
    np.testing.assert_allclose(one.contact_spreader, 1 - other.contact_spreader, atol=1e-12)


def test_the_majority_tail_is_scipys_and_its_approximation_is_close():
    rng = np.random.default_rng(0)
    p = rng.random((budgets.MOST_EXACT_CONTACTS + 1, 20))
    needed = np.full(20, (len(p) + 1) // 2)
    expected = poisson_binom.sf(needed - 1, p.T)
    np.testing.assert_allclose(exact_tail(p, needed)[0], expected, atol=1e-12)
    np.testing.assert_allclose(normal_tail(p, needed)[0], expected, atol=1e-3)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("penalty", ["l2", "l1"])
def test_no_other_optimiser_improves_on_the_fit(rule, penalty):
    model = pals.PALS(rule, penalty=penalty, **FIXED)
    data = pals.simulate(600, contacts=3, model=model, tested=0.1).data
    fit = model.fit(data)
    design, vector, prior = training_parts(model, data, fit.weights)

    def loss(point):
        return prior.penalty(point) - likelihood_of(design).evidence(point)[0]

    assert fit.converged and fit.weights.exposure > 0
    assert -loss(vector) == pytest.approx(fit.history["objective"].iloc[-1], abs=1e-6)
    assert minimize(loss, vector, method="Powell").fun > loss(vector) - 1e-5


def test_l1_sets_useless_weights_to_exactly_zero():
    truth = pals.Weights(0, [3, *[0] * 9], -2, [0, 1, *[0] * 8], 4)
    data = pals.simulate(5_000, contacts=3, weights=truth).data
    weights = pals.PALS(penalty="l1", spreader_scale=0.1, susceptibility_scale=0.02).fit(data).weights
    assert np.flatnonzero(weights.spreader).tolist() == [0]
    assert np.flatnonzero(weights.susceptibility).tolist() == [1]


def test_with_no_exposure_allowed_it_is_a_logistic_regression():
    data = pals.simulate(1_000).data
    features = data.features.to_numpy(float)
    regression = LogisticRegression(solver="newton-cholesky", tol=1e-12, **strength(np.inf)).fit(
        features, data.outcome
    )
    fit = pals.PALS(exposure_scale=1e-8, spreader_scale=1, susceptibility_scale=1e4).fit(data)
    np.testing.assert_allclose(fit.weights.susceptibility, regression.coef_[0], atol=1e-3)


def test_a_large_fit_predicts_as_well_as_the_true_weights():
    truth = pals.Weights(0, [2, -1.5, 0], -2, [0.5, 0, -0.5], 3)
    train, test = (pals.simulate(20_000, contacts=12, weights=truth, seed=seed).data for seed in (0, 1))
    fit = pals.PALS().fit(train)
    shortfall = pals.PALS().infer(test, truth).objective - fit.posterior(test).objective
    assert fit.converged and abs(shortfall) / test.n_people < 0.002


def test_sparse_and_dense_features_give_the_same_fit():
    data = pals.simulate(500, contacts=3).data
    features = data.features.drop(columns="age").to_numpy(float)
    dense, thin = (
        pals.ContactData.from_arrays(form(features), data.contacts, data.outcome)
        for form in (np.asarray, sparse.csr_array)
    )
    np.testing.assert_allclose(*(pals.PALS().fit(d).predict_infection(d) for d in (dense, thin)), atol=1e-6)


def test_weights_follow_the_units_of_the_features():
    data = pals.simulate(800, contacts=3).data
    months = data.features.assign(age=12 * data.features["age"] + 6)
    other = pals.ContactData.from_arrays(months, data.contacts, data.outcome)
    one, two = (pals.PALS().fit(each) for each in (data, other))
    assert one.weights.susceptibility["age"] == pytest.approx(
        12 * two.weights.susceptibility["age"], rel=1e-4
    )
    np.testing.assert_allclose(one.predict_infection(data), two.predict_infection(other), atol=1e-6)


def test_each_sides_prior_is_chosen_from_its_own_signal():
    strong, none = [2, -2, 2, -2], [0, 0, 0, 0]
    for u, w, wide, narrow in (
        (strong, none, "spreader_scale", "susceptibility_scale"),
        (none, strong, "susceptibility_scale", "spreader_scale"),
    ):
        data = pals.simulate(3_000, contacts=2, weights=pals.Weights(0, u, -2, w, 4)).data
        settings = pals.PALS().fit(data).settings
        assert 1 < settings[wide] < 4 and settings[narrow] < 0.3
    assert pals.PALS(spreader_scale=0.7).fit(data).settings["spreader_scale"] == 0.7
