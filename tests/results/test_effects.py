"""`Fit.effects` against referees that edit the tables and sum over every state, and against a simulator's truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import every_state, exposure_given, risks, small_case, spreader_chance
from outbreaks import SETUPS, fit_at, silenced, tiny
from scipy import optimize, sparse

import benchmarks.effects as benchmark
import pals_pyro as pals
from benchmarks import hazards
from pals_pyro import _budgets as budgets
from pals_pyro import plots
from pals_pyro._results import effects
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
ENDS = ["estimate", "lower", "upper"]


def two_values(fit, role, name):
    """The step that the row says it takes, about the mean of the training data."""
    side = record_of(fit).standardiser.sides[{"infectivity": "spreader"}.get(role, role)]
    step = float(fit.effects().loc[(role, str(name)), "comparison"].removeprefix("per "))
    return side.encoder.mean[side.names.index(name)] + np.array([0.5, -0.5]) * step


def hazard(case, added):
    """Over all the periods at risk. If `added`, less what there would be if nobody spread."""
    total = 0.0
    for i in np.flatnonzero(case.people["ill"].notna()):
        for t in case.periods(i):
            met = case.met(i, t)
            total -= np.log1p(-case.risk(i, t, met))
            total += added * np.log1p(-case.risk(i, t, silenced(met, lambda each: True)))
    return total


@pytest.mark.parametrize("states", ["per_contact", "per_person"])
@pytest.mark.parametrize("setup", SETUPS)
def test_with_onsets_they_are_ratios_of_hazards(setup, states, trusted_laplace, monkeypatch):
    monkeypatch.setattr(effects, "misfit", lambda *arguments: 0.0)  # which has its own referee
    case = tiny(1, setup)
    fit = fit_at(replace(case.model, states=states), case.data, case.weights)
    case = replace(case, spreaders=case.spreaders.assign(test=np.nan))
    changes = {
        ("susceptibility", "age"): ("people", "age", two_values(fit, "susceptibility", "age")),
        ("infectivity", "cough"): ("spreaders", "cough", two_values(fit, "infectivity", "cough")),
    }
    if case.model.exposure == "any":
        changes["contact", "kind=home"] = ("contacts", "kind", ["home", "work"])
        changes["contact", "metres"] = ("contacts", "metres", two_values(fit, "contact", "metres"))
    assert list(fit.effects().index) == list(changes)
    for (role, feature), (table, column, values) in changes.items():
        edited = (replace(case, **{table: getattr(case, table).assign(**{column: each})}) for each in values)
        first, second = (hazard(each, role != "susceptibility") for each in edited)
        assert fit.effects().loc[(role, feature), "estimate"] == pytest.approx(first / second, rel=1e-6)


@pytest.mark.parametrize(("attack", "least_change"), [(0.15, 0.0), (0.6, 0.03)])
def test_susceptibility_is_that_of_a_hazard_regression_on_the_models_exposure(
    attack, least_change, trusted_laplace
):
    """Under a wide prior, so that nothing is shrunk. The predictions alone fall short of it where most fall ill."""
    data = pals.ContactData.from_tables(**hazards.households(500, 300, attack))
    fit = pals.PALS("any", susceptibility_scale=10.0, spreader_scale=1.0, trend=False).fit(data)
    likelihood, vector = record_of(fit).likelihood, record_of(fit).solution.vector.copy()
    rows, vector[likelihood.design.packing.at.w] = likelihood.design.rows, 0.0
    columns = data.features[data.modelled].assign(one=1.0).to_numpy(float)[rows.person]
    base = -np.log1p(-likelihood.risks(vector))

    def loss(weights):
        hazard = base * np.exp(columns @ weights)
        return hazard @ (1 - rows.outcome) - np.log(-np.expm1(-hazard)) @ rows.outcome

    expected = np.exp(optimize.minimize(loss, np.zeros(3)).x[:2])
    np.testing.assert_allclose(fit.effects().loc["susceptibility", "estimate"], expected, rtol=0.015)
    change = 2 * effects.misfit(likelihood, record_of(fit).prior, record_of(fit).solution.vector)
    assert (np.abs(change) > least_change).all()


def mean_risk(data, weights, model, spreads=True):
    chance, by_exposure, total = spreader_chance(data, weights) * spreads, np.array(risks(data, weights)), 0.0
    for i in np.flatnonzero(data.modelled):
        p = chance[data.contacts[[i]].indices]
        z = every_state(len(p))
        r = np.where(z == 1, p, 1 - p).prod(axis=1) @ exposure_given(z, model, weights)
        total += [1 - r, r] @ by_exposure[:, i]
    return total


@pytest.mark.parametrize("rule", ["beta", "any", "majority"])
@pytest.mark.parametrize("seed", range(3))
def test_without_onsets_they_are_ratios_of_risks(rule, seed, trusted_laplace):
    (data, weights), model = small_case(seed, people=12, rule=rule), pals.PALS(rule)
    fit = fit_at(model, data, weights)
    data = data.hide(tests=np.ones(len(data.observed_spreader), bool))
    for role, field, column in (("susceptibility", "features", 1), ("infectivity", "spreader_features", 2)):
        totals = []
        for value in two_values(fit, role, column):
            features = getattr(data, field).copy()
            features[column] = value
            edited = replace(data, **{field: features})
            totals.append(
                mean_risk(edited, weights, model)
                - (role == "infectivity") * mean_risk(edited, weights, model, False)
            )
        assert fit.effects().loc[(role, str(column)), "estimate"] == pytest.approx(
            totals[0] / totals[1], rel=1e-8
        )


@pytest.fixture(scope="module")
def varied():
    rng = np.random.default_rng(0)
    drawn = pals.simulate(400, contacts=3).data
    features = pd.DataFrame(
        {"age": rng.uniform(0, 90, 400), "grams": rng.normal(3_000, 600, 400), "same": 4.0}
    )
    features["flag"], features["sex"] = rng.random(400) < 0.3, rng.choice([1, 2], 400)
    features["ward"] = pd.Categorical(rng.choice(["north", "south", "east"], 400, p=[0.6, 0.2, 0.2]))
    return pals.ContactData.from_arrays(features, drawn.contacts, drawn.outcome)


def test_each_row_says_what_it_compares(varied):
    table = pals.PALS().fit(varied).effects()
    assert table.index.names == ["role", "feature"] and list(table) == [*ENDS, "comparison"]
    assert table.loc["susceptibility", "comparison"].to_dict() == {
        "age": "per 10",
        "grams": "per 1,000",
        "flag": "yes against no",
        "sex": "2 against 1",
        "ward=east": "east against north",
        "ward=south": "south against north",
    }


def test_a_category_is_set_for_everyone_at_once(varied):
    fit = pals.PALS(susceptibility_scale=2.0).fit(varied)
    levels = varied.features["ward"].cat.categories
    south, north = (
        fit.predict_infection(
            replace(varied, features=varied.features.assign(ward=pd.Categorical([ward] * 400, levels)))
        ).sum()
        for ward in ("south", "north")
    )
    assert fit.effects().loc[("susceptibility", "ward=south"), "estimate"] == pytest.approx(south / north)


@pytest.mark.parametrize(
    ("settings", "method", "options", "has_intervals"),
    [
        ({}, "cavi", {"max_rounds": 3}, False),
        ({}, "svi", {"steps": 5}, False),
        ({}, "svi", {"steps": 5, "guide": "auto_normal", "draws": 100}, True),
        ({}, "nuts", {"chains": 1, "draws": 30, "warmup": 30}, True),
        ({"states": "per_person", "exposure": "majority"}, "exact", {}, True),
        ({"positive_exposure": False, "penalty": "l1"}, "exact", {}, True),
    ],
)
def test_every_engine_gives_them_and_a_saved_fit_keeps_them(
    settings, method, options, has_intervals, tmp_path, trusted_laplace
):
    fit = pals.PALS(**settings).fit(pals.simulate(80, contacts=3).data, method, **options)
    fit.save(tmp_path / "fit.pals", include_data=False)
    table, narrow = fit.effects(), fit.effects(level=0.5)
    assert (table["estimate"] > 0).all() and table["lower"].notna().all() == has_intervals
    assert ((table["lower"] < narrow["lower"]) & (narrow["upper"] < table["upper"])).any() == has_intervals
    loaded = pals.load(tmp_path / "fit.pals")
    pd.testing.assert_frame_equal(loaded.effects(), table)
    assert str(loaded) == str(fit)


def test_an_interval_is_that_of_the_ratio_at_each_draw(monkeypatch):
    monkeypatch.setattr(budgets, "EFFECT_DRAWS", (40, 40, 1))
    data, model = pals.simulate(150, contacts=3).data, pals.PALS()
    fit = model.fit(data, "nuts", chains=1, draws=40, warmup=60)
    standardiser, drawn = record_of(fit).standardiser, []
    for vector in record_of(fit).draws.vectors:
        at_draw = fit_at(model, data, standardiser.named(standardiser.to_user_scale(vector)))
        yes, no = (
            at_draw.predict_infection(replace(data, features=data.features.assign(cough=k))).sum()
            for k in (1.0, 0.0)
        )
        drawn.append(yes / no)
    expected = np.quantile(drawn, [0.5, 0.05, 0.95], method="weibull")
    np.testing.assert_allclose(fit.effects().loc[("susceptibility", "cough"), ENDS].astype(float), expected)


def test_sparse_features_a_sample_and_no_exposure_change_little(monkeypatch, trusted_laplace):
    drawn, model = pals.simulate(1_200, contacts=3), pals.PALS()
    data, names = drawn.data, list(drawn.data.features)
    whole = fit_at(model, data, drawn.weights).effects()["estimate"]
    thin = pals.ContactData.from_arrays(
        sparse.csr_array(data.features.to_numpy(float)),
        data.contacts,
        data.outcome,
        feature_names=names,
        spreader_feature_names=names,
    )
    np.testing.assert_allclose(fit_at(model, thin, drawn.weights).effects()["estimate"], whole)
    none = fit_at(model, data, replace(drawn.weights, exposure=0.0)).effects()["estimate"]
    np.testing.assert_allclose(none["infectivity"], whole["infectivity"], rtol=0.05)
    monkeypatch.setattr(budgets, "EFFECT_PEOPLE", 400)
    np.testing.assert_allclose(fit_at(model, data, drawn.weights).effects()["estimate"], whole, rtol=0.03)


def test_the_plot_draws_the_table(varied):
    fit = pals.PALS().fit(varied)
    ax = plots.effects(fit)
    labels, table = [each.get_text() for each in ax.get_yticklabels()], fit.effects().loc["susceptibility"]
    points = dict(zip(ax.lines[0].get_ydata(), ax.lines[0].get_xdata(), strict=True))
    assert points[labels.index("ward: east against north")] == table.loc["ward=east", "estimate"]
    assert points[labels.index("age: per 10")] == table.loc["age", "estimate"] and ax.get_xscale() == "log"
    bare = pals.ContactData.from_arrays(np.empty((400, 0)), varied.contacts, varied.outcome)
    assert (
        not len(pals.PALS().fit(bare).effects())
        and not plots.effects(pals.PALS().fit(bare)).get_yticklabels()
    )


@pytest.mark.slow
@pytest.mark.long
def test_at_a_high_attack_rate_they_find_the_hazard_ratios_that_the_weights_overstate():
    truths = np.array(list(hazards.TRUTH.values()))
    found = np.mean(
        [benchmark.fitted(hazards.households(500 + k, 600, 0.5), list(hazards.TRUTH)) for k in range(4)],
        axis=0,
    )
    np.testing.assert_allclose(found[:, 0], truths, rtol=0.1)
    assert found[0, 3] > 1.2 * truths[0]


def test_on_hong_kong_they_lie_within_hhdynamics_intervals(studies, trusted_laplace):
    table = pals.PALS("any").fit(benchmark.hong_kong()).effects()["estimate"]
    assert 1.11 < table["susceptibility", "child"] < 2.39 and 0.99 < table["infectivity", "child"] < 3.11
