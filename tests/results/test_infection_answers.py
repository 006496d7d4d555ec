"""What a fit with silent infections says, against all the times of four people."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from infections import END, MODEL, PATH, WEIGHTS, outbreak, profile

import pals_pyro as pals
from benchmarks import infection_towns, towns
from pals_pyro import _budgets as budgets
from pals_pyro._cli.app import run
from pals_pyro._engines.paths import gibbs
from pals_pyro._results.fit import record_of
from pals_pyro._results.paths.spreading import spreading_figures
from pals_pyro._studies.evaluate import with_onsets
from pals_pyro.plots._style import new_figure

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")]
FORMAT_10 = Path(__file__).parents[1] / "saved" / "format-10"
NOISE = 0.04  # of a mean of 1,500 draws, whose standard error is up to 0.013


@pytest.fixture(autouse=True)
def sweeps(monkeypatch):
    monkeypatch.setattr(budgets, "PATH_SWEEPS", 6_000)


@pytest.fixture
def brief(monkeypatch, sweeps):
    monkeypatch.setattr(budgets, "PATH_SWEEPS", 40)
    monkeypatch.setattr(budgets, "GIBBS_DRAWS", (20, 1, 20))
    monkeypatch.setitem(gibbs.fit.__kwdefaults__, "warmup", 20)


def test_sources_share_each_infection_by_hazard():
    study = outbreak("undated")
    sources = study.fit.likely_sources(study.data, top=None)
    assert set(sources["case"]) == {1, 2, 3}
    for case, own in sources.groupby("case"):
        expected = study.sources(case)
        found = own.set_index("source")["p_source"].reindex(expected.index, fill_value=0)
        np.testing.assert_allclose(found, expected, atol=NOISE)
    routes = sources.groupby("source", sort=False)[["route", "p_spreader"]].first()
    assert routes["route"].to_dict() == {0: "case", 1: "case", 2: "hidden", 3: "case", "outside": "outside"}
    assert routes.at[2, "p_spreader"] == pytest.approx(study.mean(np.isfinite(study.s[2])), abs=NOISE)


@pytest.mark.parametrize(("kind", "after"), [("late", END), ("late", 3), ("undated", END)])
def test_a_forecast_is_the_chance_of_an_onset_to_come(kind, after):
    study = outbreak(kind)
    risk, ahead = study.fit.forecast(study.data, after, 2), study.at(until=after, last=after + 2)
    assert list(risk.index) == [i for i, row in enumerate(ahead.rows) if row.ill == 0]
    np.testing.assert_allclose(risk, [ahead.forecast(i) for i in risk.index], atol=NOISE / 4)


def test_a_complete_list_has_no_delay():
    late, plain = outbreak("late"), outbreak()
    pd.testing.assert_series_equal(
        late.fit.forecast(late.data, complete=True), plain.fit.forecast(plain.data)
    )


def test_isolation_counts_those_whom_each_would_infect():
    study = outbreak()
    table = study.fit.isolation_benefit(study.data).set_index("id").sort_index()
    ahead = study.at(last=END + 5)
    days = [ahead.caught_from(i, t) for i in (2, 3) for t in range(END + 1, END + 6)]
    averted = [sum(ahead.mean(day.get(j, 0)) for day in days) for j in range(4)]
    np.testing.assert_allclose(table["infections_averted"], averted, atol=NOISE / 4)
    infectious = [study.mean(profile(END - s) >= 0.2 * profile(np.arange(9)).max()) for s in study.s]
    np.testing.assert_allclose(table["p_spreader"], infectious, atol=NOISE)
    assert list(table["contacts_at_risk"]) == [1, 1, 1, 1] and table.at[2, "last_result"] == "negative"


def test_risk_is_what_the_others_paths_add_up_to():
    study = outbreak()
    hazards = [sum(sum(study.hazards(i, t).values()) for t in study.days(i)) for i in (1, 2, 3)]
    expected = [np.nan, *(study.mean(-np.expm1(-each)) for each in hazards)]
    np.testing.assert_allclose(study.fit.predict_infection(study.data), expected, atol=NOISE / 2)


def test_the_figures_of_each_draw_average_to_the_referees():
    study, rng, drawn = outbreak("undated"), np.random.default_rng(0), []
    paths, vector = record_of(study.fit).likelihood.sampler(), record_of(study.fit).solution.vector
    for _ in range(3_000):
        paths.sweep(vector, rng, quick=True)
        drawn.append(paths.figures(vector, rng))
    sources = study.sources(1).add(study.sources(3), fill_value=0) / 2
    expected = [
        sources[[0, 1, 3]].sum(),
        sources[2],
        sources["outside"],
        study.mean(np.isfinite(study.s).sum(0)),
        0,
    ]
    np.testing.assert_allclose(pd.DataFrame(drawn).mean(), expected, atol=NOISE)


def test_a_case_infects_a_contact_over_the_rest_of_the_profile():
    """0 was infected on day −1, and 1 on day 3. The listed contacts of 1 were over by then."""
    study = outbreak()
    record, age = record_of(study.fit), study.people["age"]
    (figures,) = spreading_figures(record.likelihood.design, record.solution.vector[None], 1.0).to_dict(
        "records"
    )
    rates = np.exp([-0.7 + 0.3 * age[j] - 0.4 * age[i] for j, i in ((0, 1), (0, 2), (1, 2))])
    g = profile(np.arange(40))
    assert figures["infects_contact: home"] == pytest.approx(-np.expm1(-rates * g.sum()).mean())
    assert np.isnan(figures["infects_contact: listed"])
    assert figures["serial_interval"] == pytest.approx(PATH["profile_mean"], abs=0.02)
    added = [
        (-np.expm1(-rate * g[lag]), g[lag])
        for rate, n in zip(rates, (6, 6, 2), strict=True)
        for lag in range(n + 1)
    ]
    assert figures["risk_added_by_a_case"] == pytest.approx(
        np.average(np.array(added)[:, 0], weights=np.array(added)[:, 1])
    )
    outside = [
        study.hazards(i, t)["outside"] for i in (1, 2, 3) for t in range(study.rows[i].entry + 1, END + 1)
    ]
    assert figures["risk_without_a_case"] == pytest.approx(-np.expm1(-np.array(outside)).mean())


def test_effects_are_the_ratios_of_the_hazards():
    effects = outbreak().fit.effects()["estimate"]
    assert np.log(effects["infectivity", "age"]) / np.log(effects["susceptibility", "age"]) == pytest.approx(
        -0.75
    )
    assert effects["contact", "kind=listed"] == pytest.approx(np.exp(0.5))


def test_held_out_onsets_are_predicted_from_the_earlier_ones(monkeypatch):
    monkeypatch.setattr(with_onsets, "_DRAWS", 400)
    study = outbreak()
    person, period, outcome = with_onsets.rows_of(study.data)
    test = ~np.isnan(outcome) & (period > 1)
    risk = with_onsets._by_infection(record_of(study.fit), study.data, test)
    expected = [
        study.at(until=t - 1, last=t).forecast(i) for i, t in zip(person[test], period[test], strict=True)
    ]
    np.testing.assert_allclose(risk[test], expected, atol=NOISE)


def test_evaluate_sets_it_beside_the_timed_fit(brief):
    data = pals.simulate(150, periods=12, model=MODEL, weights=_weights(-2.5)).data
    result = pals.evaluate(data, model={"timed": pals.PALS("any"), "silent": MODEL}, folds=2, resamples=5)
    assert result.predictions["PALS"].corr().min().min() > 0.3 and "dated tests were left out" in str(
        result.notes
    )


def test_compare_shows_the_error_of_cavi():
    study = outbreak()
    result = pals.compare(study.data, WEIGHTS, model=MODEL)
    gap = np.log(study.joint.sum()) - MODEL.infer(study.data, WEIGHTS, "cavi").objective
    assert result.errors.at["mean field", "nats"] == pytest.approx(gap) and gap > 0
    assert "chance of being infectious by cavi" in " ".join(str(result).split())


def test_the_curve_stacks_hidden_infections_and_the_tree_draws_their_links():
    study = outbreak()
    ill, hidden = pals.plots.epidemic_curve(study.fit, study.data, ax=new_figure()[1]).containers
    expected = [
        sum(study.mean(study.s[i] == t - lag) / 2 for i in (2, 3) for lag in (1, 2)) for t in range(END + 1)
    ]
    np.testing.assert_allclose(hidden.datavalues, expected, atol=NOISE / 2)
    assert [bar.get_y() for bar in hidden] == list(ill.datavalues) == [1, 0, 0, 0, 1, 0]

    # 3 can have caught it only through 2, who was never tested.
    people = study.people.assign(onset=[0, np.nan, np.nan, 4], ill=[1, 0, 0, 1])
    study = study.at(people=people, tests=study.tests[1:2], contacts=study.contacts[1:2])
    ax = pals.plots.transmission_tree(study.fit, study.data, ax=new_figure()[1])
    assert [text.get_text() for text in ax.texts] == ["0", "2", "3"]
    assert [line.get_linestyle() for line in ax.lines[:2]] == ["--", "--"]


@pytest.fixture
def pairs():
    """In pairs, a silent infection can pass it on to nobody."""
    rng, people = np.random.default_rng(0), pd.DataFrame({"id": range(300), "home": np.arange(300) // 2})
    later = np.where(rng.random(300) < 0.3, rng.integers(1, 7, 300), np.nan)
    people = people.assign(onset=np.where(people["id"] % 2, later, 0), entry=0, exit=10)
    data = pals.ContactData.from_tables(people, share=["home"], onset="onset", entry="entry", exit="exit")
    return data, people["onset"].gt(0).sum()


@pytest.mark.long
def test_a_list_that_cannot_tell_silent_infections_from_outside_says_so(pairs):
    assert "share_with_onset_unsure" in MODEL.fit(pairs[0]).diagnose().codes


def test_a_fit_that_stops_short_there_asks_for_the_share_which_settles_it(pairs):
    data, ill = pairs
    assert "--share-with-onset" in MODEL.fit(data, draws=8, warmup=2).diagnose()[0].advice
    fit = replace(MODEL, share_with_onset=0.5).fit(data, chains=2, draws=300)
    assert "share_with_onset_unsure" not in fit.diagnose().codes and "50% (as given)" in " ".join(
        str(fit).split()
    )
    assert fit.transmission().at["undetected_infections", "estimate"] == pytest.approx(ill, rel=0.3)


def test_the_timed_fit_points_here_if_cases_leave_much_unexplained():
    for ill, points in ((0.5, True), (1.0, False)):
        fit = pals.PALS("any", incubation=towns.INCUBATION).fit(
            infection_towns.read(towns.town(0, 800, ill=ill), tests=False)
        )
        assert ("many_unexplained" in fit.diagnose().codes) == points


def test_cases_that_ignore_their_contacts_show_no_spread():
    rng, people = np.random.default_rng(0), pd.DataFrame({"id": range(600), "home": np.arange(600) // 4})
    people = people.assign(
        onset=np.where(rng.random(600) < 0.1, rng.integers(1, 31, 600), np.nan), entry=0, exit=30
    )
    data = pals.ContactData.from_tables(people, share=["home"], onset="onset", entry="entry", exit="exit")
    assert "no_exposure_evidence" in MODEL.fit(data, chains=2, draws=200).diagnose().codes


@pytest.mark.long
def test_it_finds_a_towns_hidden_infections_and_the_timed_fit_points_to_it(monkeypatch):
    monkeypatch.setattr(budgets, "PATH_SWEEPS", 1_000)
    result, _ = infection_towns.fitted(0, {}, True, {})
    assert result["Infected: PALS"] > result["Infected: meetings"] and abs(result["Error"]) < 0.5
    assert result["Timed fit points here"] and result["R-hat"] <= 1.05


def _weights(arriving):
    path = {"share_with_onset": 0.5, "sensitivity": 0.8, "profile_mean": 4.0, "profile_shape": 4.0}
    return pals.Weights(
        arriving, {"child": 0.0}, -6.0, {"child": 0.0}, -2.3, contact={"kind=workplace": -0.7}, path=path
    )


def test_the_simulator_keeps_a_truth_that_fits_its_tables():
    town = pals.simulate(600, periods=30, model=MODEL, weights=_weights(-3.0))
    caught, people = town.infectors.set_index("case"), town._tables["people"]
    assert set((people["onset"] - caught["time"]).dropna()) == {1, 2} and town.spreader.sum() == len(caught)
    assert people["onset"].count() / len(caught) == pytest.approx(0.5, abs=0.1)
    named = caught.query("route != 'outside'")
    assert (caught["time"][named["source"]].to_numpy() < named["time"]).all()
    assert people["onset"][named.query("route == 'hidden'")["source"]].isna().all()


def test_the_command_writes_what_python_gives(brief, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        run(["simulate", "--states", "infection", "--people", "400", "--periods", "25", "--out", "in"]) == 0
    )
    command = capsys.readouterr().out.partition("Next: pals")[2]
    assert run(f"{command} --share-with-onset 0.5 --reporting-delay 2,1".split()) == 0
    assert run(["predict", "run", "in/people.csv", "--tests", "in/tests.csv", "--out", "next.csv"]) == 0
    columns = {"share": ["household", "workplace"], "onset": "onset", "entry": "entry", "exit": "exit"}
    data = pals.ContactData.from_tables("in/people.csv", tests="in/tests.csv", **columns)
    fit = pals.PALS(
        "any", states="infection", incubation=(1, 5), share_with_onset=0.5, reporting_delay=(2, 1)
    ).fit(data)
    for name, expected in (("run/transmission", fit.transmission()), ("next", fit.forecast(data).to_frame())):
        np.testing.assert_allclose(pd.read_csv(f"{name}.csv")[expected.columns], expected, rtol=1e-5)
    people, page = pd.read_csv("run/people.csv"), Path("run/report.html").read_text(encoding="utf-8")
    likeliest = people.query("outcome == 0 and positive_tests == 0").nlargest(1, "p_spreader")["id"].item()
    assert f"<bdi>{likeliest}<" in page.partition('id="unseen-table"')[2].partition("<tbody>")[2][:40]
    assert "arri" not in page.partition("<h1>")[2].partition("<h2>Who was")[0]


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_10_opens_whole(name, brief):
    """The files in saved/format-10 are never regenerated."""
    fit, study = pals.load(FORMAT_10 / f"{name}.pals"), outbreak("late")
    expected = json.loads((FORMAT_10 / "expected.json").read_text())
    np.testing.assert_allclose(fit.transmission(), expected["transmission"], rtol=1e-9)
    assert str(fit).startswith(expected["first_line"])
    assert fit.posterior(study.data, method="exact").objective == pytest.approx(expected["log_evidence"])
    if name == "whole":
        assert fit.to_arviz(latent=True).posterior["infections"].shape == (2, 30)
