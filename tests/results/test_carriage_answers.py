"""Every figure that a fit with hidden carriage gives, against all the paths of a few people."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from carriers import MODEL, table, ward
from scipy.special import expit

import pals_pyro as pals
from benchmarks.wards import wards
from pals_pyro import _budgets as budgets
from pals_pyro import plots
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of
from pals_pyro.plots._style import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
FORMAT_9 = Path(__file__).parents[1] / "saved" / "format-9"


@pytest.fixture(scope="module", params=["plain", "listed", "onsets"])
def study(request):
    return ward(request.param)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(ward("listed").data, chains=2, draws=60, warmup=20)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(budgets, "PATH_SWEEPS", 20)


@pytest.mark.slow
def test_sources_are_where_the_spell_behind_the_first_positive_began(study):
    """Each chance comes from 1,000 draws, so its standard error is up to 0.02."""
    sources = study.fit.likely_sources(study.data, top=None)
    for case in "abc":
        found, expected = sources.query("case == @case").set_index("source")["p_source"], study.origins(case)
        assert found.sum() == pytest.approx(1) and found.is_monotonic_decreasing
        assert found.reindex(expected, fill_value=0).to_dict() == pytest.approx(expected, abs=0.06)
    assert (
        sources["route"] == sources["source"].where(~sources["source"].isin(list("abc")), "carrier")
    ).all()


def test_carriage_on_readmission_may_be_from_the_stay_before_or_imported():
    study = replace(
        ward(),
        stays=table(
            "id place start end", ("a", "W", 0, 2), ("b", "W", 0, 2), ("b", "W", 5, 5), ("c", "W", 5, 5)
        ),
        tests=table("id time result kind", ("a", 0, 1, "rectal"), ("b", 0, 0, "nose"), ("b", 5, 1, "rectal")),
    )
    found, expected = study.fit.likely_sources(study.data, top=None).query("case == 'b'"), study.origins("b")
    assert found.set_index("source")["p_source"].reindex(expected, fill_value=0).to_dict() == pytest.approx(
        expected, abs=0.04
    )
    assert min(expected["a"], expected["imported"]) > 0.3


def going_on(study, after, periods):
    """The tables as they stood at `after`, with the open stays made longer."""
    stays, contacts = study.stays.query("start <= @after"), study.contacts
    if contacts is not None:
        contacts = contacts.query("start <= @after")
        contacts = contacts.assign(end=contacts["end"].where(contacts["end"] < after, 99))
    stays = stays.assign(end=stays["end"].where(stays["end"] < after, after + periods))
    return replace(study, stays=stays, contacts=contacts, tests=study.tests.query("time <= @after"))


@pytest.mark.parametrize("variant", ["plain", "listed"])
def test_a_forecast_reads_only_the_past_and_keeps_everyone_there(variant):
    forecast, ahead = (study := ward(variant)).fit.forecast(study.data, 3, 2), going_on(study, 3, 2)
    expected = {i: ahead.mean(ahead.caught(i, 4) | ahead.caught(i, 5)) for i in "ac"}
    assert forecast.to_dict() == pytest.approx(expected, abs=0.02)
    with pytest.raises(pals.PalsError, match="within the data, from 0 to 6"):
        study.fit.forecast(study.data, 30)


def test_a_forecast_takes_no_later_onset_and_no_lack_of_one():
    study = ward("onsets")
    well = replace(study, people=study.people.assign(onset=[6, np.nan, np.nan]))
    assert study.fit.forecast(study.data, 3, 3).equals(study.fit.forecast(well.data, 3, 3))


def test_isolation_has_who_carries_now_and_what_they_would_pass_on():
    study = ward()
    found, ahead = study.fit.isolation_benefit(study.data).set_index("id"), going_on(study, 6, 1)
    for i, other in ("bc", "cb"):
        hazards = ahead.hazards(other, 7)
        spared = (1 - ahead.z[other, 7]) * (np.exp(-hazards["outside"]) - np.exp(-sum(hazards.values())))
        assert found.at[i, "infections_averted"] == pytest.approx(ahead.mean(spared), abs=0.015)
        assert found.at[i, "p_spreader"] == pytest.approx(study.timeline.at[(i, 6), "p_spreader"], abs=0.02)
    last = found.sort_index()[["contacts_at_risk", "last_test", "last_result"]]
    assert last.to_numpy().tolist() == [[1, 5, "positive"], [1, 6, "positive"]]


def test_the_timeline_averages_over_the_draws_of_the_weights():
    study = ward()
    other = replace(
        study, weights=pals.Weights(1.0, {"age": 0.0}, -1.0, {"age": 0.0}, -3.0, path=study.weights.path)
    )
    record = record_of(study.fit)
    draws = np.repeat([[record.standardiser.vector(each.weights) for each in (study, other)]], 4, axis=1)
    mixed = pals.Fit(replace(record, solution=replace(record.solution, draws=draws)))
    np.testing.assert_allclose(mixed.timeline(study.data), (study.timeline + other.timeline) / 2, atol=0.025)


def test_predictions_use_tests_and_features_but_no_onsets():
    study, blind = ward("onsets"), ward()
    np.testing.assert_allclose(
        study.fit.predict_infection(study.data), [blind.ever(i, blind.caught) for i in "abc"], atol=0.03
    )
    np.testing.assert_allclose(study.fit.predict_spreader(study.data), list(map(study.entry, "abc")))


def test_the_figures_of_a_draw_are_those_of_its_paths():
    study, rng = ward(), np.random.default_rng(0)
    record = record_of(study.fit)
    paths, hazards = (
        likelihood_of(record.training.design).sampler(),
        {cell: study.hazards(*cell) for cell in study.present},
    )
    for _ in range(5):
        paths.sweep(record.solution.vector, rng)
        k = paths.states.astype(int) @ 2 ** np.arange(len(paths.states))
        outside = np.array([each["outside"] for each in hazards.values()])
        total = np.array([(sum(each.values()) + 0 * study.joint)[k] for each in hazards.values()])
        at_risk = np.array([1 - study.z[cell][k] for cell in hazards])
        assert paths.figures(record.solution.vector, rng) == pytest.approx(
            {
                "risk_without_a_carrier": np.mean(1 - np.exp(-outside)),
                "risk_added_by_a_carrier": np.mean(
                    np.exp(-outside) - np.exp(-outside * (1 + np.exp(-1.6 + 2.5)))
                ),
                "carrying_on_entry": np.mean(list(map(study.entry, "abc"))),
                "acquisitions": sum(study.caught(*cell)[k] for cell in hazards),
                "share_from_carriers": 1 - at_risk @ outside / (at_risk @ total),
            }
        )


def test_transmission_and_effects_are_quantiles_of_the_exported_draws(fit):
    drawn, figures = fit.to_arviz()["posterior"], fit.transmission(level=0.8)
    assert list(figures.index[:7]) == [
        *(
            "risk_without_a_carrier",
            "risk_added_by_a_carrier",
            "duration",
            "carrying_on_entry",
            "acquisitions",
        ),
        *("sensitivity: nose", "sensitivity: rectal"),
    ]
    for name, *ends in figures.itertuples():
        values = drawn[name] if name in drawn else drawn["path"].sel(path_parameter=name)
        assert ends == pytest.approx(np.quantile(values, [0.5, 0.1, 0.9]))
    effects, (u0, u) = (
        fit.effects()["estimate"],
        (drawn[name].to_numpy().ravel() for name in ("spreader_intercept", "spreader")),
    )
    assert effects["susceptibility", "age"] == pytest.approx(np.median(np.exp(10 * drawn["susceptibility"])))
    assert effects["contact", "kind=listed"] == pytest.approx(np.median(np.exp(drawn["contact"])))
    assert effects["entry", "age"] == pytest.approx(np.median(expit(u0 + 60 * u) / expit(u0 + 50 * u)))


@pytest.mark.slow
def test_the_export_has_the_tests_and_paths_of_the_posterior():
    import arviz

    record = record_of((study := ward()).fit)
    solution = replace(record.solution, draws=np.tile(record.solution.vector, (2, 500, 1)))
    export = pals.Fit(replace(record, solution=solution)).to_arviz(latent=True)
    where, z = export["constant_data"], export["posterior"]["z"].mean(["chain", "draw"])
    assert list(zip(where["cell_id"].values, where["cell_time"].values, strict=True)) == list(
        study.timeline.index
    )
    np.testing.assert_allclose(z, study.timeline["p_spreader"], atol=0.06)
    tests = study.tests.join(study.timeline, on=["id", "time"])
    rates = {"nose": (0.1, 0.6), "rectal": (0, 0.85)}
    expected = [
        np.interp(p, [0, 1], rates[kind]) for p, kind in zip(tests["p_spreader"], tests["kind"], strict=True)
    ]
    np.testing.assert_allclose(
        export["posterior_predictive"]["result"].mean(["chain", "draw"]), expected, atol=0.06
    )
    assert export["observed_data"]["result"].values.tolist() == tests["result"].tolist()
    assert len(arviz.summary(export, var_names=["path"], kind="stats")) == 3


def test_the_story_gives_the_figures_and_says_what_was_given():
    data = pals.simulate(150, periods=40, model=pals.PALS("any", states="carriage")).data
    fit = pals.PALS("any", states="carriage", duration=60).fit(data, draws=20, warmup=10)
    text, (estimate, lower, upper) = " ".join(str(fit).split()), fit.transmission().loc["acquisitions"]
    assert f"It was caught {estimate:.0f} ({lower:.0f} to {upper:.0f}) times" in text
    assert "from 2024-01-01 to 2024-02-09" in text and "Carriage lasts 60 (as given) days" in text
    assert fit.transmission().loc["duration"].tolist() == [60] * 3 and "duration=60.0" in repr(fit)
    assert ("no clear sign that it spreads" in text) == ("no_exposure_evidence" in fit.diagnose().codes)
    assert pals.PALS(**fit.settings).sensitivity is None


@pytest.mark.slow
@pytest.mark.parametrize("on_entry", [0.1, 0.7])
def test_data_that_cannot_show_spread_are_not_said_to(on_entry):
    """Everyone is swabbed once, on admission, so the share from carriers is the prior's."""
    tables, rng = wards(0, 1, days=40).tables, np.random.default_rng(0)
    tests = tables["tests"].drop_duplicates("id").assign(result=lambda rows: rng.random(len(rows)) < on_entry)
    fit = pals.PALS("any", states="carriage", trend=False).fit(
        pals.ContactData.from_tables(**tables | {"tests": tests}), draws=100, warmup=20
    )
    assert {"no_exposure_evidence", "sensitivity_or_duration_unsure"} <= set(fit.diagnose().codes)


@pytest.mark.slow
def test_findings_say_when_spread_is_not_shown_and_the_remedy_for_sparse_tests_works():
    model, options = pals.PALS("any", states="carriage", trend=False), {"draws": 250}
    spreading, quiet = (wards(2_000, 2, per_carrier=each).data for each in (0.02, 0.0))
    assert "no_exposure_evidence" not in model.fit(spreading, **options).diagnose().codes
    assert {"no_exposure_evidence", "sensitivity_or_duration_unsure"} <= set(
        model.fit(quiet, **options).diagnose().codes
    )
    assert (
        "sensitivity_or_duration_unsure"
        not in replace(model, duration=60, sensitivity=0.75).fit(quiet, **options).diagnose().codes
    )


@pytest.mark.parametrize("include_data", [True, False])
@pytest.mark.usefixtures("brief")
def test_a_round_trip_changes_nothing(fit, include_data, tmp_path):
    fit.save(tmp_path / "fit.pals", include_data=include_data)
    loaded, data = pals.load(tmp_path / "fit.pals"), ward("listed").data
    assert str(loaded) == str(fit) and loaded.settings == fit.settings
    for name in ("summary", "transmission", "effects"):
        assert getattr(loaded, name)().equals(getattr(fit, name)())
    for name in ("timeline", "likely_sources", "isolation_benefit", "forecast"):
        assert getattr(loaded, name)(data).equals(getattr(fit, name)(data))
    if include_data:
        assert loaded.to_arviz(latent=True)["posterior"].equals(fit.to_arviz(latent=True)["posterior"])


def test_a_saved_design_whose_cells_point_elsewhere_is_refused(fit, tmp_path):
    fit.save(tmp_path / "fit.pals")
    with (
        zipfile.ZipFile(tmp_path / "fit.pals") as source,
        zipfile.ZipFile(tmp_path / "bad.pals", "w") as target,
    ):
        member = json.loads(source.read("fit.json"))["training"]["results"]["cell"]["$array"]
        np.save(stream := io.BytesIO(), np.load(io.BytesIO(source.read(member))) + 1_000)
        for name in source.namelist():
            target.writestr(name, stream.getvalue() if name == member else source.read(name))
    with pytest.raises(pals.PalsError, match="damaged"):
        pals.load(tmp_path / "bad.pals")


@pytest.mark.parametrize("name", ["whole", "without-data"])
def test_a_fit_of_format_9_opens_whole(name):
    """The files in saved/format-9 are never regenerated."""
    fit, expected = pals.load(FORMAT_9 / f"{name}.pals"), json.loads((FORMAT_9 / "expected.json").read_text())
    data = pals.ContactData.from_tables(
        **{each: FORMAT_9 / f"{each}.csv" for each in ("people", "stays", "tests")}
    )
    np.testing.assert_allclose(fit.transmission(), expected["transmission"], rtol=1e-9)
    np.testing.assert_allclose(fit.effects().iloc[:, :3], expected["effects"], rtol=1e-9)
    np.testing.assert_allclose(fit.posterior(data, method="cavi").spreader, expected["p_spreader"], atol=1e-5)
    assert list(fit.diagnose().codes) == expected["findings"] and str(fit).startswith(expected["first_line"])


def test_new_data_must_have_kinds_that_the_fit_knows(fit):
    study = ward("listed")
    with pytest.raises(
        pals.PalsError, match=r"never saw tests of the kinds 'groin'.*It knows 'nose', 'rectal'"
    ):
        fit.timeline(replace(study, tests=study.tests.replace("nose", "groin")).data)


def test_the_plot_shades_each_period_and_marks_each_test():
    study = ward("onsets")
    ax, timeline = (
        plots.timeline(study.fit, study.data, people=["c", "b"], ax=new_figure()[1]),
        study.fit.timeline(study.data),
    )
    shown = timeline["p_spreader"][timeline.index.isin(study.present)].unstack().loc[["c", "b"]]
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), shown)
    marks = {line.get_label(): sorted(line.get_xydata().tolist()) for line in ax.lines}
    assert marks == {
        "Negative test": [[0, 1], [2, 0], [3, 1]],
        "Positive test": [[5, 1], [6, 0]],
        "Fell ill": [[4, 0]],
    }
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "b"]
    with pytest.raises(pals.PalsError, match="not 'z'"):
        plots.timeline(study.fit, study.data, people=["z"])


@pytest.mark.usefixtures("brief")
def test_each_other_plot_draws_or_points_to_the_timeline(fit):
    for plot in (plots.effects, plots.weights, plots.convergence):
        assert plot(fit, ax=new_figure()[1]).lines
    for name in set(plots.__all__) - {"effects", "weights", "convergence", "timeline"}:
        with pytest.raises(pals.PalsError, match=r"states='carriage'\. Use .*timeline"):
            getattr(plots, name)(fit, *[ward("listed").data] * (name != "profile"))


@pytest.mark.slow
def test_the_simulator_draws_from_the_model():
    """Whatever the data, the true weights' chances of carrying are calibrated."""
    model = pals.PALS("any", states="carriage", specificity=0.98)
    weights = pals.Weights(
        -1.5, {"ill": 0.5}, -4.0, {"ill": 0.7}, -4.0, path={"duration": 10, "sensitivity": 0.7}
    )
    drawn = pals.simulate(4_000, periods=120, weights=weights, model=model)
    both = model.infer(drawn.data, weights, sweeps=10).timeline.join(drawn.timeline)
    by_chance = both.groupby(pd.cut(both["p_spreader"], [-1, 0.1, 0.3, 0.7, 1]), observed=True).mean()
    np.testing.assert_allclose(by_chance["spreader"], by_chance["p_spreader"], atol=0.04)
    assert len(drawn.infectors) == both["caught"].sum() == pytest.approx(both["p_caught"].sum(), rel=0.08)
    assert drawn.data.n_people < drawn._tables["stays"].shape[0] == pytest.approx(4_000, rel=0.1)
