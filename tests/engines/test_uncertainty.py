"""Intervals, calibration in the small, and the findings of `diagnose`."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import pals_pyro as pals
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of

MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0, exposure_scale=2.0)


@pytest.fixture(scope="module")
def tiny():
    return pals.simulate(60, contacts=2, weights=pals.Weights(0, [1.5], -1.5, [0.5], 3), tested=0.1).data


def test_intervals_of_predictions_are_quantiles_over_the_draws(tiny):
    fit = MODEL.fit(tiny, "nuts", chains=1, draws=400, warmup=100)
    record = record_of(fit)
    risks = [likelihood_of(record.training.design).risks(vector) for vector in record.solution.draws[0]]
    expected = np.column_stack([np.mean(risks, axis=0), *np.quantile(risks, [0.1, 0.9], axis=0)])
    np.testing.assert_allclose(fit.predict_interval(tiny, level=0.8), expected)
    np.testing.assert_allclose(fit.predict_infection(tiny), expected[:, 0])


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
def test_nuts_intervals_cover_weights_drawn_from_the_prior():
    from benchmarks.calibration import draw_problem

    covered = []
    for seed in range(10):
        model, data, truth = draw_problem(seed)
        table = model.fit(data, "nuts", seed, chains=1, draws=200, warmup=100).summary()
        covered.extend((table["lower"] < truth) & (truth < table["upper"]))
    low, high = binom.interval(0.999, len(covered), 0.9)
    assert low <= sum(covered) <= high


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
@pytest.mark.parametrize("rule", ["any", "majority"])
def test_nuts_centres_on_the_exact_fit_under_the_other_rules(rule):
    model = replace(MODEL, exposure=rule)
    data = pals.simulate(
        400, contacts=2, weights=pals.Weights(0, [1.5], -1.5, [0.5], 3), model=model, tested=0.2
    ).data
    exact, nuts = model.fit(data).summary(), model.fit(data, "nuts", chains=1, draws=150, warmup=80).summary()
    assert (np.abs(nuts["estimate"] - exact["estimate"]) < nuts["sd"]).all()


@pytest.mark.long
@pytest.mark.slow
def test_laplace_intervals_cover_the_truth_on_large_data():
    truth, covered = pals.Weights(0, [1.5, -1], -1.5, [0.5, 0], 3), []
    for seed in range(40):
        table = MODEL.fit(
            pals.simulate(6_000, contacts=2, weights=truth, tested=0.1, seed=seed).data
        ).summary()
        values = [3, 0, 1.5, -1, -1.5, 0.5, 0]
        covered.extend((table["lower"] < values) & (values < table["upper"]))
    assert 0.83 < np.mean(covered) < 0.96


@pytest.mark.slow
@pytest.mark.usefixtures("trusted_laplace")
def test_diagnose_tells_when_exposure_does_not_matter():
    def flagged(p_exposed):
        fits = (
            pals.PALS().fit(pals.simulate_paper_task(p_exposed, 0.7, seed=seed)[0].data) for seed in range(10)
        )
        return [
            each.message for fit in fits for each in fit.diagnose() if each.code == "no_exposure_evidence"
        ]

    null = flagged(0.5)
    assert len(null) >= 9 and "ranking means nothing" in null[0] and len(flagged(0.8)) <= 1


@pytest.mark.parametrize(
    ("method", "options", "codes"),
    [
        ("exact", {"max_steps": 1}, set()),
        ("cavi", {"max_rounds": 2}, set()),
        ("svi", {"steps": 8}, set()),
        ("svi", {"guide": "auto_normal", "steps": 8}, {"pareto_k"}),
        ("nuts", {"draws": 10, "warmup": 5}, {"low_ess", "r_hat"}),
        ("nuts", {"draws": 40, "warmup": 20, "target_accept": 0.05}, {"divergences"}),
    ],
)
def test_a_fit_that_did_not_converge_says_so(tiny, method, options, codes):
    with pytest.warns(pals.ConvergenceWarning):
        fit = MODEL.fit(tiny, method, **options)
    assert not fit.converged and "NOT converged" in repr(fit)
    assert codes | {"not_converged"} <= set(fit.diagnose().codes)


def test_one_sided_tests_and_runaway_weights_are_found():
    simulation = pals.simulate(400, tested=0.5)
    data = simulation.data
    assert "tests_all_positive" in MODEL.fit(data.hide(tests=data.observed_spreader == 0)).diagnose().codes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pals.PalsWarning)
        leaky = pals.ContactData.from_arrays(
            data.features.assign(leak=data.outcome), data.contacts, data.outcome
        )
        assert "runaway_weights" in pals.PALS(susceptibility_scale=1e3).fit(leaky).diagnose().codes


def test_the_mirror_optimum_is_found_when_the_sign_of_exposure_is_free():
    data = pals.simulate(800, contacts=2, weights=pals.Weights(0, [2], -2, [0.5], 4)).data
    assert MODEL.fit(data, starts=12).diagnose().codes == ()
    assert "several_optima" in replace(MODEL, positive_exposure=False).fit(data, starts=12).diagnose().codes
