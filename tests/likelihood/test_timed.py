"""The likelihood with onsets, its derivatives and its fit."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import SETUPS, fit_at, tiny
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._design.profile import Profile
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardise import standardise
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact.score_test import exposure_p_value
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of

seeds = st.integers(0, 10**6)
every_setup = pytest.mark.parametrize("setup", SETUPS)
FIXED = pals.PALS("any", spreader_scale=1, susceptibility_scale=0.5, trend_scale=0.5)


@every_setup
@settings(max_examples=5)
@given(seed=seeds)
def test_the_likelihood_and_the_states_are_brute_forces(setup, seed):
    case = tiny(seed, setup)
    tests = case.spreaders.dropna()
    prior = expit(case.weights.spreader_intercept + case.weights.spreader["cough"] * tests["cough"])
    evidence, unexposed = (
        np.log(np.where(tests["test"] == 1, prior, 1 - prior)).sum(),
        np.ones(len(case.people)),
    )
    by_pair, unseen = defaultdict(list), defaultdict(list)
    for i in case.people["id"]:
        for t in case.periods(i):
            states, joint = case.joint(i, t, met := case.met(i, t), case.outcome(i, t))
            evidence += np.log(joint.sum())
            unexposed[i] *= joint[:, 0].sum() / joint.sum()
            for each, phi in zip(met, joint.sum(axis=1) @ states / joint.sum(), strict=True):
                by_pair[i, each["row"].source].append(phi)
                unseen[each["row"].host] += [] if each["lag"] else [phi]

    posterior = case.model.infer(case.data, case.weights)
    assert posterior.objective == pytest.approx(evidence, abs=1e-8)
    design, vector = standardise(case.model, case.data, case.weights)
    assert likelihood_of(design.for_training()).evidence(vector)[0] == pytest.approx(evidence, abs=1e-8)
    np.testing.assert_allclose(posterior.exposed, 1 - unexposed, atol=1e-8)
    assert posterior.contact_spreader.dropna().to_dict() == pytest.approx(
        {k: np.mean(v) for k, v in by_pair.items()}, abs=1e-8
    )
    expected = {host: np.mean(values) for host, values in unseen.items() if values}
    assert posterior.spreader[list(expected)].to_dict() == pytest.approx(expected, abs=1e-8)


@every_setup
@settings(max_examples=4)
@given(seed=seeds)
def test_the_gradient_and_the_information_match_finite_differences(setup, seed):
    case = tiny(seed, setup)
    design, vector = standardise(case.model, case.data, case.weights)
    design = design.for_training()
    numeric = approx_fprime(vector, lambda at: likelihood_of(design).evidence(at)[0], 1e-7)
    np.testing.assert_allclose(likelihood_of(design).evidence(vector)[1], numeric, atol=2e-5)

    design = replace(design, tests=replace(design.tests, weight=0 * design.tests.weight))
    risk, slopes = (
        likelihood_of(design).risks(vector),
        approx_fprime(vector, lambda at: likelihood_of(design).risks(at), 1e-7),
    )
    expected = slopes.T / (risk * (1 - risk)) @ slopes
    np.testing.assert_allclose(likelihood_of(design).information(vector, dense=True), expected, atol=1e-4)
    np.testing.assert_allclose(
        likelihood_of(design).information(vector, dense=False), expected.diagonal(), atol=1e-4
    )


@every_setup
@pytest.mark.parametrize("spread", [0.0, 1.0, 4.0])
def test_the_compiled_evidence_is_the_same_far_into_the_tails(setup, spread):
    for seed in range(8):
        case = tiny(seed, setup, people=12)
        design, vector = standardise(case.model, case.data, case.weights)
        rng, design = np.random.default_rng(seed), design.for_training()
        weighted = replace(design.periods, weight=rng.uniform(1, 3, design.n_people))
        likelihood = likelihood_of(replace(design, periods=weighted))
        vector = vector + spread * rng.normal(size=len(vector))
        for ours, theirs in zip(likelihood.compiled()(vector), likelihood.evidence(vector), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


@every_setup
def test_blocks_change_nothing(setup, monkeypatch, trusted_laplace):
    def results():
        case = tiny(0, setup, people=12)
        design, vector = standardise(case.model, case.data, case.weights)
        tables = [
            case.fit.transmission(),
            case.fit.forecast(case.data, 4, 3),
            case.fit.isolation_benefit(case.data),
        ]
        sources = case.fit.likely_sources(case.data, top=None)["p_source"]
        likelihood = likelihood_of(design.for_training())
        values = [likelihood.evidence(vector)[1], likelihood.compiled()(vector)[1], sources, *tables]
        return len(design.spells), np.concatenate([np.ravel(each) for each in values])

    one, whole = results()
    monkeypatch.setattr(budgets, "BLOCK_SIZE", 25)
    several, in_blocks = results()
    assert one == 1 and several > 3
    np.testing.assert_allclose(in_blocks, whole, atol=1e-8)


@every_setup
def test_weights_go_to_the_engines_and_back(setup):
    case = tiny(1, setup)
    back, level = case.fit.weights, case.weights.trend.iloc[0]
    assert back.case == pytest.approx(case.weights.case) and back.rule == pytest.approx(case.weights.rule)
    assert back.contact.to_dict() == pytest.approx(case.weights.contact.to_dict())
    assert (back.trend + level).to_dict() == pytest.approx(case.weights.trend.to_dict())
    assert back.susceptibility_intercept == pytest.approx(case.weights.susceptibility_intercept + level)


@pytest.mark.parametrize("interval", [(11, 2.5), (4, 4.75), (1.2, 0.3), (30, 0.01)])
def test_a_given_profile_keeps_its_mean(interval):
    chances = Profile.of(interval, 1).distribution(np.empty(0))
    lags = np.arange(1, len(chances) + 1)
    assert chances @ lags == pytest.approx(interval[0], abs=1e-3)
    assert interval[1] ** 2 - 0.01 <= chances @ (lags - interval[0]) ** 2 <= interval[1] ** 2 + 0.25


@pytest.fixture(scope="module")
def outbreak():
    return pals.simulate(300, contacts=8, periods=30).data


def test_no_other_optimiser_improves_on_the_fit(outbreak):
    record = record_of(FIXED.fit(outbreak))
    design, prior = record.training.design, record.prior

    def loss(vector):
        value, gradient = likelihood_of(design).evidence(vector)
        return prior.penalty(vector) - value, prior.penalty_gradient(vector) - gradient

    start = record.solution.vector + np.random.default_rng(0).normal(0, 0.3, design.packing.size)
    assert loss(record.solution.vector)[0] <= minimize(loss, start, jac=True, method="BFGS").fun + 1e-6


@pytest.mark.usefixtures("trusted_laplace")
def test_a_sample_stands_for_everyone_and_only_starts_the_fit(outbreak, monkeypatch):
    whole = FIXED.fit(outbreak, starts=1)
    monkeypatch.setattr(budgets, "STRATUM_PERIODS", 1_200)
    sampled = FIXED.fit(outbreak, starts=1)
    design = record_of(sampled).training.design
    sample = likelihood_of(design).sample.design
    assert sample.n_people < 0.7 * design.n_people
    assert sample.periods.weight @ sample.periods.at_risk == pytest.approx(
        design.periods.at_risk.sum(), rel=0.25
    )
    np.testing.assert_allclose(sampled.summary(), whole.summary(), atol=0.02)

    vector, doubled = record_of(whole).solution.vector + 0.1, np.repeat(np.arange(design.n_people), 2)
    weighted = replace(design, periods=replace(design.periods, weight=2 * design.periods.weight))
    for ours, theirs in zip(
        likelihood_of(weighted).evidence(vector),
        likelihood_of(design.take(doubled)).evidence(vector),
        strict=True,
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


def test_the_onsets_alone_estimate_the_information():
    drawn = pals.simulate(4_000, periods=30)
    design, vector = standardise(FIXED, drawn.data, drawn.weights)
    rough, exact = (
        likelihood_of(design).information(vector, dense=False, most_people=most) for most in (1, None)
    )
    assert not np.array_equal(rough, exact) and np.median(np.abs(np.log(rough / exact))) < 0.1


@pytest.mark.parametrize(
    ("period", "shift"), [(1, 1_000.5), (2, -37), (1, "2024-02-20"), (2, "1969-12-28 09:30")]
)
@pytest.mark.usefixtures("trusted_laplace")
def test_shifting_all_dates_and_reordering_the_rows_changes_nothing(period, shift):
    def moved(times):
        return (
            times + shift if not isinstance(shift, str) else pd.Timestamp(shift) + pd.to_timedelta(times, "D")
        )

    def results(case, after):
        data = pals.ContactData.from_tables(
            case.people,
            case.contacts,
            onset="onset",
            exit="exit",
            period=period,
            contact_start="start",
            contact_end="end",
            features=["age"],
        )
        fit = pals.PALS("any", incubation=(0, 2)).fit(data, starts=1)
        sources = fit.likely_sources(data, top=None).astype({"source": str}).sort_values(["case", "source"])
        tables = [
            fit.summary(),
            fit.transmission(),
            fit.forecast(data, after, 1).sort_index(),
            sources["p_source"],
        ]
        return np.concatenate([np.ravel(table) for table in tables])

    case = tiny(3, "plain", people=25)
    people = case.people.assign(onset=moved(case.people["onset"]), exit=moved(case.people["exit"]))
    contacts = case.contacts.assign(start=moved(case.contacts["start"]), end=moved(case.contacts["end"]))
    other = replace(case, people=people.iloc[::-1], contacts=contacts.iloc[::-1])
    np.testing.assert_allclose(results(other, moved(4)), results(case, 4), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("rule", ["any", "beta"])
def test_the_simulator_draws_from_the_model(rule):
    """It shares the weights' meaning with the likelihood, but draws every state and a race between the sources."""
    own = {"transmission": 0.6, "leak": 0.05} if rule == "any" else None
    weights = pals.Weights(
        -2, [1], -3.5, [0.3], 3, own, case={"intercept": 1, "profile_mean": 3}, trend={0: 0, 8: -1}
    )
    model = pals.PALS(rule)
    drawn = pals.simulate(8_000, weights=weights, model=model, tested=0.1, periods=8)
    design, vector = standardise(model, drawn.data, weights)
    scores = likelihood_of(design).evidence(vector)[1] / np.sqrt(
        likelihood_of(design).information(vector, dense=False) + 1e-12
    )
    assert np.abs(scores).max() < 4

    sources = fit_at(model, drawn.data, weights).likely_sources(drawn.data, top=None)
    sources = sources.merge(drawn.infectors.assign(true=1), how="left").fillna({"true": 0})
    assert sources["true"].sum() == len(drawn.infectors) == drawn.data.outcome.sum()
    sums = sources.groupby(["route", sources["p_source"] // 0.25])[["true", "p_source"]].sum()
    assert (np.abs(sums["true"] - sums["p_source"]) < 4 * np.sqrt(sums["p_source"])).all()


def p_value(data):
    design = Standardiser.learn(data, FIXED).design(data).for_training()
    return exposure_p_value(likelihood_of(design), prior_of(FIXED, design.packing))


def test_the_exposure_test_finds_contagion(outbreak):
    assert p_value(outbreak) < 0.001


@pytest.mark.slow
def test_a_sharp_common_peak_is_not_taken_for_contagion():
    peak = {t: np.log(0.002 + 0.2 * np.exp(-((t - 8) ** 2) / 4)) for t in range(21)}
    weights = pals.Weights(0, [0], 0, [0.5], exposure=0, trend=peak)
    found = [p_value(pals.simulate(200, weights=weights, periods=20, seed=seed).data) for seed in range(20)]
    assert np.sum(np.less(found, 0.05)) <= 3 and 0.3 < np.mean(found) < 0.7
