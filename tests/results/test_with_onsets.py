"""What a fit says with onsets, against the referee in outbreaks.py."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import END, SETUPS, fit_at, silenced, tiny

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of
from pals_pyro._results.onsets.figures import SHARES, figures_of

seeds = st.integers(0, 10**6)
every_setup = pytest.mark.parametrize("setup", SETUPS)
few = settings(max_examples=4)


def blame(case, i):
    """Each (source, route) of person i's onset, with its chance."""
    t = int(case.onsets[i])
    met = case.met(i, t)
    excess = 1 - case.risks(i, t)[0] / case.risk(i, t)
    if case.model.exposure == "beta":
        terms, outside = [each["p"] * each["dose"] for each in met], 1.0
    else:
        passes = [each["p"] * (1 - (1 - case.weights.rule["transmission"]) ** each["dose"]) for each in met]
        terms, outside = -np.log1p(-np.array(passes)), -np.log1p(-case.weights.rule["leak"])
    chances = defaultdict(float)
    for each, term in zip(met, terms, strict=True):
        chances[each["row"].host, "case" if each["lag"] else "hidden"] += (
            excess * term / (sum(terms) + outside)
        )
    return chances | {("outside", "outside"): 1 - sum(chances.values())}


def training(case):
    record = record_of(case.fit)
    return record.training.design.for_training(), record.solution.vector


def cases_of(case):
    return [i for i in case.people["id"] if case.onsets[i] in case.periods(i)]


@every_setup
@few
@given(seed=seeds)
def test_sources(setup, seed):
    case = tiny(seed, setup)
    table = case.fit.likely_sources(case.data, top=None)
    assert list(table["case"].unique()) == cases_of(case)
    for i, rows in table.groupby("case"):
        assert rows.set_index(["source", "route"])["p_source"].to_dict() == pytest.approx(
            dict(blame(case, i)), abs=1e-8
        )
        assert rows["p_source"].sum() == pytest.approx(1, abs=1e-12)
        assert list(rows["rank"]) == list(range(1, len(rows) + 1)) and rows["source"].iloc[-1] == "outside"
        assert rows["p_source"].iloc[:-1].is_monotonic_decreasing
        states, joint = case.joint(i, case.onsets[i], met := case.met(i, case.onsets[i]), 1)
        spreading = pd.Series(joint.sum(axis=1) @ states / joint.sum(), [each["row"].host for each in met])
        for row in rows.iloc[:-1].itertuples():
            assert (row.route == "case") == (case.onsets[row.source] < case.onsets[i])
            assert row.p_spreader == pytest.approx(spreading[[row.source]].max(), abs=1e-8)
    pd.testing.assert_frame_equal(
        case.fit.likely_sources(case.data, top=1), table[table["rank"] == 1].reset_index(drop=True)
    )


@pytest.mark.filterwarnings("ignore:Cases cluster")
def test_a_protective_exposure_blames_nobody():
    case = tiny(0, "plain")
    weights = pals.Weights(**vars(case.weights) | {"exposure": -1.0})
    table = replace(case, weights=weights).fit.likely_sources(case.data, top=None)
    assert list(table["p_source"]) == list(table["route"] == "outside")


@every_setup
@few
@given(seed=seeds)
def test_the_figures_of_transmission(setup, seed):
    case, without, added, weight, firsts = tiny(seed, setup), [], 0.0, 0.0, {}
    for i in case.people["id"][case.data.modelled]:
        for t in case.periods(i):
            met = case.met(i, t)
            without.append(case.risk(i, t, silenced(met, lambda other: other["lag"])))
            for each in (each for each in met if each["lag"]):
                alone = silenced(met, lambda other, each=each: other["lag"] and other is not each)
                added += case.profile[each["lag"]] * (case.risk(i, t, alone) - without[-1])
                weight += case.profile[each["lag"]] * each["share"]
                firsts.setdefault(each["row"], (t, without[-1]))

    spared = defaultdict(lambda: 1.0)
    for row, (first, baseline) in firsts.items():
        # Everything else is held as it was in the first period, and under `beta` so is the number of contacts.
        held = silenced(case.met(row.target, first), lambda other: other["lag"])
        for t in range(first, first + 45):
            for now in (each for each in case.met(row.target, t) if each["row"] == row):
                if case.model.exposure == "beta":
                    step = np.diff(case.risks(row.target, first))[0] / (
                        2 + sum(each["dose"] for each in held)
                    )
                    risk = baseline + step * now["p"] * now["dose"]
                else:
                    risk = case.risk(row.target, first, [*(each for each in held if each["p"]), now])
                spared[row.kind, row.target, row.source] *= (1 - risk) / (1 - baseline)

    lags, profile = np.transpose(list(case.profile.items()))
    expected = {
        "serial_interval": lags @ profile / profile.sum(),
        "risk_without_a_case": np.mean(without),
        "risk_added_by_a_case": added / weight,
    }
    for name, route in zip(SHARES, ("case", "hidden", "outside"), strict=True):
        expected[name] = np.mean(
            [sum(p for key, p in blame(case, i).items() if key[1] == route) for i in cases_of(case)]
        )
    for kind in ("home", "work"):
        expected[f"infects_contact: {kind}"] = np.mean([1 - p for key, p in spared.items() if key[0] == kind])
    found = figures_of(likelihood_of((parts := training(case))[0]), parts[1], 1).values
    assert found.to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.fixture(scope="module")
def drawn():
    return pals.simulate(400, contacts=8, periods=25)


@pytest.fixture(scope="module")
def fit(drawn):
    return pals.PALS("any").fit(drawn.data)


@every_setup
@few
@given(seed=seeds)
def test_the_risk_over_follow_up(setup, seed):
    case = tiny(seed, setup)
    expected = [
        1 - np.prod([1 - case.risk(i, t) for t in range(entry + 1, exit + 1)])
        for i, entry, exit in case.people[["id", "entry", "exit"]].to_numpy()
    ]
    np.testing.assert_allclose(case.fit.predict_infection(case.data), expected, atol=1e-8)


def as_known(case, after):
    """The tables as they stood at `after`, and who was at risk then."""
    people, contacts = case.people.copy(), case.contacts[~(case.contacts["start"] > after)].copy()
    people.loc[people["onset"] > after, ["onset", "ill"]] = np.nan, 0
    contacts.loc[contacts["end"] >= after, "end"] = np.nan
    at_risk = people["id"][people["onset"].isna() & (people["exit"] >= after)]
    return replace(case, people=people, contacts=contacts), list(at_risk)


@every_setup
@pytest.mark.parametrize("seed", range(2))
def test_a_forecast_sums_over_every_outbreak_to_come(setup, seed, monkeypatch):
    monkeypatch.setattr(budgets, "OUTBREAKS", (40_000, 40_000, 0))
    case, after, periods = tiny(seed, setup, people=4), 2, 4
    known, at_risk = as_known(case, after)
    expected, cache = pd.Series(0.0, at_risk), {}
    for times in product([*range(after + 1, after + periods + 1), np.inf], repeat=len(at_risk)):
        onsets, chance = list(known.onsets), 1.0
        for i, time in zip(at_risk, times, strict=True):
            onsets[i] = time
        for i in at_risk:
            for t in range(after + 1, int(min(onsets[i], after + periods)) + 1):
                if (key := (i, t, *(each for each in np.minimum(onsets, t)))) not in cache:
                    cache[key] = known.risk(i, t, known.met(i, t, onsets))
                risk = cache[key]
                chance *= risk if onsets[i] == t else 1 - risk
        expected += chance * np.isfinite(times)
    found = case.fit.forecast(case.data, after, periods)
    assert list(found.index) == at_risk
    np.testing.assert_allclose(found, expected, atol=0.002)
    one = case.fit.forecast(case.data, after=after, periods=1)
    np.testing.assert_allclose(one, [known.risk(i, after + 1) for i in at_risk], atol=1e-8)


def test_a_forecast_grows_with_its_length_and_follows_its_seed(drawn, fit):
    week, days = fit.forecast(drawn.data, 10, 10), fit.forecast(drawn.data, 10, 1)
    assert week.index.equals(days.index) and (week > days).all()
    assert not week.equals(fit.forecast(drawn.data, 10, 10, seed=1)) and week.equals(
        fit.forecast(drawn.data, 10, 10)
    )


@every_setup
@few
@given(seed=seeds, after=st.integers(2, END - 1))
def test_changing_records_after_a_date_leaves_the_forecast_unchanged(setup, seed, after):
    case, rng = tiny(seed, setup, people=10), np.random.default_rng(seed)
    people, contacts = case.people.copy(), case.contacts.copy()

    def later(size, blank=0.3):
        return np.where(rng.random(size) < blank, np.nan, rng.integers(after + 1, 30, size))

    people["onset"] = people["onset"].where(people["onset"] <= after, later(10))
    people["ill"] = 1.0 * people["onset"].notna()
    people["exit"] = people["exit"].where(people["exit"] <= after, later(10))
    contacts["end"] = contacts["end"].where(contacts["end"] <= after, later(len(contacts)))
    contacts = pd.concat([contacts[~(contacts["start"] > after)], contacts.assign(start=after + 1, end=40)])
    # Someone who joins later, with a contact that has no dates.
    people.loc[10] = {"id": 10, "age": 1.0, "entry": after + 1, "exit": 50, "onset": np.nan, "ill": 0}
    view = len(case.spreaders)
    spreaders = pd.concat(
        [case.spreaders, pd.DataFrame([{"view": view, "id": 10, "cough": 2.0}])], ignore_index=True
    )
    contacts = pd.concat([contacts, case.contacts.iloc[[2]].assign(source=view)])
    changed = replace(case, people=people, contacts=contacts, spreaders=spreaders).data
    pd.testing.assert_series_equal(
        case.fit.forecast(changed, after, 5), case.fit.forecast(case.data, after, 5), atol=1e-12, rtol=0
    )


@every_setup
@pytest.mark.parametrize("seed", range(2))
def test_isolation(setup, seed):
    case = tiny(seed, setup)
    known, at_risk = as_known(case, END)
    profile = np.array(list(case.profile.values()))
    periods = range(END + 1, END + 2 + np.flatnonzero(profile.cumsum() >= 0.95 * profile.sum())[0])
    table = case.fit.isolation_benefit(case.data)
    assert table["infections_averted"].is_monotonic_decreasing and table["infections_averted"].max() > 0

    def spared(i, j):
        return np.prod(
            [
                1 - known.risk(i, t, silenced(known.met(i, t), lambda each: each["row"].host == j))
                for t in periods
            ]
        )

    for j, averted in zip(table["id"], table["infections_averted"], strict=True):
        assert averted == pytest.approx(sum(spared(i, j) - spared(i, None) for i in at_risk), abs=1e-8)


def test_arviz_has_each_persons_log_likelihood():
    case = tiny(0, "everything")
    export, people = case.fit.to_arviz(), case.people["id"][case.data.modelled]
    # A transmission that rounds to 1 no longer gives the referee its hazard.
    usable = np.flatnonzero(export["posterior"]["rule"].sel(chain=0, rule_parameter="transmission") < 0.999)
    assert len(usable) > 500
    for k in usable[::100]:
        draw = export["posterior"].isel(chain=0, draw=k)
        weights = pals.Weights(
            draw["spreader_intercept"],
            draw["spreader"].to_series(),
            draw["susceptibility_intercept"],
            draw["susceptibility"].to_series(),
            draw["exposure"],
            draw["rule"].to_series().to_dict(),
            case=draw["case"].to_series().rename({"(intercept)": "intercept"}).to_dict(),
            contact=draw["contact"].to_series(),
            trend={1: 0.0} | draw["trend"].to_series().rename(int).to_dict(),
        )
        at = replace(case, weights=weights)
        expected = [
            sum(np.log(at.joint(i, t, at.met(i, t), at.outcome(i, t))[1].sum()) for t in at.periods(i))
            for i in people
        ]
        np.testing.assert_allclose(export["log_likelihood"]["outcome"][0, k], expected, atol=1e-8)
    assert export["constant_data"]["periods_at_risk"].values.tolist() == [
        len(case.periods(i)) for i in people
    ]
    with pytest.raises(pals.PalsError, match=r"latent=True.*likely_sources"):
        case.fit.to_arviz(latent=True)


@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
@pytest.mark.parametrize(("setup", "method"), [("everything", "exact"), ("beta", "exact"), ("given", "nuts")])
@pytest.mark.usefixtures("trusted_laplace")
def test_a_saved_fit_gives_the_same_answers(setup, method, tmp_path):
    case = tiny(2, setup, people=15)
    options = {"chains": 1, "draws": 8, "warmup": 4} if method == "nuts" else {"starts": 1}
    fit, data = case.model.fit(case.data, method, **options), case.data
    for include_data in (True, False):
        fit.save(tmp_path / "fit.pals", include_data=include_data)
        loaded = pals.load(tmp_path / "fit.pals")
        assert loaded.summary().equals(fit.summary()) and loaded.diagnose() == fit.diagnose()
        assert loaded.transmission(level=0.5).equals(fit.transmission(level=0.5))
        assert loaded.forecast(data, 3, 2).equals(fit.forecast(data, 3, 2))
        assert loaded.likely_sources(data).equals(fit.likely_sources(data))
        assert (repr(loaded), loaded.settings) == (repr(fit), fit.settings)


@pytest.mark.usefixtures("trusted_laplace")
def test_it_says_when_the_serial_interval_is_unsure():
    drawn = pals.simulate(150, contacts=8, periods=25, seed=1)
    fit = pals.PALS("any").fit(drawn.data)
    lower, upper = fit.transmission().loc["serial_interval", ["lower", "upper"]]
    assert upper > 2 * lower and "serial_interval_unsure" in fit.diagnose().codes
    given_fit = pals.PALS("any", serial_interval=(5, 2.2)).fit(drawn.data)
    assert "serial_interval_unsure" not in given_fit.diagnose().codes
    assert list(given_fit.transmission().loc["serial_interval"]) == pytest.approx([5, 5, 5])


@pytest.mark.slow
def test_nuts_agrees_with_the_exact_fit():
    data, model = pals.simulate(250, contacts=8, periods=20).data, pals.PALS("any", trend=False)
    with pytest.warns(pals.ConvergenceWarning):
        sampled = model.fit(data, "nuts", chains=1, draws=100, warmup=60).transmission()
    exact = model.fit(data).transmission()
    for one, other in ((sampled, exact), (exact, sampled)):
        assert one["estimate"].between(other["lower"], other["upper"]).all()
    widths = (sampled["upper"] - sampled["lower"]) / (exact["upper"] - exact["lower"])
    assert 0.7 < widths.median() < 1.4


@pytest.mark.slow
@pytest.mark.usefixtures("trusted_laplace")
def test_three_real_outbreaks_give_their_published_figures(studies):
    def fitted(name, interval=None, **options):
        data = pals.ContactData.from_tables(studies / name / "people.csv", onset="onset", **options)
        fit = pals.PALS("any", serial_interval=interval).fit(data)
        assert "no_exposure_evidence" not in fit.diagnose().codes
        return fit, data

    flu, _ = fitted(
        "hk_flu", share="group", entry="index_onset", exit="followup_end", features=["age", "male"]
    )
    assert 2.5 < flu.transmission()["estimate"]["serial_interval"] < 4
    unit, _ = fitted(
        "cambodia", stays=studies / "cambodia" / "stays.csv", entry="entry", exit="exit", features=[]
    )
    assert 0.0075 < unit.transmission()["estimate"]["risk_added_by_a_case"] < 0.012
    measles, data = fitted("hagelloch", (11, 2.5), share=["family", "school_class"], features=["age", "male"])
    named, recorded = (
        measles.likely_sources(data, top=1).set_index("case")["source"],
        data.extra["infector"].set_axis(data.ids),
    )
    assert (named.reindex(data.ids) == recorded).sum() / 184 > 0.55
    assert "serial_interval_unsure" in pals.PALS("any").fit(data).diagnose().codes


def test_with_no_exposure_the_intervals_still_bound_what_a_case_adds():
    weights = pals.Weights(0, [0], -4.5, [0], exposure=0)
    table = fit_at(
        pals.PALS("any"), pals.simulate(500, weights=weights, periods=20).data, weights
    ).transmission()
    added, without = table.loc["risk_added_by_a_case"], table.loc["risk_without_a_case"]
    assert added["lower"] == added["estimate"] == 0 < added["upper"] < 0.5
    assert without["estimate"] == pytest.approx(1 / (1 + np.exp(4.5)))


def test_a_single_meeting_on_the_day_of_the_forecast_does_not_go_on():
    case, people = (
        tiny(0, "plain"),
        pd.DataFrame({"id": [0, 1], "age": 1, "cough": 0, "onset": [2, None], "exit": 9}),
    )
    met = pd.DataFrame([{"source": 0, "target": 1, "start": 4, "end": 4, "kind": "home", "metres": 1}])

    def risk(met, **end):
        options = {"onset": "onset", "exit": "exit", "contact_features": ["kind", "metres"], "directed": True}
        return case.fit.forecast(
            pals.ContactData.from_tables(people, met, contact_start="start", **options, **end), 4, 3
        )[1]

    assert risk(met) == pytest.approx(risk(met.assign(start=1)))
    assert risk(met) < risk(met, contact_end="end") == risk(met.assign(end=30), contact_end="end")
