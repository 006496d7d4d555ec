"""Laplace and variational draws: corrected by importance sampling where that works, and otherwise flagged."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from posteriors import assert_is_the_posterior, tiny_data, weighted_draws
from scipy import stats

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._engines.sampling import exact_draws, importance
from pals_pyro._engines.sampling.target import Target
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._results import arviz_export
from pals_pyro._results.fit import record_of


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(arviz_export, "_OWN_DRAWS", 20)


def between(target, proposal, count=20_000):
    draws = proposal.rvs(count, random_state=0)
    return draws, target.logpdf(draws) - proposal.logpdf(draws)


def test_draws_from_a_wider_gaussian_become_the_targets():
    checked = importance.corrected(*between(stats.norm(1, 1), stats.norm(0, 2)), 5_000)
    assert checked.passed and stats.kstest(checked.vectors, stats.norm(1, 1).cdf).statistic < 0.02
    # 1 / E[ratio²], in closed form for two Gaussians.
    assert checked.effective == pytest.approx(20_000 * np.sqrt(7) / 4 * np.exp(-1 / 7), rel=0.03)


def test_draws_from_a_far_narrower_one_fail_and_stay_as_they_are():
    draws, log_ratios = between(stats.norm(2, 4), stats.norm(0, 1))
    checked = importance.corrected(draws, log_ratios, len(draws))
    assert not checked.passed and checked.pareto_k > 0.7 and np.array_equal(checked.vectors, draws)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_smoothing_recovers_the_shape_of_a_tail_and_its_quantiles(shape):
    levels = (np.arange(20_000) + 0.5) / 20_000
    weights, k = importance.smoothed(-shape * np.log(levels))
    assert k == pytest.approx(shape, abs=0.02)
    np.testing.assert_allclose(weights, levels**-shape / (levels**-shape).sum(), rtol=0.1)


@pytest.mark.parametrize(
    ("log_ratios", "passed"),
    [
        (np.zeros(500), True),
        (np.full(500, -np.inf), False),
        (np.r_[0, np.full(499, -1e4)], False),
        (np.r_[np.nan, -np.inf, np.zeros(498)], True),
    ],
)
def test_equal_lone_and_missing_ratios(log_ratios, passed):
    checked = importance.corrected(np.arange(500), log_ratios, 100)
    assert checked.passed == passed and np.isfinite(checked.pareto_k)
    assert not passed or np.isfinite(log_ratios[checked.vectors]).all()


def effective_draws(fit):
    record = record_of(fit)
    return exact_draws.exact_draws(
        record.likelihood, record.prior, record.solution.vector, record.seed
    ).effective


def test_an_exact_fits_intervals_are_those_of_the_posterior():
    fit = pals.PALS().fit(tiny_data())
    with warnings.catch_warnings(action="error", category=pals.PalsWarning):
        table, export = fit.summary(), fit.to_arviz()
    assert_is_the_posterior(table, effective_draws(fit))
    assert table.attrs.items() <= export.attrs.items() and table.attrs["importance_check"] == "passed"
    assert table["estimate"].iloc[0] == fit.weights.exposure and "pareto_k" not in fit.diagnose().codes
    assert np.array_equal(export["posterior"]["exposure"][0], record_of(fit).draws.vectors[:, 0])


@pytest.mark.slow
def test_an_exact_fits_draws_reach_as_far_into_the_tail_as_those_of_nuts():
    model = pals.PALS("any")
    data = pals.simulate(300, model=model).data
    exact, sampled = model.fit(data), model.fit(data, "nuts", chains=1, draws=4_000)
    assert exact.summary().attrs["importance_check"] == "passed"
    u = record_of(exact).training.design.packing.at.u
    draws = record_of(exact).draws.vectors, record_of(sampled).draws.vectors
    ours, truth = (np.linalg.norm(each[:, u], axis=1) for each in draws)
    assert (truth > np.quantile(ours, 0.95)).mean() == pytest.approx(0.05, abs=0.04)


@pytest.mark.slow
def test_an_autoguides_draws_are_corrected_to_those_of_nuts(monkeypatch):
    from pals_pyro._engines.svi import weights

    # Enough people to keep w_e far from 0, where a guide over its log has too thin a tail to pass.
    data = pals.simulate(2_000, contacts=2, weights=pals.Weights(0, [1.5], -1.5, [0.5], 3), tested=0.5).data
    draw, raw = weights._draw, []
    monkeypatch.setattr(weights, "_draw", lambda *arguments: raw.append(draw(*arguments)) or raw[0])
    fit = pals.PALS().fit(data, "svi", guide="auto_multivariate_normal", steps=300, draws=8_000)
    assert fit.summary().attrs["importance_check"] == "passed"
    truth = record_of(pals.PALS().fit(data, "nuts", chains=1, draws=3_000)).draws.vectors
    before, after = (
        stats.ks_2samp(each, truth).statistic.max() for each in (raw[0][0], record_of(fit).draws.vectors)
    )
    assert after < min(before, 0.06)


def test_the_export_has_no_ties_and_keeps_the_spread_of_resampled_draws():
    drawn = np.random.default_rng(0).normal(size=(400, 2)) @ [[1, 3], [0, 0.1]] + [5, 0]
    vectors = drawn.repeat(4, axis=0)
    untied = importance.untied(vectors, True, 0)
    assert len(np.unique(untied, axis=0)) > 0.99 * len(vectors) and np.array_equal(untied[::4], drawn)
    for direction in ([1, 0], [3, -1]):  # along the ridge, and across it
        assert (untied @ direction).std() == pytest.approx((vectors @ direction).std(), rel=0.03)


def assert_it_says_so(fit, words, folder):
    fit.save(folder / "shared.pals", include_data=False)
    shared = pals.load(folder / "shared.pals")
    for call in (fit.summary, fit.to_arviz, shared.summary):
        with pytest.warns(pals.PalsWarning, match=f"{words}.*method='nuts'"):
            assert call().attrs["importance_check"] != "passed"
    for each in (fit, shared):
        assert "NUTS" in next(finding.advice for finding in each.diagnose() if finding.code == "pareto_k")


def test_a_laplace_fit_that_is_far_too_narrow_says_so(monkeypatch, tmp_path):
    precision = Likelihood.precision
    monkeypatch.setattr(Likelihood, "precision", lambda *parts: precision(*parts) * 1e6)
    monkeypatch.setattr(exact_draws, "_IMPROVEMENTS", 1)
    assert_it_says_so(pals.PALS().fit(tiny_data()), "Laplace approximation failed its check", tmp_path)


def test_runaway_weights_fail_the_check_and_keep_their_wide_intervals(tmp_path):
    data = tiny_data()
    with warnings.catch_warnings(action="ignore", category=pals.PalsWarning):
        leaky = pals.ContactData.from_arrays(
            data.features.assign(leak=data.outcome), data.contacts, data.outcome
        )
        fit = pals.PALS(susceptibility_scale=1e4).fit(leaky)
        assert fit.summary().loc[("susceptibility", "leak"), "sd"] > 10
    assert_it_says_so(fit, "failed its check", tmp_path)


def test_too_many_weights_to_check_keep_the_gaussian_and_say_so(monkeypatch, tmp_path):
    monkeypatch.setattr(budgets, "MOST_CHECKED_WEIGHTS", 3)
    assert_it_says_so(pals.PALS().fit(tiny_data()), "can't be checked", tmp_path)


def test_a_poor_guide_says_so(tmp_path):
    record = record_of(pals.PALS().fit(tiny_data()))
    draws, details = record.draws.vectors[None, ::100], {"pareto_k": 1.2, "corrected": False}
    fit = pals.Fit(
        replace(record, method="svi", solution=replace(record.solution, draws=draws, details=details))
    )
    assert_it_says_so(fit, r"guide failed its check.*k = 1\.20", tmp_path)
    with pytest.warns(pals.PalsWarning, match="guide failed"):
        fit.predict_interval(tiny_data())


@pytest.mark.parametrize(("widening", "passes"), [(1, True), (9, False)])
def test_on_large_data_a_few_draws_check_the_rest_and_fewer_fail_them(widening, passes, monkeypatch):
    weights = pals.Weights(0, [1.5], -1.5, [0.5], 3)
    record = record_of(pals.PALS().fit(pals.simulate(10_000, contacts=2, weights=weights, tested=0.2).data))
    monkeypatch.setattr(budgets, "CHECK_WORK", 0)
    likelihood, mode = record.likelihood, record.solution.vector
    precision = likelihood.precision(record.prior, mode)
    monkeypatch.setattr(likelihood, "precision", lambda *_: precision / widening)
    weighed, log_density = [], Target.log_density
    monkeypatch.setattr(Target, "log_density", lambda *given: weighed.append(1) or log_density(*given))
    checked = exact_draws.exact_draws(likelihood, record.prior, mode, 0)
    assert checked.passed == passes and checked.effective <= 64
    assert len(weighed) == 64 if passes else len(weighed) < 64
    sd = np.sqrt(widening * np.linalg.inv(precision).diagonal())
    np.testing.assert_allclose(checked.vectors.std(axis=0), sd, rtol=0.15)


@pytest.mark.parametrize("scale", ["auto", 0.3])
def test_the_exported_prior_is_the_one_behind_the_posterior(scale, monkeypatch):
    monkeypatch.setattr(arviz_export, "_OWN_DRAWS", 2_000)
    data = tiny_data()
    prior = pals.PALS(susceptibility_scale=scale).fit(data).to_arviz()["prior"]
    drawn = prior["susceptibility"].values[0] * data.features.to_numpy().std(axis=0)
    # The referee's draws, before they are weighted, are the prior's.
    scales = weighted_draws()[0][:, [8]] if scale == "auto" else np.full((100_000, 1), scale)
    truth = scales * np.random.default_rng(1).normal(size=(len(scales), 2))
    assert stats.ks_2samp(*(np.linalg.norm(each, axis=1) for each in (drawn, truth))).statistic < 0.05


def test_a_fit_with_the_chosen_scales_given_holds_them_fixed():
    fit = pals.PALS().fit(tiny_data())
    fixed = pals.PALS(**fit.settings).fit(tiny_data())
    assert (
        record_of(fit).prior.chosen == ("spreader_scale", "susceptibility_scale")
        and not record_of(fixed).prior.chosen
    )
    np.testing.assert_allclose(fixed.summary()["estimate"], fit.summary()["estimate"], atol=1e-4)
    assert fixed.summary()["sd"].iloc[2:4].sum() < fit.summary()["sd"].iloc[2:4].sum()
