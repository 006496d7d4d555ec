"""CAVI and SVI for hidden carriage, against the ELBO as a sum over every path."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from carriers import MODEL, ward
from pyro.infer import SVI, Trace_ELBO
from scipy.special import xlogy

import pals_pyro as pals
from pals_pyro import cavi
from pals_pyro.cavi import _paths
from pals_pyro.guides import ChainELBO, markov_chains
from pals_pyro.model import carriage_model

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")


@pytest.fixture(scope="module", params=["plain", "listed", "onsets"])
def study(request):
    return ward(request.param)


def summed_elbo(study, chains):
    q, before, person = 1.0, 0, None
    for ((i, _), z), chain in zip(study.z.items(), chains, strict=True):
        chance = chain[before if i == person else 0]
        q, before, person = q * np.where(z, chance, 1 - chance), z, i
    return (xlogy(q, study.joint) - xlogy(q, q)).sum()


def swept(study, sweeps):
    state = MODEL.to_cavi(study.data, study.weights)
    for _ in range(sweeps):
        state = cavi.update_paths(state)
    return state


def test_both_elbos_are_the_sum_over_all_paths(study, empty_store):
    state = swept(study, 1)
    assert cavi.elbo(state) == pytest.approx(expected := summed_elbo(study, state.chains), abs=1e-7)
    pyro.param("chains", torch.tensor(state.chains), torch.distributions.constraints.unit_interval)
    loss = ChainELBO()(carriage_model, markov_chains, MODEL.to_pyro(study.data, study.weights))
    assert -loss.item() == pytest.approx(expected, abs=1e-9)


def test_each_update_is_pure_and_gives_that_person_the_best_chain(study):
    state, rng = swept(study, 1), np.random.default_rng(0)
    for person, name in enumerate(study.data.ids):
        before, new = state.chains.copy(), cavi.update_paths(state, [person])
        own = np.array([i == name for i, _ in study.z])
        assert np.array_equal(state.chains, before) and np.array_equal(new.chains[~own], before[~own])
        assert (best := summed_elbo(study, new.chains)) >= summed_elbo(study, before) - 1e-12
        for _ in range(2):
            nudge = 0.02 * rng.standard_normal(before.shape) * own[:, None] * new.chains * (1 - new.chains)
            assert max(summed_elbo(study, new.chains + sign * nudge) for sign in (1, -1)) < best
        state = new


def test_a_sweep_is_everyones_update_in_turn(study):
    one_by_one = state = swept(study, 1)
    for person in range(3):
        one_by_one = cavi.update_paths(one_by_one, [person])
    np.testing.assert_allclose(cavi.update_paths(state).chains, one_by_one.chains, atol=1e-10)


@pytest.mark.parametrize("least", [1e-9, 1e-3, 0.5, 30.0])
def test_the_series_holds_for_every_hazard(least):
    (nodes, weights), hazards = _paths.series(least), np.geomspace(least, 100, 500)
    np.testing.assert_allclose(
        -np.exp(-np.outer(hazards, nodes)) @ weights, np.log(-np.expm1(-hazards)), atol=1e-7
    )


def test_the_update_is_stationary_by_autograd_and_a_wrong_one_is_not(study, monkeypatch):
    assert pals.check_stationarity(study.data, study.weights, model=MODEL).passed
    right = _paths.series
    monkeypatch.setattr(_paths, "series", lambda least: (right(least)[0], 1.001 * right(least)[1]))
    assert not pals.check_stationarity(study.data, study.weights, model=MODEL).passed


def test_compare_sets_all_four_side_by_side(tmp_path):
    study = ward("listed")
    result = pals.compare(study.data, study.weights, model=MODEL)
    table, q = result.table, swept(study, 50)
    assert list(table.index) == ["exact", "gibbs", "cavi", "markov_chains"] and table["converged"].all()
    assert table.at["markov_chains", "elbo"] == pytest.approx(table.at["cavi", "elbo"], abs=1e-4)
    assert table.at["cavi", "kl"] == pytest.approx(
        np.log(study.joint.sum()) - summed_elbo(study, q.chains), abs=1e-6
    )
    shown = [cell in study.timeline.index for cell in study.z]
    assert table.at["cavi", "carrying_max"] == pytest.approx(
        np.abs(q.carrying[shown] - study.timeline["p_spreader"]).max(), abs=1e-5
    )
    assert "reaches CAVI's ELBO" in result.verdict and "is a stationary point" in result.verdict
    assert result.errors.at["optimisation of markov_chains", "carrying_max"] < 0.005
    assert (result.save(tmp_path) / "comparison.png").exists()


@pytest.mark.slow
def test_on_a_ward_too_large_to_sum_gibbs_is_the_referee():
    model = pals.PALS("any", states="carriage")
    drawn = pals.simulate(60, contacts=24, periods=12, model=model)
    result = pals.compare(drawn.data, drawn.weights, model=model)
    assert list(result.table.index) == ["gibbs", "cavi"] and result.table.at["cavi", "carrying_mean"] < 0.01
    assert [note.split()[0] for note in result.notes] == ["exact", "markov_chains", "The"]


@pytest.mark.slow
def test_pyros_own_tools_take_the_model_and_the_guide(empty_store):
    study = ward()
    inputs = replace(MODEL, specificity=0.9).to_pyro(study.data, study.weights)
    svi = SVI(carriage_model, markov_chains, pyro.optim.Adam({"lr": 0.2}), ChainELBO())
    losses = [svi.step(inputs) for _ in range(20)]
    sampled = Trace_ELBO(num_particles=20_000, vectorize_particles=True, max_plate_nesting=0)
    assert losses[-1] < losses[0] - 1
    assert sampled.loss(carriage_model, markov_chains, inputs) == pytest.approx(
        svi.evaluate_loss(inputs), abs=0.06
    )


def test_the_model_simulates_the_prior(empty_store):
    study = ward()
    inputs = MODEL.to_pyro(study.data, study.weights)
    with pyro.plate("draws", 20_000):
        z = carriage_model(inputs).mean(0)
    untested = replace(study, tests=study.tests[:0])
    drawn = dict(zip(study.z, z, strict=True))
    np.testing.assert_allclose(
        [drawn[cell] for cell in untested.z],
        [untested.mean(each) for each in untested.z.values()],
        atol=0.015,
    )


def test_a_guide_that_is_no_chain_is_refused():
    def reads_others(inputs):
        chance, carrying = pyro.param("chance", torch.tensor(0.3).double()), inputs.nobody
        for period in inputs.periods:
            each = chance + 0.1 * carrying.mean(-1, keepdim=True) + 0 * carrying[..., period.people]
            carrying = period.updated(
                carrying, pyro.sample(period.site, pyro.distributions.Bernoulli(each).to_event(1))
            )

    study = ward()
    for guide, message in (
        (reads_others, "depends on more than"),
        (lambda inputs: None, "lacks the site"),
        ("natural", "markov_chains"),
    ):
        with pytest.raises(pals.PalsError, match=message):
            MODEL.infer(study.data, study.weights, "svi", guide=guide)
