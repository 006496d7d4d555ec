"""Every engine for hidden carriage, against all the paths of a few people."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from carriers import MODEL, random_ward, table, ward
from cases import central_differences
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pals_pyro as pals
from benchmarks import carriage_sampler
from pals_pyro._design.standardise import learn_scale, standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")


@pytest.fixture(scope="module", params=["plain", "listed", "onsets"])
def study(request):
    return ward(request.param)


def agrees(posterior, study, tolerance):
    pd.testing.assert_frame_equal(
        posterior.timeline, study.timeline, atol=tolerance, rtol=0, check_index_type=False
    )
    for name, what in (("spreader", lambda i, t: study.z[i, t]), ("exposed", study.caught)):
        np.testing.assert_allclose(
            getattr(posterior, name), [study.ever(i, what) for i in study.data.ids], atol=tolerance
        )


def test_the_exact_pass_is_the_sum_over_all_paths(study):
    posterior = MODEL.infer(study.data, study.weights, "exact")
    assert posterior.objective == pytest.approx(np.log(study.joint.sum()), abs=1e-10)
    agrees(posterior, study, 1e-10)


def test_gibbs_agrees_with_it(study):
    """The Monte Carlo error of these 4,000 sweeps is at most 0.004."""
    agrees(MODEL.infer(study.data, study.weights, sweeps=1_000), study, 0.015)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_the_engines_take_any_stays_and_tests(seed):
    study = random_ward(seed)
    exact, q = (MODEL.infer(study.data, study.weights, method) for method in ("exact", "cavi"))
    agrees(exact, study, 1e-10)
    assert q.objective <= exact.objective + 1e-7 == pytest.approx(np.log(study.joint.sum()), abs=1e-6)


def test_the_compiled_density_and_its_gradient_are_the_models(study):
    scale = learn_scale(MODEL, study.data, study.weights)
    paths, vector = likelihood_of(scale.design(study.data)).sampler(), scale.vector(study.weights)
    other = vector + 0.3 * np.random.default_rng(0).standard_normal(len(vector))
    moved, rng = replace(study, weights=scale.named(scale.to_user_scale(other))), np.random.default_rng(1)
    for _ in range(8):
        paths.sweep(vector, rng)
        k = paths.states.astype(int) @ 2 ** np.arange(len(paths.states))
        (value, gradient), (new, _) = paths.log_joint(vector), paths.log_joint(other)
        assert new - value == pytest.approx(np.log(moved.joint[k] / study.joint[k]), abs=1e-9)
        np.testing.assert_allclose(
            gradient, central_differences(lambda x: paths.log_joint(x)[0], vector), atol=1e-6
        )


@pytest.mark.slow
def test_jumps_between_two_weights_visit_each_as_often_as_its_evidence_says(study):
    scale = learn_scale(MODEL, study.data, study.weights)
    layout, vector, rng = (
        likelihood_of(scale.design(study.data)),
        scale.vector(study.weights),
        np.random.default_rng(0),
    )
    vectors, paths, at, visits = [vector, vector.copy()], layout.sampler(), 0, []
    vectors[1][[0, scale.packing.at.w0, scale.packing.at.rule.start]] += [2.0, -1.5, 1.0]
    paths.sweep(vector, rng)
    for _ in range(12_000):
        at ^= paths.jump(vectors[at], vectors[1 - at], np.log(rng.random()), rng)
        visits.append(at)
    evidence = replace(study, weights=scale.named(scale.to_user_scale(vectors[1]))).joint.sum()
    assert np.mean(visits) == pytest.approx(evidence / (evidence + study.joint.sum()), abs=0.015)


def test_the_coordinates_of_a_jump_can_be_undone_and_keep_volumes(study):
    design, vector = standardise(MODEL, study.data, study.weights)
    layout = likelihood_of(design)
    point = layout.straightened(vector)
    np.testing.assert_allclose(layout.bent(point, vector), vector, atol=1e-12)
    slopes = (
        np.array([layout.bent(point + step, vector) - vector for step in 1e-6 * np.eye(len(point))]) / 1e-6
    )
    assert np.linalg.det(slopes @ slopes.T) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_the_weights_have_the_exact_posterior():
    assert carriage_sampler.against_exact(100, 3, 40_000, draws=400).abs().max(axis=None) < 4


@pytest.mark.slow
@pytest.mark.long
def test_the_sampler_is_calibrated():
    ranks = pd.DataFrame(
        [each for seed in range(5_000, 5_060) if (each := carriage_sampler.ranks(seed)) is not None]
    )
    assert min(stats.kstest(values, "uniform").pvalue for _, values in ranks.items()) > 0.01 / ranks.shape[1]


def test_weights_come_back_as_they_were_given(study):
    scale = learn_scale(MODEL, study.data, study.weights)
    back, given = scale.named(scale.to_user_scale(scale.vector(study.weights))), study.weights
    first = given.trend.iloc[0] if len(given.trend) else 0.0
    assert (back.exposure, back.susceptibility_intercept - first, back.spreader_intercept) == pytest.approx(
        (-1.6, -2.5, -2)
    )
    assert back.path == pytest.approx(given.path) and back.susceptibility["age"] == pytest.approx(0.01)


def test_what_the_model_gives_counts_as_if_it_were_a_weight():
    study = ward()
    model = replace(MODEL, duration=4, sensitivity={"nose": 0.6})
    weights = pals.Weights(-2.0, {"age": 0.02}, -2.5, {"age": 0.01}, -1.6, path={"sensitivity: rectal": 0.85})
    agrees(model.infer(study.data, weights, "exact"), study, 1e-10)
    agrees(model.infer(study.data, weights, sweeps=1_000), study, 0.015)


def test_a_longer_period_is_the_same_model_in_other_units():
    study = ward()
    stays, tests = study.stays.assign(start=7 * study.stays["start"], end=7 * study.stays["end"]), study.tests
    data = pals.ContactData.from_tables(
        study.people, stays=stays, tests=tests.assign(time=7 * tests["time"]), period=7
    )
    weights = pals.Weights(
        -2.0, {"age": 0.02}, -2.5, {"age": 0.01}, -1.6, path=study.weights.path | {"duration": 28}
    )
    timeline = MODEL.infer(data, weights, "exact").timeline
    np.testing.assert_allclose(timeline, study.timeline, atol=1e-10)
    assert timeline.index.get_level_values("time").tolist() == [7 * t for _, t in study.timeline.index]


def test_a_contact_twice_as_long_gives_twice_the_hazard():
    people, tests = table("id", "a", "b"), table("id time result", ("a", 0, 1), ("b", 0, 0), ("b", 1, 0))
    contacts = table("source target hours", ("a", "b", 6))
    data = pals.ContactData.from_tables(people, contacts, tests=tests.iloc[:2], contact_time="hours")
    weights = pals.Weights(0.0, [], np.log(0.01), [], np.log(0.05), path={"duration": 9, "sensitivity": 1.0})
    for method in ("exact", "gibbs", "cavi"):
        caught = (
            pals.PALS("any", states="carriage").infer(data, weights, method).timeline.at[("b", 0), "p_caught"]
        )
        assert caught == pytest.approx(1 - np.exp(-0.01 - 6 * 0.05), abs=1e-7)


def test_long_paths_and_overwhelming_evidence_stay_finite():
    ids = np.arange(300)
    tests = pd.DataFrame({"id": 0, "time": np.arange(1_500), "result": np.arange(1_500) % 2})
    data = pals.ContactData.from_tables(pd.DataFrame({"id": ids[:1], "room": 1}), share=["room"], tests=tests)
    weights = pals.Weights(-3.0, [], -9.0, [], 2.0, path={"duration": 500, "sensitivity": 0.5})
    model = pals.PALS("any", states="carriage")
    assert model.infer(data, weights, sweeps=2).timeline["p_spreader"].min() > 0.9
    # One carrier would have infected all the others, who tested negative.
    tests = pd.DataFrame(
        {"id": np.tile(ids, 2), "time": np.repeat([0, 1], 300), "result": np.arange(600) == 0}
    )
    data = pals.ContactData.from_tables(pd.DataFrame({"id": ids, "room": 1}), share=["room"], tests=tests)
    timeline = model.infer(data, weights, sweeps=2).timeline
    assert timeline.notna().all(axis=None) and timeline.at[(0, 0), "p_spreader"] == 1


def test_the_draws_follow_the_seed_and_not_the_jobs():
    data, options = ward().data, {"draws": 8, "warmup": 12, "chains": 2}
    one, two, other = (
        record_of(MODEL.fit(data, seed=seed, jobs=jobs, **options)).draws.chains
        for seed, jobs in ((0, 1), (0, 2), (1, 1))
    )
    assert np.array_equal(one, two) and not np.array_equal(one, other)


def test_a_fit_that_stops_short_says_so():
    with pytest.warns(pals.ConvergenceWarning, match="In the Gibbs sampler.*bulk ESS.*Raise draws"):
        fit = MODEL.fit(ward().data, draws=8, warmup=2)
    assert not fit.converged and fit.diagnose().codes[0] == "not_converged" and "NOT converged" in repr(fit)
    assert "Read the doubts below first" in str(fit)


@pytest.mark.slow
@pytest.mark.long
def test_cattle_has_the_figures_of_an_exact_fit(studies):

    from benchmarks import carriage_cattle

    fit = carriage_cattle.MODEL.fit(data := carriage_cattle.cattle())
    figures, exact = fit.transmission(), carriage_cattle.exact_fit(1_000)
    width = (exact[2] - exact[1]).to_numpy()[:, None]
    assert (
        fit.converged
        and (np.abs(figures.loc[exact.index].to_numpy() - exact.to_numpy()) < 0.12 * width).all()
    )
    truth, q = (fit.posterior(data, method=method).timeline["p_spreader"] for method in ("exact", "cavi"))
    assert (truth - q).abs().mean() < 0.01
