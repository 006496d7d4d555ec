"""The paper's updates: the bound, its ascent, and the check by autograd."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import brute_force, every_state, likelihoods, small_case, spreader_chance
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import digamma, expit, logit

import pals_pyro as pals
from pals_pyro import cavi
from pals_pyro._design.standardise import standardise
from pals_pyro._studies.compare import stationarity
from pals_pyro.cavi import _updates
from pals_pyro.cavi._counts import count_distribution
from pals_pyro.cavi._state import FixedTerms, at_prior

seeds = st.integers(0, 10**6)
pseudo_counts = st.sampled_from([(1, 1), (0.2, 0.2), (3, 0.7)])
FIXED = {"spreader_scale": 1.0, "susceptibility_scale": 1.0}


def random_q(model, data, weights, seed):
    """Any q at all, for everyone, with or without an outcome."""
    start, rng = at_prior(FixedTerms(*standardise(model, data, weights))), np.random.default_rng(seed)
    phi = np.where(np.isinf(start.fixed.prior_logit), start.phi, rng.random(len(start.phi)))
    return replace(start, phi=phi, gamma=rng.uniform(1, 5, start.gamma.shape), pi=rng.random(len(start.pi)))


@given(seed=seeds, counts=pseudo_counts)
def test_with_exact_expectations_the_elbo_never_falls_and_never_passes_the_evidence(seed, counts):
    (data, weights), model = small_case(seed), pals.PALS(pseudo_counts=counts)
    q = random_q(model, data, weights, seed)
    values = [cavi.elbo(q)]
    for update in [partial(cavi.update_phi, expectation="exact"), cavi.update_gamma, cavi.update_pi] * 6:
        q = update(q)
        values.append(cavi.elbo(q))
    assert np.diff(values).min() > -1e-11
    assert values[0] < values[-1] < brute_force(data, weights, model)[2]


@given(seed=seeds, counts=pseudo_counts)
def test_the_elbo_is_the_one_traced_from_the_pyro_model(seed, counts):
    q = random_q(pals.PALS(pseudo_counts=counts, count_tests="per_contact"), *small_case(seed), seed)
    assert stationarity.elbo_gradients(q)[0] == pytest.approx(cavi.elbo(q), abs=1e-9)


def test_the_elbo_is_its_definition_summed_over_every_state():
    data, weights = small_case(5, people=3, most=3, tested=0)
    q = random_q(pals.PALS(pseudo_counts=(2, 1)), data, weights, 0)
    p, total = spreader_chance(data, weights)[data.contacts.indices], 0.0
    for i, likelihood in enumerate(likelihoods(data, weights).T):
        own, q_theta = slice(*data.contacts.indptr[i : i + 2]), stats.beta(*q.gamma[i])
        for *z, eta in every_state(own.stop - own.start + 1):
            q_state = stats.bernoulli.pmf([*z, eta], [*q.phi[own], q.pi[i]]).prod()

            def log_joint(theta, z=z, eta=eta, own=own):
                prior = stats.beta.logpdf(theta, 2 + sum(z), 1 + len(z) - sum(z))
                return prior + stats.bernoulli.logpmf([*z, eta], [*p[own], theta]).sum()

            expected = q_theta.expect(log_joint, epsabs=1e-7) + np.log(likelihood[int(eta)])
            total += q_state * (expected + q_theta.entropy() - np.log(q_state))
    assert cavi.elbo(q) == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("width", [1, 7, 64, 65, 301])
def test_the_count_distribution_is_scipys(width):
    phi = np.random.default_rng(width).random((width, 2))
    expected = stats.poisson_binom.pmf(np.arange(width + 1)[:, None], phi.T)
    np.testing.assert_allclose(count_distribution(phi), expected, atol=1e-13)


def test_the_taylor_answer_solves_the_papers_equations():
    data, weights = small_case(6, tested=0)
    q = pals.PALS().infer(data, weights, "cavi")
    p, (l0, l1) = spreader_chance(data, weights)[data.contacts.indices], likelihoods(data, weights)
    for i, (first, second) in enumerate(q.gamma.to_numpy()):
        own, pi = slice(*data.contacts.indptr[i : i + 2]), q.exposed.iloc[i]
        phi, pull = q.contact_spreader.to_numpy()[own], digamma(first) - digamma(second)
        others = phi.sum() - phi
        assert (first, second) == pytest.approx((1 + phi.sum() + pi, 1 + (1 - phi).sum() + 1 - pi))
        assert pi == pytest.approx(expit(np.log(l1[i] / l0[i]) + pull))
        assert phi == pytest.approx(
            expit(logit(p[own]) + pull - np.log(1 + others) + np.log(len(phi) - others))
        )


@pytest.fixture(scope="module")
def outbreak():
    return pals.simulate(120, contacts=4, tested=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"penalty": "l1"}, {"pseudo_counts": (0.7, 3), "count_tests": "per_contact"}]
)
def test_converged_cavi_is_stationary(outbreak, options):
    result = pals.check_stationarity(outbreak.data, model=pals.PALS(**FIXED, **options))
    assert result.passed and result.table["gradient"][["phi", "gamma", "pi"]].max() < 1e-6
    assert "penalty" in options or result.table["gradient"]["M-step"] < 1e-6


@given(seed=seeds)
def test_it_is_stationary_on_random_networks(seed):
    assert pals.check_stationarity(*small_case(seed, people=12), model=pals.PALS(**FIXED)).passed


def printed_gamma_j(q):
    """The paper's misprint: the contact's gamma where the person's belongs."""
    network, pull, fixed = q.fixed.design.network, _updates.expected_logit_theta(q), copy.copy(q.fixed)
    vars(fixed)["prior_logit"] = q.fixed.prior_logit + pull[network.row] - pull[network.person]
    return _updates.phi_in_turn(replace(q, fixed=fixed))


def gamma_without_its_one(q):
    return replace(q, gamma=_updates.update_gamma(q).gamma - np.outer(1 - q.pi, [0, 1]))


def pi_without_theta(q):
    return replace(q, pi=expit(q.fixed.log_likelihoods[1] - q.fixed.log_likelihoods[0]))


@pytest.mark.parametrize("broken", ["phi", "gamma", "pi", "M-step", "taylor"])
def test_the_check_fails_for_a_broken_update_and_only_for_it(outbreak, monkeypatch, broken):
    right = cavi.m_step
    if broken == "phi":
        monkeypatch.setitem(_updates.PHI_UPDATES, "exact", printed_gamma_j)
    elif broken == "gamma":
        monkeypatch.setattr(cavi, "update_gamma", gamma_without_its_one)
    elif broken == "pi":
        monkeypatch.setattr(cavi, "update_pi", pi_without_theta)
    elif broken == "M-step":
        monkeypatch.setattr(cavi, "m_step", lambda q: replace(right(replace(q, pi=q.pi.round())), pi=q.pi))
    expectation = "taylor" if broken == "taylor" else "exact"
    table = pals.check_stationarity(
        outbreak.data, outbreak.weights, model=pals.PALS(**FIXED), expectation=expectation
    ).table
    assert table.index[~table["passed"]].tolist() == ["phi" if broken == "taylor" else broken]
    assert table["gradient"].max() > 1e-3


def test_a_loop_over_the_public_steps_is_the_engines_fit():
    data, model = small_case(7, people=30)[0], pals.PALS()
    state, objectives = model.to_cavi(data), []
    assert len(state.pi) == data.modelled.sum() < data.n_people
    for _ in range(3):
        for _ in range(60):
            state = cavi.update_gamma(cavi.update_pi(cavi.update_phi(state, "exact")))
        objectives.append(cavi.elbo(state) - state.penalty)
        state = cavi.m_step(state)
    with pytest.warns(pals.ConvergenceWarning):
        fit = model.fit(data, "cavi", expectation="exact", accelerate=False, max_rounds=3)
    np.testing.assert_allclose(objectives, fit.history["objective"], atol=1e-6)
    np.testing.assert_allclose(state.weights.spreader, fit.weights.spreader, atol=1e-6)
    assert state.weights.exposure == pytest.approx(fit.weights.exposure, abs=1e-6)


@pytest.mark.parametrize("step", [cavi.update_phi, cavi.update_gamma, cavi.update_pi, cavi.m_step])
def test_a_step_leaves_the_state_that_it_was_given(step):
    def numbers(q):
        return np.concatenate([q.phi, q.gamma.ravel(), q.pi, q.weights.spreader])

    data, weights = small_case(8)
    state = cavi.update_pi(cavi.update_phi(pals.PALS(**FIXED).to_cavi(data, weights)))
    state = replace(state, pi=state.pi / 2)
    before = numbers(state)
    assert (numbers(step(state)) != before).any() and (numbers(state) == before).all()
    np.testing.assert_allclose(state.weights.spreader, weights.spreader)


def test_a_state_needs_the_papers_rule_and_an_outcome():
    data, weights = small_case(0)
    with pytest.raises(pals.PalsError, match="can't take 'any'"):
        pals.PALS("any").to_cavi(data)
    with pytest.raises(pals.PalsError, match="Nobody has an outcome"):
        pals.PALS().to_cavi(data.hide(outcomes=np.ones(8, bool)), weights)
    with pytest.raises(pals.PalsError, match="Did you mean 'taylor'"):
        cavi.update_phi(pals.PALS().to_cavi(data, weights), "tailor")


def test_quadrature_refuses_what_floats_can_not_resolve():
    with pytest.raises(pals.PalsError, match="pseudo_counts"):
        pals.check_stationarity(*small_case(0), model=pals.PALS(pseudo_counts=(0.05, 0.05), **FIXED))


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["l2", "l1"])
def test_plain_em_climbs_and_the_accelerated_one_ends_at_the_same_weights(outbreak, penalty):
    model = pals.PALS(penalty=penalty, spreader_scale=0.3, susceptibility_scale=0.3, exposure_scale=1.0)
    plain, quick = (
        model.fit(outbreak.data, "cavi", expectation="exact", accelerate=each, tolerance=1e-6)
        for each in (False, True)
    )
    assert plain.converged and quick.converged and len(quick.history) < len(plain.history)
    assert plain.history["objective"].diff().min() > -1e-9
    np.testing.assert_allclose(plain.summary()["estimate"], quick.summary()["estimate"], atol=1e-3)


def test_prediction_is_the_e_step_without_outcomes(outbreak):
    data = outbreak.data
    fit = pals.PALS(**FIXED).fit(data, "cavi")
    blind = data.hide(outcomes=np.ones(data.n_people, bool))
    pi, w = pals.PALS().infer(blind, fit.weights, "cavi").exposed, fit.weights
    own = w.susceptibility_intercept + data.features.to_numpy(float) @ w.susceptibility
    np.testing.assert_allclose(
        fit.predict_infection(data), pi * expit(own + w.exposure) + (1 - pi) * expit(own)
    )


@pytest.mark.slow
def test_variational_em_inflates_the_spreader_weights_and_diagnose_says_so():
    data = pals.simulate(2_000, weights=pals.Weights(0, [2, -1.5, 0], -2, [0.5, 0, -0.5], 3)).data
    model = pals.PALS(spreader_scale=3.0, susceptibility_scale=1.0)
    exact, em = model.fit(data), model.fit(data, "cavi")
    assert np.linalg.norm(em.weights.spreader) > 3 * np.linalg.norm(exact.weights.spreader)
    assert "runaway_weights" in em.diagnose().codes and "runaway_weights" not in exact.diagnose().codes


@pytest.mark.slow
def test_an_inflated_spreader_intercept_is_found_too(studies):
    """On this study variational EM makes everyone a spreader, and leaves the slopes near 0."""
    tables = (studies / "kfamily" / name for name in ("people.csv", "contacts.csv"))
    features = "age,age_married,sons,daughters,wife_education,husband_education,radio,tv,newspaper"
    data = pals.ContactData.from_tables(*tables, "outcome", directed=True, features=features.split(","))
    fit = pals.PALS().fit(data, "cavi")
    assert fit.predict_spreader(data).min() > 0.99 and "runaway_weights" in fit.diagnose().codes
