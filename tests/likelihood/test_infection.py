"""Every engine for silent infections, against all the times of four people."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from cases import central_differences
from hypothesis import given
from hypothesis import strategies as st
from infections import MODEL, PATH, WEIGHTS, outbreak, profile, random_outbreak
from scipy.special import entr, softmax, xlogy

import pals_pyro as pals
from pals_pyro import cavi
from pals_pyro._design.standardise import learn_scale, standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of
from pals_pyro.model import infection_model

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")


@pytest.fixture(scope="module", params=["plain", "late", "undated", "unknown"])
def study(request):
    return outbreak(request.param)


def agrees(posterior, study, tolerance):
    expected = [
        (
            study.mean(profile(t - study.s[i]) >= 0.2 * profile(np.arange(9)).max()),
            study.mean(study.s[i] == t),
        )
        for i, t in posterior.timeline.index
    ]
    np.testing.assert_allclose(posterior.timeline, expected, atol=tolerance)
    np.testing.assert_allclose(
        posterior.spreader, [study.mean(np.isfinite(s)) for s in study.s], atol=tolerance
    )


def times_in(design, states):
    person, period, *_ = design.cells
    return pd.Series(np.where(states, period - 1, np.inf)).groupby(person).min().to_numpy()


def test_the_pyro_program_sums_to_the_referee(study):
    posterior = study.model.infer(study.data, WEIGHTS, "enumeration")
    assert posterior.objective == pytest.approx(np.log(study.joint.sum()), abs=1e-8)
    agrees(posterior, study, 1e-8)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_it_does_for_any_line_list(seed):
    study = random_outbreak(seed)
    exact = study.model.infer(study.data, WEIGHTS, "exact")
    assert exact.objective == pytest.approx(np.log(study.joint.sum()), abs=1e-7)
    assert study.model.infer(study.data, WEIGHTS, "cavi").objective <= exact.objective + 1e-7


@pytest.mark.filterwarnings("ignore:trying to observe")
def test_the_program_draws_outbreaks_too(empty_store):
    s = torch.stack([infection_model(MODEL.to_pyro(outbreak().data, WEIGHTS)) for _ in range(20)])
    assert set(s[:, 0].tolist()) == {-2, -1} and 0 < s[:, 3].isfinite().sum() < 20


@pytest.mark.slow
def test_gibbs_agrees_with_it(study):
    """The Monte Carlo error of these 4,000 draws is at most 0.006."""
    agrees(study.model.infer(study.data, WEIGHTS, sweeps=1_000), study, 0.02)


@pytest.mark.slow
def test_quick_sweeps_alone_leave_the_posterior_as_it_is():
    """Person 3 is passed by in about half of them. The standard error of 10,000 is under 0.01."""
    study = outbreak()
    design, vector = standardise(MODEL, study.data, WEIGHTS)
    paths, rng, infected = likelihood_of(design).sampler(), np.random.default_rng(0), []
    for _ in range(10_000):
        paths.sweep(vector, rng, quick=True)
        infected.append(paths.states[design.starts[1:] - 1])
    np.testing.assert_allclose(
        np.mean(infected, axis=0), [study.mean(np.isfinite(s)) for s in study.s], atol=0.03
    )


@pytest.mark.slow
def test_the_compiled_density_and_its_gradient_are_the_models(study):
    scale = learn_scale(study.model, study.data, WEIGHTS)
    design, vector, rng = scale.design(study.data), scale.vector(WEIGHTS), np.random.default_rng(0)
    paths, other = likelihood_of(design).sampler(), vector + rng.normal(0, 0.3, len(vector))
    design.profile_of(other)[:] = design.profile_of(vector)  # which the referee holds fixed
    moved = study.at(weights=scale.named(scale.to_user_scale(other)))
    moved.weights.trend.index = WEIGHTS.trend.index
    for _ in range(5):
        paths.sweep(vector, rng)
        (row,) = np.flatnonzero((times_in(design, paths.states) == study.s.T).all(axis=1))
        gain = paths.log_joint(other)[0] - paths.log_joint(vector)[0]
        assert gain == pytest.approx(np.log(moved.joint[row] / study.joint[row]), abs=1e-8)
        slopes = central_differences(lambda at: paths.log_joint(at)[0], other)
        np.testing.assert_allclose(paths.log_joint(other)[1], slopes, atol=1e-5)


def test_cavi_gives_each_person_the_best_q_and_its_true_elbo(study):
    state = cavi.update_paths(study.model.to_cavi(study.data, WEIGHTS))
    state, design = cavi.update_paths(state, [3]), state.fixed.design
    person, period, *_ = design.cells
    caught, q = (1 - state.carrying) * np.roll(state.chains[:, 0], -1), []
    for i, s in enumerate(study.s):
        chances = dict(zip(period[person == i], caught[person == i], strict=True))
        q.append(np.array([chances.get(t, max(1 - sum(chances.values()), 0)) for t in s]))
    q = np.where(np.array(q) < 1e-12, 0, q)
    assert cavi.elbo(state) == pytest.approx(
        (xlogy(q.prod(0), study.joint) + entr(q.prod(0))).sum(), abs=1e-6
    )
    best = pd.Series(xlogy(q[:3].prod(0), study.joint)).groupby(study.s[3]).sum()
    np.testing.assert_allclose(pd.Series(q[3]).groupby(study.s[3]).first(), softmax(best), atol=1e-6)


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_draws_the_weights_that_importance_sampling_does():
    """The standard errors are under 0.05 of a prior's standard deviation."""
    study, scales = outbreak(), dict.fromkeys(("spreader_scale", "susceptibility_scale"), 0.5)
    record = record_of(replace(MODEL, trend=False, **scales).fit(study.data, draws=2_500))
    prior, scale = record.prior, record.standardiser
    vectors, model = prior.sample(np.random.default_rng(0), 3_000), pals.PALS(**vars(record.settings))
    weights = [scale.named(each) for each in scale.to_user_scale(vectors)]
    chances = softmax([model.infer(study.data, each, "exact").objective for each in weights])
    errors = (record.solution.vector - chances @ vectors) / prior.sd
    assert np.abs(errors).max() < 0.15 < np.abs((record.solution.vector - prior.mean) / prior.sd).max()


def test_weights_come_back_as_they_were_given():
    scale = learn_scale(MODEL, outbreak().data, WEIGHTS)
    again = scale.named(scale.to_user_scale(scale.vector(WEIGHTS)))
    assert again.path == pytest.approx(PATH) and repr(again)[:150] == repr(WEIGHTS)[:150]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"incubation": None}, "needs the shortest and longest.*1,4 for influenza"),
        ({"exposure": "beta"}, r"Use PALS\('any', states='infection'\)"),
        ({"share_with_onset": 50}, "share_with_onset is a probability"),
        ({"reporting_delay": 3}, r"must be a pair \(mean, sd\)"),
        ({"reporting_delay": (3, 0)}, "Each of reporting_delay"),
        ({"duration": 9}, "use states='carriage'"),
        ({"states": "per_contact", "reporting_delay": (3, 1)}, "use states='infection'"),
    ],
)
def test_settings_that_make_no_sense_are_refused(options, message):
    with pytest.raises(pals.PalsError, match=message):
        replace(MODEL, **options)


def test_data_that_it_cannot_read_are_refused():
    people, tests = outbreak().people.assign(swab=[1, 0, 1, 0]), outbreak().tests
    for options, message in (
        ({"outcome": "ill"}, "needs the times at which people fell ill"),
        ({"tests": tests}, "For tests alone, use states='carriage'"),
        ({"onset": "onset", "observed_spreader": "swab"}, "every result needs its time"),
    ):
        with pytest.raises(pals.PalsError, match=message):
            MODEL.fit(pals.ContactData.from_tables(people, share=["home"], features=[], **options))
    with pytest.raises(pals.PalsError, match=r"about 4 people.*Use method='gibbs'"):
        town = pals.simulate(30, periods=5, model=MODEL)
        MODEL.infer(town.data, town.weights, "exact")
