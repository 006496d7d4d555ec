"""The findings for what misleads, each on a simulator that is not the fit's own, with its remedy tried."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import central_differences
from outbreaks import END, tiny
from scipy.optimize import OptimizeResult

import pals_pyro as pals
from benchmarks import hazards
from pals_pyro._data.contact_data import events_of
from pals_pyro._engines.sampling import exact_draws
from pals_pyro._results.checks import shared_meal
from pals_pyro._results.fit import answers_of, record_of
from pals_pyro._results.onsets.forecast import forecast

pytestmark = [pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")]
quickly = pytest.mark.usefixtures("trusted_laplace")
NEW = {"reporting_delay", "default_entry", "weekly_period", "shared_meal"}


def fitted(study, **settings):
    data = pals.ContactData.from_tables(**study)
    return pals.PALS("any", **settings).fit(data), data


def finding(fit, code):
    return next(each for each in fit.diagnose() if each.code == code)


@quickly
@pytest.mark.parametrize(
    "study", [hazards.households(500, 200), hazards.households(500, 200, 0.5, 0), hazards.town(500, 200)]
)
def test_clean_studies_raise_none_of_them(study):
    assert NEW.isdisjoint(fitted(study)[0].diagnose().codes)


@pytest.mark.slow
@quickly
def test_late_reports_are_named_and_not_carried_forward(tmp_path):
    study = hazards.town(500, delay=3)
    (fit, data), people, rng = fitted(study), study["people"], np.random.default_rng(0)
    onset = np.array(people.attrs["true_onset"])
    futures = np.array(
        [hazards.spread(rng, people, hazards.IN_A_TOWN, onset, range(21, 28)) for _ in range(30)]
    )
    truth = ((futures > 20) & (futures < 28)).sum(axis=1).mean()
    with pytest.warns(pals.PalsWarning, match="reports look late"):
        ahead = fit.forecast(data)
    assert ahead.sum() == pytest.approx(truth, rel=0.4)
    assert fit.forecast(data, complete=True).sum() < 0.6 * truth

    fit.save(tmp_path / "fit.pals", include_data=False)
    pd.testing.assert_series_equal(pals.load(tmp_path / "fit.pals").forecast(data), ahead)
    message, advice = finding(fit, "reporting_delay")[1:]
    last = int(re.search(r"later than (\d+)", advice)[1])
    assert f"{(people['onset'] > last).sum()} cases fell ill after {last}," in message
    assert "reporting_delay" not in fitted(study | {"people": people.assign(exit=last)})[0].diagnose().codes


@quickly
def test_a_fit_to_complete_data_notices_late_reports_in_new_data():
    fit, complete = fitted(hazards.town(501))
    late = pals.ContactData.from_tables(**hazards.town(501, delay=3))
    with pytest.warns(pals.PalsWarning, match="reports look late"):
        assert fit.forecast(late).sum() == pytest.approx(fit.forecast(complete).sum(), rel=0.2)


@pytest.mark.parametrize("missed", [[0.1, 0.3, 0.8], [1.0]])
def test_the_forecast_across_a_gap_matches_a_plain_simulation(missed):
    case, rng, runs = tiny(0, "plain"), np.random.default_rng(0), 1_500
    likely = replace(case.weights, susceptibility_intercept=-2.0)
    case = replace(case, contacts=case.contacts.assign(start=np.nan, end=np.nan), weights=likely)
    answers = answers_of(case.fit, case.data)
    ahead, simulated = (answers._ahead(END, 2, back) for back in (0, len(missed)))
    found = forecast(ahead, simulated, np.array(missed), answers.vectors, [None], rng)
    at_risk, known, counts = np.flatnonzero(ahead.design.periods.at_risk), {}, np.zeros(6)
    for _ in range(runs):
        onsets = list(case.onsets)
        for t, share in enumerate([*missed, 1, 1], END + 1 - len(missed)):
            for i in (i for i in at_risk if np.isinf(onsets[i])):
                key = i, t, tuple(each if each < t else np.inf for each in onsets)
                if key not in known:
                    known[key] = case.risk(i, t, case.met(i, t, key[2]))
                if rng.random() < share * known[key]:
                    onsets[i], counts[i] = t, counts[i] + (t > END)
    expected = counts[at_risk] / runs
    assert (np.abs(found - expected) < 4 * np.sqrt(found * (1 - found) / runs)).all()


@pytest.mark.slow
@quickly
@pytest.mark.parametrize("how", ["shared", "listed", "with schools", "index cases set aside"])
def test_groups_that_all_have_a_case_are_named_and_one_flag_mends_it(how):
    truth, study = hazards.households(500, 120), hazards.without_entry(500, 120)
    people, entry = study["people"], "first-onset"
    if how == "listed":
        pairs = (
            people.merge(people, on="home")
            .query("id_x < id_y")
            .rename(columns={"id_x": "source", "id_y": "target"})
        )
        study |= {"contacts": pairs[["source", "target"]], "share": None, "features": ["child"]}
    elif how == "with schools":
        study |= {"people": people.assign(school=people["id"] % 60), "share": ["school", "home"]}
        entry += ":home"
    elif how == "index cases set aside":
        study |= {"people": people.assign(first=1 * ~people["home"].duplicated()), "auxiliary": "first"}
    fit = fitted(study, trend=False)[0]
    assert f"--entry {entry} (" in finding(fit, "default_entry").advice and "All 120 groups" in str(fit)
    assert "reporting_delay" not in fit.diagnose().codes
    fit, data = fitted(study | {"entry": entry}, trend=False)
    np.testing.assert_array_equal(events_of(data).entry, truth["people"]["entry"])
    assert "default_entry" not in fit.diagnose().codes


def test_first_onset_leaves_a_group_with_no_case_alone_and_yields_to_a_column():
    people = pd.DataFrame(
        {"id": range(6), "home": [1, 1, 2, 2, None, 3], "onset": [4, 7, None, None, 2, None]}
    )
    options = {"share": ["home"], "onset": "onset", "features": []}
    by_column = events_of(pals.ContactData.from_tables(people, entry="first-onset:home", **options))
    np.testing.assert_array_equal(by_column.entry, [4, 4, *[-np.inf] * 4])
    named = pals.ContactData.from_tables(people.assign(**{"first-onset": 1}), entry="first-onset", **options)
    assert (events_of(named).entry == 1).all()
    with pytest.raises(pals.PalsError, match="Did you mean 'home'"):
        pals.ContactData.from_tables(people, entry="first-onset:hom", **options)


@quickly
def test_a_period_that_is_too_long_is_named_and_gives_no_serial_interval():
    fit = fitted(hazards.households(500, 200) | {"period": 7})[0]
    assert "A period of 7 is too long" in finding(fit, "weekly_period").message
    assert "can't tell how soon one case follows another" in " ".join(str(fit).split())
    assert "after the case" not in " ".join(str(fit).split())


@quickly
@pytest.mark.parametrize("settings", [{}, {"serial_interval": (4, 2)}])
def test_a_meal_is_not_called_contagion(settings):
    fit = fitted(hazards.meal(500), **settings)[0]
    assert fit.diagnose().codes[0] == "shared_meal"
    answer = " ".join(str(fit).split("Reasons for doubt")[0].split())
    assert "can't tell whether it spreads" in answer and "infect" not in answer


def test_the_rival_has_the_likelihood_of_its_story_and_its_gradient(monkeypatch):
    study = hazards.meal(501, 12, 0.6)
    design = record_of(
        fitted(study, spreader_scale=1.0, susceptibility_scale=1.0, trend_scale=1.0)[0]
    ).likelihood.design
    group, periods, n_steps = (
        study["people"]["home"].to_numpy(),
        design.periods,
        design.periods.trend.shape[1],
    )
    point = np.random.default_rng(0).normal(0, 0.1, 2 + n_steps + 7)

    def stay(loss, start, **options):
        np.testing.assert_allclose(
            loss(point)[1], central_differences(lambda x: loss(x)[0], point), atol=1e-5
        )
        return OptimizeResult(x=point)

    monkeypatch.setattr(shared_meal, "minimize", stay)
    w, steps, (steady,), z, mix = np.split(
        point * np.repeat([0.7, 3, 5], [2, n_steps, 7]), np.cumsum([2, n_steps, 1, 3])
    )
    rate, rows = design.outcome.sum() / periods.at_risk.sum(), design.rows
    by_level = []
    for level in np.exp(z + np.array([-4, 0, 1.5])):
        hazard = (
            np.exp(design.features.dense @ w)[rows.person]
            * rate
            * (np.exp(steady - 2) + level * np.exp(periods.trend @ steps)[rows.period])
        )
        by_level.append(
            pd.Series(np.where(rows.outcome == 1, 1 - np.exp(-hazard), np.exp(-hazard)))
            .groupby(group[rows.person])
            .prod()
        )
    assert shared_meal._rival(design, group, 0.7) == pytest.approx(
        np.log(np.exp(mix) @ by_level / np.exp(mix).sum()).sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("onsets", [False, True])
@pytest.mark.parametrize(("stretched", "named"), [("nothing", None), ("w", "susceptibility ratio")])
def test_a_failed_check_is_a_finding_only_if_a_figure_that_people_read_moves(
    stretched, named, onsets, monkeypatch, tmp_path
):
    data = (
        pals.ContactData.from_tables(**hazards.households(502, 100, 0.3))
        if onsets
        else pals.simulate(400, contacts=3).data
    )
    fit, real = pals.PALS("any" if onsets else "beta").fit(data), exact_draws.exact_draws
    at = record_of(fit).prior.packing.at

    def failing(*arguments):
        checked = real(*arguments)
        weighed = checked.vectors[::5].copy()
        if stretched == "w":
            weighed[:, at.w] += 3 * (weighed[:, at.w] - weighed[:, at.w].mean(axis=0))
        return checked._replace(pareto_k=0.9, passed=False, weighed=weighed)

    monkeypatch.setattr(exact_draws, "exact_draws", failing)
    messages = [each.message for each in fit.diagnose() if each.code == "pareto_k"]
    assert len(messages) == bool(named) and all(named in each and "Pareto" not in each for each in messages)
    fit.save(tmp_path / "fit.pals")
    assert pals.load(tmp_path / "fit.pals").diagnose() == fit.diagnose()
