"""One hidden state per person beside known cases, against sums over every state of tiny outbreaks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import ask, central_differences
from outbreaks import END, SETUPS, tiny
from shared_states import IMPERFECT, Timed

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.onsets.figures import figures_of


def timed(seed, setup):
    return Timed(tiny(seed, setup), **IMPERFECT)


def parts(case):
    return standardise(case.tiny.model, case.tiny.data, case.tiny.weights)


@pytest.fixture(params=["summed", "messages"])
def tolerance(request, monkeypatch):
    """Small groups are exact. Without that, a spell's periods share one message, which is approximate."""
    if request.param == "messages":
        monkeypatch.setattr(budgets, "SUMMED_CELLS", (0, 0))
    return {"summed": 1e-8, "messages": 0.02}[request.param]


def never_exposed(case, i):
    """P(eta = 0 in every period | z, y), in each state."""
    chance = np.ones(len(case.z))
    for t in case.tiny.periods(i):
        tables = case.by_state(
            i, t, lambda met, t=t: case.tiny.joint(i, t, met, case.tiny.outcome(i, t))[1].sum(axis=0)
        )
        chance *= [table[0] / table.sum() for table in tables]
    return chance


@pytest.mark.parametrize(("seed", "setup"), list(enumerate(SETUPS)))
def test_the_posterior_equals_the_sum_over_every_state(seed, setup, tolerance):
    case = timed(seed, setup)
    found, posterior = case.tiny.model.infer(case.tiny.data, case.tiny.weights), case.posterior()
    assert found.objective == pytest.approx(np.log(case.joint().sum()), abs=tolerance)
    np.testing.assert_allclose(found.spreader, posterior @ case.z, atol=tolerance)
    known = case.tiny.people["ill"].notna().to_numpy()
    exposed = np.array([1 - posterior @ never_exposed(case, i) for i in case.people])
    np.testing.assert_allclose(found.exposed[known], exposed[known], atol=tolerance)
    np.testing.assert_allclose(found.exposed, exposed, atol=0.02)


@pytest.mark.parametrize(("seed", "setup"), list(enumerate(SETUPS)))
def test_the_gradient_is_that_of_the_evidence(seed, setup, tolerance, monkeypatch):
    monkeypatch.setattr(budgets, "BLOCK_SIZE", 20)
    design, vector = parts(timed(seed, setup))
    solver = likelihood_of(design.for_training()).evidence
    np.testing.assert_allclose(
        solver(vector)[1], central_differences(lambda at: solver(at)[0], vector), atol=1e-7
    )
    assert solver(vector)[0] == pytest.approx(likelihood_of(design).infer(vector).objective, abs=1e-8)


def test_the_gibbs_sampler_agrees_with_the_sum():
    for setup in ("everything", "beta"):
        case = timed(5, setup)
        found = case.tiny.model.infer(case.tiny.data, case.tiny.weights, "gibbs", sweeps=40, chains=300)
        np.testing.assert_allclose(found.spreader, case.posterior() @ case.z, atol=0.015)
        np.testing.assert_allclose(
            found.exposed, [1 - case.posterior() @ never_exposed(case, i) for i in case.people], atol=0.015
        )


@pytest.mark.parametrize(("seed", "setup"), [(6, "everything"), (7, "beta")])
def test_each_periods_risk_is_given_the_earlier_onsets_alone(seed, setup):
    case = timed(seed, setup)
    expected = [case.posterior(before=t) @ risk for (_, t), risk in case.rows.items()]
    found, unfiltered = (
        ask("risks", *parts(case)),
        [case.posterior(0) @ risk for risk in case.rows.values()],
    )
    np.testing.assert_allclose(found, expected, rtol=0.02)
    assert np.abs(found - expected).max() < np.abs(np.subtract(unfiltered, expected)).max() / 5


@pytest.mark.parametrize(("seed", "setup"), [(8, "everything"), (9, "plain")])
def test_sources_and_their_shares_average_over_the_states(seed, setup, tolerance):
    case, rows = timed(seed, setup), []
    tiny, rule = case.tiny, case.tiny.weights.rule

    def blame(i, t, met):
        hazards = [-np.log1p(-each["p"] * (1 - (1 - rule["transmission"]) ** each["dose"])) for each in met]
        share = (1 - tiny.risks(i, t)[0] / tiny.risk(i, t, met)) / (sum(hazards) - np.log1p(-rule["leak"]))
        return np.multiply(hazards, share)

    for i, t in case.rows:
        if tiny.outcome(i, t) == 1:
            chances = case.posterior() @ np.array(
                list(case.by_state(i, t, lambda met, i=i, t=t: blame(i, t, met)))
            )
            routes = [(each["row"].host, "case" if each["lag"] else "hidden") for each in tiny.met(i, t)]
            rows += [(i, *route, p) for route, p in zip(routes, chances, strict=True)]
            rows.append((i, "outside", "outside", 1 - chances.sum()))
    keys = ["case", "source", "route"]
    expected = pd.DataFrame(rows, columns=[*keys, "p"]).groupby(keys, sort=False)["p"].sum()
    found = tiny.fit.likely_sources(tiny.data, top=None)
    assert len(found) == len(expected) and "hidden" in set(found["route"])
    np.testing.assert_allclose(
        found["p_source"], [expected[tuple(key)] for key in found[keys].to_numpy()], atol=tolerance
    )
    hidden = found[found["route"] == "hidden"]
    np.testing.assert_allclose(
        hidden["p_spreader"], (case.posterior() @ case.z)[list(hidden["source"])], atol=tolerance
    )
    design, vector = parts(case)
    share = figures_of(likelihood_of(design.for_training()), vector, 1).values["share_from_hidden_spreaders"]
    assert share == pytest.approx(expected.xs("hidden", level="route").sum() / expected.sum(), abs=tolerance)


@pytest.mark.parametrize(("seed", "setup"), [(10, "everything"), (11, "beta")])
def test_the_risk_over_follow_up_keeps_each_state_for_all_of_it(seed, setup):
    case = timed(seed, setup)
    spared = [
        np.prod([np.ones(len(case.z)), *(1 - case.risk(i, t) for t in range(entry + 1, exit + 1))], axis=0)
        for i, (entry, exit) in enumerate(case.tiny.people[["entry", "exit"]].to_numpy())
    ]
    np.testing.assert_allclose(
        case.tiny.fit.predict_infection(case.tiny.data), 1 - spared @ case.posterior(0), atol=0.01
    )


@pytest.fixture(scope="module")
def open_ended():
    """Everyone is followed to the end, and every contact goes on. Person 3 has infected the two whom they met."""
    base = tiny(12, "given")
    people = base.people.assign(entry=0, exit=END, onset=[2, 5, *[np.nan] * 4], ill=[1, 1, 0, 0, 0, 0])
    pairs = pd.DataFrame([(3, 0), (3, 1), (3, 2), (1, 2), (2, 4), (5, 4)], columns=["source", "target"])
    contacts = base.contacts.iloc[:6].assign(**pairs, start=np.nan, end=np.nan)
    spreaders = base.spreaders.assign(test=np.nan)
    return Timed(replace(base, people=people, contacts=contacts, spreaders=spreaders))


def test_a_forecast_uses_what_the_onsets_so_far_say_of_hidden_spreaders(open_ended):
    case, after = open_ended, 3
    tiny, posterior, well = case.tiny, open_ended.posterior(before=4), [1, 2, 3, 4, 5]
    known = [2, *[np.inf] * 5]

    def risk(i, t, onsets):
        return np.array(list(case.by_state(i, t, lambda met: tiny.risk(i, t, met), onsets)))

    first, expected = np.array([risk(i, 4, known) for i in well]), np.zeros((5, len(case.z)))
    for ill in (np.array(each) for each in np.ndindex((2,) * 5)):
        chance = np.where(ill[:, None], first, 1 - first).prod(axis=0)
        onsets = [2, *np.where(ill, 4, np.inf)]
        expected += chance * np.where(ill[:, None], 1, [risk(i, 5, onsets) for i in well])
    found = tiny.fit.forecast(tiny.data, after, periods=2)
    np.testing.assert_allclose(found, expected @ posterior, rtol=0.03)
    assert not np.allclose(found, expected @ case.posterior(), rtol=0.03)
    later = replace(
        tiny, people=tiny.people.assign(onset=[2, np.nan, 4, np.nan, 8, np.nan], ill=[1, 0, 1, 0, 1, 0])
    )
    pd.testing.assert_series_equal(tiny.fit.forecast(later.data, after, periods=2), found)


def test_isolation_averts_what_the_sum_over_states_says(open_ended):
    case, tiny = open_ended, open_ended.tiny
    periods = range(
        END + 1, END + 1 + np.searchsorted(np.cumsum(g := list(tiny.profile.values())), 0.95 * sum(g)) + 1
    )

    def spared(off):
        return sum(np.prod([1 - case.risk(i, t, off) for t in periods], axis=0) for i in range(2, 6))

    found = tiny.fit.isolation_benefit(tiny.data).set_index("id").sort_index()
    expected = [case.posterior() @ (spared(j) - spared(None)) for j in case.people]
    np.testing.assert_allclose(found["infections_averted"], expected, rtol=0.05, atol=1e-6)
    np.testing.assert_allclose(found["p_spreader"][2:], (case.posterior() @ case.z)[2:], atol=1e-8)


def test_in_one_period_it_is_the_model_without_onsets():
    weights = pals.Weights(-2, [0.5], -2, [0.3], 3, {"transmission": 0.6})
    model = pals.PALS("any", states="per_person", trend=False, serial_interval=(3, 1))
    plain = pals.simulate(100, weights=weights, model=pals.PALS("any", states="per_person")).data
    source, target = plain.contacts.nonzero()
    people = pd.DataFrame(
        {"id": plain.ids, "x": plain.features[0], "onset": np.where(plain.outcome, 1, np.nan)}
    )
    contacts = pd.DataFrame({"source": source, "target": target})
    data = pals.ContactData.from_tables(
        people.assign(entry=0), contacts, onset="onset", entry="entry", directed=True
    )
    expected = ask("evidence", *standardise(pals.PALS("any", states="per_person"), plain, weights))[0]
    assert model.infer(data, weights).objective == pytest.approx(expected, abs=1e-8)
