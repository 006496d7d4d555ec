"""A fit has one set of draws, so that a quantity has one interval wherever it is shown."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from outbreaks import fit_at
from scipy.stats import gamma

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro import plots
from pals_pyro._cli.app import run
from pals_pyro._engines.sampling import exact_draws
from pals_pyro._engines.sampling.importance import Checked
from pals_pyro._likelihood import _LAYOUTS
from pals_pyro._results.fit import record_of
from pals_pyro._results.onsets.figures import SHARES, figures_of
from pals_pyro._results.onsets.transmission import figures_by_draw

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
ENDS = ["lower", "upper"]


@pytest.fixture(scope="module")
def data():
    return pals.simulate(250, contacts=6, periods=25, seed=1).data


@pytest.fixture(scope="module")
def fit(data):
    return pals.PALS("any").fit(data)


def test_the_export_the_plots_and_the_table_have_the_same_intervals(fit):
    table, export = fit.summary(level=0.8), fit.to_arviz()["posterior"]
    for side, name in (("exposure", "exposure"), ("spreader", "spreader_intercept")):
        np.testing.assert_allclose(export[name].quantile([0.1, 0.9]), table.loc[side].iloc[0][ENDS])
    np.testing.assert_allclose(
        export["case"].quantile([0.1, 0.9], ["chain", "draw"]).T, table.loc["case"][ENDS]
    )
    line = plots.weights(fit, level=0.8).collections[0].get_segments()[0]
    np.testing.assert_allclose(line[:, 0], table.iloc[0][ENDS])


def test_the_serial_interval_reads_all_the_draws_as_the_profiles_mean_does(fit):
    case, lags = fit.to_arviz()["posterior"]["case"], np.arange(1, 61)
    mean, shape = (case.sel(case_parameter=name).values.T for name in ("profile_mean", "profile_shape"))
    density = gamma.pdf(lags, shape, scale=mean / shape)
    expected = np.quantile(density @ lags / density.sum(axis=1), [0.05, 0.95])
    np.testing.assert_allclose(fit.transmission().loc["serial_interval", ENDS], expected, rtol=1e-9)


def test_a_predictions_interval_is_over_those_draws(fit, data, monkeypatch):
    """The referee predicts with each draw as the weights of a model."""
    monkeypatch.setattr(budgets, "PREDICTION_DRAWS", (12, 12, 0))
    record, found = record_of(fit), fit.predict_interval(data, level=0.5)
    chosen = record.standardiser.to_user_scale(record.draws.vectors[np.linspace(0, 2_047, 12).astype(int)])

    risks = [
        fit_at(pals.PALS("any"), data, record.standardiser.named(each)).predict_infection(data)
        for each in chosen
    ]
    lower, upper = np.quantile(risks, [0.25, 0.75], axis=0)
    assert found["p_infection"].equals(fit.predict_infection(data)) and (upper > lower).mean() > 0.9
    np.testing.assert_allclose(found["lower"], np.minimum(lower, found["p_infection"]))
    np.testing.assert_allclose(found["upper"], np.maximum(upper, found["p_infection"]))


def test_the_shares_add_up_to_1_in_every_draw_and_so_bound_each_other(fit):
    drawn, table = figures_by_draw(record_of(fit), record_of(fit).draws)[1], fit.transmission()
    assert len(drawn) == 400 and (drawn[SHARES] >= 0).all().all()
    np.testing.assert_allclose(drawn[SHARES].sum(axis=1), 1, atol=1e-12)
    for first in SHARES:
        assert (table["upper"][SHARES].drop(first) <= 1 - table["lower"][first] + 1e-12).all()
    np.testing.assert_allclose(
        table[ENDS][1:].T, drawn.iloc[:, 1:].quantile([0.05, 0.95]), atol=0.01, rtol=0.03
    )


def test_at_known_weights_the_shares_vary_as_the_cases_sources_do(fit, data, monkeypatch):
    """The referee draws a source for each case."""
    record = record_of(fit)
    monkeypatch.setattr(type(record.draws), "afforded", lambda *_: np.tile(record.solution.vector, (300, 1)))
    routes = (
        fit.likely_sources(data, top=None).groupby(["case", "route"])["p_source"].sum().unstack(fill_value=0)
    )
    picked = np.random.default_rng(0).multinomial(
        1, routes.div(routes.sum(axis=1), axis=0), (4_000, len(routes))
    )
    drawn = figures_by_draw(record, record.draws)[1][SHARES]
    np.testing.assert_allclose(drawn.cov().iloc[0], np.cov(picked.mean(axis=1).T)[0], rtol=0.3, atol=1e-4)


def test_a_sample_of_the_people_gives_the_intervals_that_everyone_does(fit, monkeypatch):
    monkeypatch.setattr(budgets, "FIGURE_DRAWS", (40, 40, 0))
    record = record_of(fit)
    estimates, whole = figures_by_draw(record, record.draws)
    monkeypatch.setattr(budgets, "FIGURE_PERIODS", 1_000)
    assert record.likelihood.sampled(1_000).design.n_people < 0.7 * record.likelihood.design.n_people
    found, part = figures_by_draw(record, record.draws)
    assert found.equals(estimates) and ((part - whole).std() < 0.35 * whole.std()).all()
    monkeypatch.setattr(type(record.draws), "afforded", lambda *_: record.solution.vector[None])
    at_mode = figures_by_draw(record, record.draws)[1].iloc[0]
    np.testing.assert_allclose(at_mode.drop(SHARES), estimates.drop(SHARES), rtol=1e-9)


@pytest.mark.usefixtures("trusted_laplace")
def test_where_nothing_spreads_a_sample_still_gives_intervals(data, monkeypatch):
    monkeypatch.setattr(budgets, "FIGURE_PERIODS", 500)
    none = pals.Weights(-4, [0] * 6, -4, [0] * 6, 0)
    table = fit_at(pals.PALS("any", trend=False), data, none).transmission()
    assert table.loc["share_from_cases", "estimate"] == 0 < table.loc["share_from_cases", "upper"]
    assert table.notna().all().all()


@pytest.mark.slow
def test_on_large_data_unchecked_draws_stay_on_the_ridge(monkeypatch):
    """The figures that the data fix are nearly linear there, so finite differences are the referee."""
    monkeypatch.setattr(budgets, "CHECK_WORK", 0)
    record = record_of(pals.PALS("any").fit(pals.simulate(5_000, contacts=8, periods=40, seed=2).data))
    mode, names = record.solution.vector, ["risk_without_a_case", "risk_added_by_a_case"]
    values, axes = np.linalg.eigh(np.linalg.inv(record.likelihood.precision(record.prior, mode)))
    at = [
        np.log(figures_of(record.likelihood, mode + step, 1).values[names])
        for step in (0 * mode, *(axes * values**0.5).T / 100)
    ]
    sd, drawn = (
        100 * np.linalg.norm(np.array(at[1:]) - np.array(at[0]), axis=0),
        np.log(figures_by_draw(record, record.draws)[1][names]),
    )
    np.testing.assert_allclose(drawn.std(), sd, rtol=0.3)
    assert (np.abs(drawn.median() - at[0]) < sd).all()


@pytest.mark.slow
def test_parting_tied_draws_keeps_them_on_the_ridge(monkeypatch):
    record = record_of(pals.PALS("any").fit(pals.simulate(5_000, contacts=8, periods=40, seed=2).data))

    def each_64_times(target, seed):
        points = np.random.default_rng(seed).standard_normal((32, target.size))
        return Checked(points.repeat(64, axis=0), 0.0, 32.0, True)

    monkeypatch.setattr(exact_draws, "_from_target", each_64_times)
    as_drawn, nudged = (
        np.mean([record.likelihood.evidence(each)[0] for each in record.draws.vectors[k::64]]) for k in (0, 1)
    )
    # In a standard normal, a nudge of 0.2 costs 0.02 nats in each dimension.
    assert 0 < as_drawn - nudged < 2 * 0.02 * len(record.solution.vector)


@pytest.mark.slow
def test_the_intervals_of_transmission_are_those_of_nuts(fit, data):
    sampled = record_of(pals.PALS("any").fit(data, "nuts", chains=1, draws=2_000))
    truth = figures_by_draw(sampled, sampled.draws)[1]
    table = fit.transmission()
    inside = ((truth >= table["lower"]) & (truth <= table["upper"])).mean()
    assert inside.min() > 0.8 and inside.mean() == pytest.approx(0.9, abs=0.04)


def test_the_draws_follow_the_seed_and_a_saved_fit_keeps_them(fit, data, tmp_path):
    fit.summary(), fit.save(tmp_path / "whole.pals"), fit.save(tmp_path / "shared.pals", include_data=False)
    for name in ("whole", "shared"):
        loaded = pals.load(tmp_path / f"{name}.pals")
        assert np.array_equal(record_of(loaded).saved_draws.chains, record_of(fit).draws.chains)
        pd.testing.assert_frame_equal(loaded.transmission(), fit.transmission())
    static = pals.simulate(60).data
    first, again, other = (record_of(pals.PALS().fit(static, seed=seed)).draws.vectors for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_nothing_is_kept_between_calls_so_that_changed_data_are_seen():
    data = (simulation := pals.simulate(80)).data
    fit = fit_at(pals.PALS(), data, simulation.weights)
    before = fit.posterior(data).exposed
    data.outcome[:] = 1 - data.outcome
    assert not np.allclose(fit.posterior(data).exposed, before)


@pytest.mark.usefixtures("trusted_laplace")
@pytest.mark.parametrize("states", ["per_contact", "per_person"])
@pytest.mark.parametrize("periods", [None, 12])
def test_the_command_draws_once_and_solves_each_draw_once(states, periods, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(budgets, "STATE_DRAWS", (3, 3, 0))
    monkeypatch.setattr(budgets, "FIGURE_DRAWS", (3, 3, 0))
    pals.simulate(150, contacts=3, periods=periods, seed=4).save("in")
    calls = Counter()

    def counted(name, function):
        def call(first, vector, *rest):
            calls[name, repr(vector)] += 1
            return function(first, vector, *rest)

        return call

    for layout in (each for each in _LAYOUTS.values() if hasattr(each, "infer")):
        monkeypatch.setattr(layout, "infer", counted(layout.__name__, layout.infer))
    monkeypatch.setattr(exact_draws, "exact_draws", counted("draws", exact_draws.exact_draws))
    given = (
        "--share household --onset onset --entry entry --exit exit"
        if periods
        else "in/contacts.csv --outcome infected"
    )
    assert run(f"fit in/people.csv {given} --features cough --states {states} --out run".split()) == 0
    assert set(calls.values()) == {1}
    assert len(calls) == 1 + (3 if states == "per_person" else 1 if periods else 2)
