"""A large group or place is one total. Its referee is the same data with every pair written out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import fit_at

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import events_of
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._io import limits
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import answers_of, record_of
from pals_pyro._results.onsets.figures import figures_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning"),
    pytest.mark.usefixtures("trusted_laplace"),
]
SETUPS = {
    "groups": {"exposure": "any"},
    "beta": {"exposure": "beta"},
    "groups, incubation": {"exposure": "any", "incubation": (1, 3)},
    "stays": {"exposure": "any", "incubation": (2, 2)},
    "stays, beta": {"exposure": "beta"},
}


def study(seed, stays, n=90):
    """Two schools, classes that cut across them, homes, one-way friends, tests, and people who come and go."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(n), "age": rng.normal(size=n), "home": np.arange(n) // 3})
    people["school"] = rng.choice(["a", "b", None], n, p=[0.5, 0.4, 0.1])
    people["class"] = rng.choice(5, n, p=[0.4, 0.3, 0.1, 0.1, 0.1])
    people["entry"], people["exit"] = rng.choice([0, 0, 0, 3], n), rng.choice([16, 16, 16, 9], n)
    people["onset"] = np.where(rng.random(n) < 0.4, rng.integers(-1, 17, n), np.nan)
    people["test"] = np.where(rng.random(n) < 0.1, rng.integers(0, 2, n), np.nan)
    people["aside"] = 1 * (rng.random(n) < 0.1)
    options = {"share": ["home", "school", "class"]}
    if stays:
        start = rng.integers(-2, 6, n)
        first = pd.DataFrame(
            {"id": range(n), "place": rng.choice(list("xyz"), n, p=[0.6, 0.35, 0.05]), "start": start}
        )
        first["end"] = start + rng.integers(0, 8, n)
        again = first.iloc[::2].assign(start=first["end"] + 2, end=first["end"] + 9)
        options = {"share": ["home", "school"], "stays": pd.concat([first, again])}
    friends = pd.DataFrame(rng.integers(0, n, (30, 2)), columns=["source", "target"])
    roles = {
        "onset": "onset",
        "entry": "entry",
        "exit": "exit",
        "observed_spreader": "test",
        "auxiliary": "aside",
    }
    return {"people": people, "contacts": friends, "directed": True, "features": ["age"]} | roles | options


@pytest.fixture(params=SETUPS)
def both(request, monkeypatch):
    """A fit and its data with crowds, and then with pairs, at the same random weights."""
    model, tables, sides = pals.PALS(**SETUPS[request.param]), study(1, "stays" in request.param), []
    monkeypatch.setattr(budgets, "BLOCK_SIZE", 300)
    for crowd in (15, 1_000):
        monkeypatch.setattr(budgets, "CROWD", crowd)
        data = pals.ContactData.from_tables(**tables)
        standardiser = Standardiser.learn(data, model)
        vector = np.random.default_rng(0).normal(0, 0.3, standardiser.packing.size)
        vector[[0, 1, standardiser.packing.at.w0]] = 3, -4, -4
        vector[standardiser.packing.at.rule] -= 3
        vector[standardiser.packing.profile] += 1.2
        sides.append((fit_at(model, data, standardiser.named(standardiser.to_user_scale(vector))), data))
    assert (
        record_of(sides[0][0]).likelihood.design.crowds
        and not record_of(sides[1][0]).likelihood.design.crowds
    )
    return sides


def test_the_likelihood_is_that_of_the_pairs(both):
    (ours, vector), (pairs, same) = (
        (record_of(fit).likelihood, record_of(fit).solution.vector) for fit, _ in both
    )
    np.testing.assert_allclose(vector, same, atol=1e-10)  # so the contacts' features are standardised alike
    value, gradient = pairs.evidence(vector)
    for evidence in (ours.evidence, ours.compiled(), likelihood_of(ours.design.written_out).evidence):
        assert evidence(vector)[0] == pytest.approx(value, abs=1e-8)
        np.testing.assert_allclose(evidence(vector)[1], gradient, atol=1e-8)
    np.testing.assert_allclose(*(each.information(vector, dense=True) for each in (ours, pairs)), atol=1e-8)
    some = np.arange(3, 60, 2)
    np.testing.assert_allclose(
        *(likelihood_of(each.design.take(some).for_training()).risks(vector) for each in (ours, pairs)),
        atol=1e-12,
    )
    np.testing.assert_array_equal(ours.design.n_contacts, pairs.design.n_contacts)
    scores = [each.scores(1.0, None).columns(np.arange(200))[1] for each in (ours, pairs)]
    np.testing.assert_allclose(*scores, atol=1e-9)


def test_the_data_count_the_same_contacts(both):
    (_, ours), (_, pairs) = both
    weights = np.random.default_rng(0).random(ours.n_people)
    pd.testing.assert_series_equal(ours.summary(), pairs.summary())
    np.testing.assert_allclose(weights @ ours.contacts, weights @ pairs.contacts)
    assert (
        "indices" not in vars(ours.contacts) and len(events_of(ours).links) < len(events_of(pairs).links) / 2
    )
    np.testing.assert_array_equal(ours.contacts.toarray(), pairs.contacts.toarray())
    np.testing.assert_array_equal(ours.contacts[:5].T.toarray(), pairs.contacts[:5].T.toarray())


@pytest.mark.slow
def test_the_answers_are_those_of_the_pairs(both, tmp_path):
    (fit, data), (referee, pairs) = both
    fit.save(tmp_path / "fit.pals")
    fit = pals.load(tmp_path / "fit.pals")
    pd.testing.assert_series_equal(fit.predict_infection(data), referee.predict_infection(pairs))
    for name in ("spreader", "exposed", "contact_spreader"):
        pd.testing.assert_series_equal(
            getattr(fit.posterior(data), name), getattr(referee.posterior(pairs), name)
        )
    for after in (6, 16):
        pd.testing.assert_series_equal(fit.forecast(data, after, 1), referee.forecast(pairs, after, 1))
        np.testing.assert_allclose(fit.forecast(data, after, 5), referee.forecast(pairs, after, 5), rtol=0.05)
    pd.testing.assert_series_equal(fit.effects()["estimate"], referee.effects()["estimate"])
    np.testing.assert_allclose(*(each.transmission()["estimate"] for each in (fit, referee)), rtol=1e-8)
    benefit, expected = (
        each.isolation_benefit(own).set_index("id").sort_index()
        for each, own in ((fit, data), (referee, pairs))
    )
    pd.testing.assert_frame_equal(benefit.iloc[:, 1:], expected.iloc[:, 1:])
    np.testing.assert_allclose(benefit["infections_averted"], expected["infections_averted"], rtol=0.05)


def test_samples_of_meetings_give_the_chance_of_infecting_on_average(both, monkeypatch):
    (record, referee), drawn = (record_of(fit) for fit, _ in both), []
    for seed in range(20):
        monkeypatch.setattr(budgets, "CROWD_MEETINGS", (900, 300))
        monkeypatch.setattr(
            np.random, "default_rng", lambda _, seed=seed: np.random.Generator(np.random.PCG64(seed))
        )
        drawn.append(
            figures_of(likelihood_of(replace(record.likelihood.design)), record.solution.vector, 1).values
        )
    expected = figures_of(referee.likelihood, record.solution.vector, 1).values
    np.testing.assert_allclose(np.mean(drawn, axis=0), expected, rtol=0.05)
    assert np.ptp(drawn, axis=0).max() > 1e-5


def test_sources_name_the_likeliest_and_add_up_the_rest(both):
    (fit, data), (referee, pairs) = both
    key = ["case", "source", "route"]
    expected = referee.likely_sources(pairs, top=None).set_index(key)[["p_source", "p_spreader"]]
    every = fit.likely_sources(data, top=None).set_index(key)
    pd.testing.assert_frame_equal(every.loc[expected.index, expected.columns], expected)
    assert len(every) == len(expected)
    np.testing.assert_allclose(*(f.likely_sources(d, top=2)["p_source"] for f, d in both))

    brief = answers_of(fit, data).all_sources.set_index(key)["p_source"]
    named = brief.drop("others", level="source")
    assert len(brief) < len(expected)
    np.testing.assert_allclose(named, expected["p_source"][named.index])
    np.testing.assert_allclose(
        *(each.groupby(["case", "route"]).sum() for each in (brief, expected["p_source"]))
    )


@pytest.mark.parametrize("settings", [{"states": "per_person"}, {"incubation": (0, 2)}])
def test_what_differs_by_the_pair_writes_them_out_or_says_why_it_cannot(settings, monkeypatch):
    model, values = pals.PALS("any", **settings), []
    for crowd in (1_000, 15):
        monkeypatch.setattr(budgets, "CROWD", crowd)
        data = pals.ContactData.from_tables(**study(2, True, 60))
        design = Standardiser.learn(data, model).design(data).for_training()
        values.append(likelihood_of(design).evidence(np.full(design.packing.size, -0.5))[0])
    assert values[1] == pytest.approx(values[0], abs=1e-6)
    monkeypatch.setattr(limits, "PAIRS", 100)
    with pytest.raises(pals.PalsError, match="every pair of people in the large groups"):
        model.fit(data)


def test_stays_with_times_of_day_keep_their_pairs(monkeypatch):
    monkeypatch.setattr(budgets, "CROWD", 15)
    tables = study(1, True) | {"share": None}
    halves = tables | {"stays": tables["stays"].assign(start=lambda stays: stays["start"] - 0.5)}
    for given, crowded in ((tables, True), (halves, False), (tables | {"period": 2}, False)):
        assert (events_of(pals.ContactData.from_tables(**given)).links.target.max() >= 90) == crowded


def test_the_pyro_program_and_evaluate_see_a_crowd(monkeypatch):
    results = []
    for crowd in (15, 1_000):
        monkeypatch.setattr(budgets, "CROWD", crowd)
        data = pals.ContactData.from_tables(**study(3, False, 60) | {"observed_spreader": None})
        model = pals.PALS("any", spreader_scale=1.0, susceptibility_scale=1.0, trend=False)
        scores = pals.evaluate(data, model=model, folds=2, resamples=20).differences()["gain"]
        results.append([model.to_pyro(data).n_contacts, *scores])
    np.testing.assert_allclose(*results, atol=1e-3)
