"""The sampler's compiled density, against the exact engine, SciPy's priors and finite differences."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from cases import RULES, small_case, training_parts
from outbreaks import tiny
from posteriors import target_around
from scipy import integrate, sparse, stats
from shared_states import on_graph

import pals_pyro as pals
from pals_pyro._design.settings import SCALES
from pals_pyro._engines.exact.scales import averaging_gain
from pals_pyro._engines.sampling.target import Target
from pals_pyro._likelihood import likelihood_of


def parts(kind):
    """A design, some weights to centre on, and a prior whose scales count as chosen."""
    if kind == "onsets":
        case = tiny(0, "everything")
        model, data, weights = case.model, case.data, case.weights
    elif kind == "shared":
        case = on_graph(nx.gnm_random_graph(8, 12, seed=0), "beta", 0)
        model, data, weights = case.model, case.data, case.weights
    else:
        rule = kind if kind in RULES else "beta"
        options = {"l1": {"penalty": "l1"}, "either sign": {"positive_exposure": False}}.get(kind, {})
        model, (data, weights) = pals.PALS(rule, **options), small_case(4, people=20, rule=rule)
    design, mode, prior = training_parts(model, data, weights)
    chosen = {"one scale": SCALES[1:2], "onsets": SCALES}.get(kind, SCALES[:2])
    return design, mode, replace(prior, spreader_scale=0.7, susceptibility_scale=1.3, chosen=chosen)


def side(design, name):
    """The weights that a scale is for, and its prior's mean."""
    at = design.packing.at
    if name == "trend_scale":
        return design.packing.trend, 2.0
    where, features = (
        (at.u, design.spreader_features) if name == "spreader_scale" else (at.w, design.features)
    )
    return where, 2 / np.sqrt(max((features.dense**2).mean(axis=0).sum(), 1))


def log_prior(prior, vector):
    laplace = stats.laplace.logpdf(vector, 0, prior.sd / np.sqrt(2))
    return np.where(prior.l1_rate > 0, laplace, stats.norm.logpdf(vector, prior.mean, prior.sd)).sum()


@pytest.mark.parametrize("kind", [*RULES, "l1", "either sign", "one scale", "onsets", "shared"])
def test_the_density_is_the_posterior_times_the_jacobian(kind):
    design, mode, prior = parts(kind)
    target, offsets = target_around(design, prior, mode), []
    steps = 1e-5 * np.eye(target.size)
    for point in np.random.default_rng(0).normal(size=(3, target.size)):
        vector, log_ratios = np.split(target.unfolded(point), [len(mode)])
        scales = {
            name: getattr(prior, name) * np.exp(x) for name, x in zip(prior.chosen, log_ratios, strict=True)
        }
        expected = likelihood_of(design).evidence(vector)[0] + log_prior(replace(prior, **scales), vector)
        expected += sum(
            stats.expon.logpdf(s, scale=side(design, name)[1]) + np.log(s) for name, s in scales.items()
        )
        jacobian = np.array([target.unfolded(point + h) - target.unfolded(point - h) for h in steps]) / 2e-5
        value, gradient = target.log_density(point)
        offsets.append(expected + np.linalg.slogdet(jacobian)[1] - value)
        numerical = [
            (target.log_density(point + h)[0] - target.log_density(point - h)[0]) / 2e-5 for h in steps
        ]
        np.testing.assert_allclose(gradient, numerical, atol=1e-4)
    assert np.ptp(offsets) < 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_near_the_mode_a_standard_normal_is_the_laplace_fit(rule):
    design, mode, prior = parts(rule)
    root = np.random.default_rng(0).normal(size=(len(mode),) * 2)
    precision = 1e4 * (root @ root.T + np.eye(len(mode)))  # so narrow that w_e is far from its bound
    target = Target.around(likelihood_of(design), prior, mode, precision)
    np.testing.assert_allclose(target.vector(np.zeros(target.size)), mode, atol=1e-8)
    steps = 1e-2 * np.eye(len(mode), target.size)
    slopes = np.array([target.vector(h) - target.vector(-h) for h in steps]) / 2e-2
    np.testing.assert_allclose(slopes.T @ slopes @ precision, np.eye(len(mode)), atol=1e-3)


@pytest.mark.parametrize("kind", [*RULES, "onsets"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_point_far_out_is_rejected_without_an_error(kind):
    design, mode, prior = parts(kind)
    target, rng = target_around(design, prior, mode), np.random.default_rng(0)
    best = target.log_density(np.zeros(target.size))[0]
    for size in (30, 1e3, 1e8, 1e200, np.inf, np.nan):
        for point in size * rng.normal(size=(10, target.size)):
            assert not target.log_density(point)[0] > best


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_evidence_is_the_exact_engines(rule, seed):
    options = {"sensitivity": 0.8, "specificity": 0.9} if seed % 2 else {"count_tests": "per_contact"}
    model = pals.PALS(rule, pseudo_counts=(0.5, 2) if rule == "beta" else (1, 1), **options)
    # 400 people make the running product of their likelihoods restart.
    design, vector, _ = training_parts(model, *small_case(seed, people=400, most=3 * seed + 1, rule=rule))
    for ours, theirs in zip(
        likelihood_of(design).compiled()(vector), likelihood_of(design).evidence(vector), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_other_data_keep_the_exact_engines_evidence():
    design = parts("any")[0]
    timed = training_parts(pals.PALS("any"), *small_case(0, time=True, rule="any"))[0]
    wide = replace(design, features=replace(design.features, values=sparse.csr_array(design.features.values)))
    hub = training_parts(pals.PALS("majority"), *small_case(0, most=130, rule="majority"))[0]
    assert all(
        likelihood_of(each).compiled() is None
        for each in (timed, wide, hub, replace(parts("onsets")[0], shared=True), parts("shared")[0])
    )


@pytest.mark.parametrize("penalty", ["l2", "l1"])
def test_averaging_the_prior_over_its_scale_matches_quadrature(penalty):
    design, mode, prior = parts("one scale")
    prior = replace(prior, l1=penalty == "l1")

    def integrand(scale):
        gain = log_prior(replace(prior, susceptibility_scale=scale), mode) - log_prior(prior, mode)
        return np.exp(gain) * stats.expon.pdf(scale, scale=side(design, "susceptibility_scale")[1])

    expected = np.log(integrate.quad(integrand, 0, 60)[0])
    assert averaging_gain(design, prior, mode[None])[0] == pytest.approx(expected, abs=1e-3)
