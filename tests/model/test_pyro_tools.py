"""Pyro's own tools, run on the programs that they suit, each against a referee outside PyTorch."""

import inspect
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyro
import pytest
import torch
from cases import (
    RULES,
    brute_force,
    central_differences,
    likelihoods,
    small_case,
    spreader_chance,
    training_parts,
)
from pyro import poutine
from pyro.infer import MCMC, NUTS, JitTrace_ELBO, Predictive, Trace_ELBO, TraceGraph_ELBO, autoguide
from pyro.infer.reparam import NeuTraReparam
from scipy import sparse, stats

import pals_pyro as pals
from pals_pyro import cavi, guides
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.fit import record_of
from pals_pyro.model import Inputs, collapsed_model, count_model, model

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("empty_store"),
    pytest.mark.filterwarnings(r"ignore:`torch\.jit\.\w+` is deprecated"),  # Pyro's own call
]
FIXED = {"spreader_scale": 0.7, "susceptibility_scale": 1.3}
MODEL = pals.PALS(**FIXED)


def density(program, inputs, values):
    return poutine.trace(poutine.condition(program, values)).get_trace(inputs).log_prob_sum()


def weight_sites(design, vector):
    return {name: part for name, part in design.packing.split(vector)._asdict().items() if part.numel()}


def log_posterior(design, prior, vector):
    value, gradient = likelihood_of(design).evidence(vector)
    return value - prior.penalty(vector), gradient - prior.penalty_gradient(vector)


def a_state(inputs):
    sites = poutine.trace(model).get_trace(inputs).nodes
    return {name: sites[name]["value"] for name in ("z", "theta", "eta")}


def test_a_copy_of_the_models_source_runs_with_public_names_alone():
    source, inputs = inspect.getsource(model), MODEL.to_pyro(*small_case(0))
    assert "Beta(a + spreading" in source and not re.search(r"\b_[a-z]", source)
    namespace = vars(pyro.distributions) | {"pyro": pyro, "torch": torch, "Inputs": Inputs}
    exec(source, namespace)
    state = a_state(inputs)
    assert density(namespace["model"], inputs, state) == density(model, inputs, state)


def from_the_readme(name):
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    namespace = vars(pyro.distributions) | {"pyro": pyro, "torch": torch}
    exec(re.search(rf"^def {name}\(.*\n(?: .*\n)+", readme, re.MULTILINE)[0], namespace)
    return namespace[name]


def test_the_readmes_model_is_the_packages():
    inputs = MODEL.to_pyro(*small_case(0, tested=0, unknown=0))
    state = a_state(inputs)
    assert density(from_the_readme("model"), inputs, state).item() == pytest.approx(
        density(model, inputs, state).item()
    )


@pytest.mark.usefixtures("empty_store")
def test_the_readmes_guide_is_the_packages():
    inputs = MODEL.to_pyro(*small_case(0, tested=0, unknown=0))
    theirs = pyro.poutine.trace(pals.guides.MeanField()).get_trace(inputs)  # it makes the parameters
    ours = pyro.poutine.trace(pyro.poutine.replay(from_the_readme("guide"), theirs)).get_trace(inputs)
    assert ours.log_prob_sum().item() == pytest.approx(theirs.log_prob_sum().item())


@pytest.mark.parametrize(
    ("rule", "program", "edges"),
    [
        *((rule, model, "z>theta theta>eta eta>y") for rule in RULES),
        ("beta", count_model, "count>theta theta>eta eta>y"),
        *(
            (rule, collapsed_model, "w_e>y u0>y u>y w0>y w>y u0>z_tested u>z_tested")
            for rule in ("beta", "majority")
        ),
        ("any", collapsed_model, "w_e>y u0>y u>y w0>y w>y rule>y u0>z_tested u>z_tested"),
    ],
)
def test_render_model_draws_the_right_arrows(rule, program, edges):
    inputs = pals.PALS(rule, **FIXED).to_pyro(*small_case(1, tested=0.5, time=True, rule=rule))
    graph = pyro.render_model(program, (inputs,), render_distributions=True, render_deterministic=True)
    assert {f"{a}>{b}" for a, b in re.findall(r"(\w+) -> (\w+)", graph.source)} == set(edges.split())


def test_trace_graph_elbo_estimates_cavis_elbo():
    data, weights = small_case(1, unknown=0)
    state = cavi.update_pi(cavi.update_phi(MODEL.to_cavi(data, weights)))
    untested = np.isnan(data.observed_spreader[data.contacts.indices])
    values = {"phi": state.phi[untested], "gamma": state.gamma, "pi": state.pi}
    guide = poutine.substitute(guides.MeanField(), {name: torch.tensor(v) for name, v in values.items()})
    elbo, inputs = (
        TraceGraph_ELBO(500, max_plate_nesting=1, vectorize_particles=True),
        MODEL.to_pyro(data, weights),
    )
    draws = [-elbo.loss(model, guide, inputs) for _ in range(20)]
    assert np.mean(draws) == pytest.approx(cavi.elbo(state), abs=5 * np.std(draws) / 20**0.5)
    elbo.loss_and_grads(model, guides.MeanField(), inputs)
    assert all(
        leaf.grad.isfinite().all() and leaf.grad.any()
        for _, leaf in pyro.get_param_store().named_parameters()
    )


@pytest.mark.parametrize(("rule", "program"), [("beta", model), *((rule, collapsed_model) for rule in RULES)])
def test_a_traced_elbo_follows_its_parameters(rule, program):
    inputs = pals.PALS(rule, **FIXED).to_pyro(*small_case(2, time=True, rule=rule))
    guide = guides.MeanField() if program is model else autoguide.AutoNormal(program)
    guide(inputs=inputs)
    traced = JitTrace_ELBO(max_plate_nesting=1)
    with warnings.catch_warnings(record=True) as caught:
        traced.differentiable_loss(program, guide, inputs=inputs)
    assert [each.filename for each in caught if "pals_pyro" in each.filename] == []
    leaves = [leaf for _, leaf in pyro.get_param_store().named_parameters()]
    for leaf in leaves:
        leaf.data += 0.3 * torch.randn_like(leaf)
    results = []
    for elbo in (traced, Trace_ELBO(max_plate_nesting=1)):
        pyro.set_rng_seed(1)
        loss = elbo.loss_and_grads(program, guide, inputs=inputs)
        results.append([loss, *(leaf.grad.clone() for leaf in leaves)])
        pyro.infer.util.zero_grads(leaves)
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_predictive_gives_each_persons_risk(rule, parallel):
    (data, weights), draws = small_case(3, time=True, rule=rule), 20_000 if parallel else 150
    assumed = pals.PALS(rule, **FIXED)
    inputs = assumed.to_pyro(data, weights).without_outcomes()
    at = {name: getattr(inputs.weights, name) for name in inputs.priors}
    given = {name: part.expand(draws, *part.shape) for name, part in at.items()}
    for predictive in (
        Predictive(collapsed_model, given, parallel=parallel),
        *([Predictive(model, num_samples=draws, parallel=True)] if parallel else []),
    ):
        risk = predictive(inputs)["y"].reshape(draws, -1).mean(0)
        np.testing.assert_allclose(risk, brute_force(data, weights, assumed)[3], atol=5 * 0.5 / draws**0.5)


def test_infer_discrete_draws_from_the_posterior_given_theta():
    data, weights = small_case(4, tested=0)
    inputs, draws = MODEL.to_pyro(data, weights), 20_000
    given = poutine.condition(count_model, {"theta": torch.full_like(inputs.degree, 0.3)})
    program = pyro.infer.config_enumerate(pyro.plate("draws", draws, dim=-2)(given))
    sites = poutine.trace(pyro.infer.infer_discrete(program, first_available_dim=-3)).get_trace(inputs).nodes

    unexposed, exposed = likelihoods(data, weights) * [[0.7], [0.3]]
    np.testing.assert_allclose(sites["eta"]["value"].mean(0), exposed / (unexposed + exposed), atol=0.02)
    p = spreader_chance(data, weights)[data.contacts[[1]].indices]
    counts = np.arange(len(p) + 1)
    chances = stats.poisson_binom.pmf(counts, p) * stats.beta.pdf(0.3, 1 + counts, 1 + len(p) - counts)
    shares = np.bincount(sites["count"]["value"][:, 1], minlength=len(counts)) / draws
    np.testing.assert_allclose(shares, chances / chances.sum(), atol=0.02)


@pytest.mark.parametrize("rule", RULES)
def test_the_laplace_autoguide_inverts_the_exact_engines_hessian(rule):
    assumed = pals.PALS(rule, positive_exposure=False, **FIXED)
    data = small_case(5, people=40, time=True)[0]
    record, inputs = record_of(assumed.fit(data)), assumed.to_pyro(data)
    guide = autoguide.AutoLaplaceApproximation(
        collapsed_model, autoguide.init_to_value(values=inputs.weights._asdict())
    )
    covariance = guide.laplace_approximation(inputs).get_posterior().covariance_matrix
    design = record.training.design.for_training()
    hessian = central_differences(
        lambda at: log_posterior(design, record.prior, at)[1], record.solution.vector
    )
    np.testing.assert_allclose(covariance, np.linalg.inv(-hessian), atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
def test_jitted_nuts_samples_the_exact_engines_density(rule):
    assumed = pals.PALS(rule, positive_exposure=False, **FIXED)
    data, weights = small_case(6, people=20, time=True, rule=rule)
    design, vector, prior = training_parts(assumed, data, weights)
    kernel = NUTS(collapsed_model, jit_compile=True, ignore_jit_warnings=True, max_tree_depth=2)
    sampler = MCMC(kernel, num_samples=4, warmup_steps=4, disable_progbar=True)
    sampler.run(inputs=assumed.to_pyro(data, weights))
    assert sampler.get_samples()["u"].shape == (4, 3)
    offsets = [
        kernel.potential_fn(weight_sites(design, torch.tensor(at))).item()
        + log_posterior(design, prior, at)[0]
        for at in vector + np.random.default_rng(0).normal(size=(3, len(vector)))
    ]
    assert np.ptp(offsets) < 1e-8


def test_neutra_warps_the_density_by_the_flows_jacobian():
    assumed = pals.PALS(positive_exposure=False, **FIXED)
    data, weights = small_case(7, people=20)
    design, vector, prior = training_parts(assumed, data, weights)
    inputs, guide = assumed.to_pyro(data, weights).to(torch.float32), autoguide.AutoIAFNormal(collapsed_model)
    svi = pyro.infer.SVI(collapsed_model, guide, pyro.optim.Adam({"lr": 0.01}), Trace_ELBO())
    for _ in range(10):
        svi.step(inputs)
    neutra = NeuTraReparam(guide)
    kernel = NUTS(neutra.reparam(collapsed_model), max_tree_depth=2)
    sampler = MCMC(kernel, num_samples=4, warmup_steps=2, disable_progbar=True)
    sampler.run(inputs)
    ((name, draws),) = sampler.get_samples().items()
    assert neutra.transform_sample(draws)["u"].shape == (4, 3)
    offsets = []
    for point in torch.randn(3, len(vector)):
        flow = guide.get_transform()
        log_jacobian = torch.autograd.functional.jacobian(
            lambda x, flow=flow: flow(x.clone()), point
        ).slogdet()[1]
        expected = (
            log_posterior(design, prior, flow(point).detach().double().numpy())[0] + log_jacobian.item()
        )
        offsets.append(kernel.potential_fn({name: point}).item() + expected)
    assert np.ptp(offsets) < 1e-3


@pytest.mark.parametrize(
    ("rule", "program"), [("beta", count_model), *((rule, collapsed_model) for rule in RULES)]
)
def test_second_derivatives_agree_with_finite_differences(rule, program):
    assumed = pals.PALS(rule, **FIXED)
    data, weights = small_case(8, time=True, rule=rule)
    if rule == "any":  # and sparse features
        data = replace(data, spreader_features=sparse_like(data).spreader_features)
    (design, vector, _), inputs = training_parts(assumed, data, weights), assumed.to_pyro(data, weights)
    state = {
        name: site["value"] for name, site in poutine.trace(program).get_trace(inputs).iter_stochastic_nodes()
    }

    def log_density(at):
        parts = weight_sites(design, at)
        return density(program, inputs.with_weights(**parts), state | parts)

    # Pyro's search for NaN trips on the undefined gradients that the check tries.
    with pyro.validation_enabled(False):
        assert torch.autograd.gradgradcheck(
            log_density, torch.tensor(vector, requires_grad=True), fast_mode=True
        )


def sparse_like(data):
    own, theirs = (sparse.csr_array(np.asarray(each)) for each in (data.features, data.spreader_features))
    return pals.ContactData.from_arrays(own, data.contacts, data.outcome, theirs)


def test_the_majority_rule_is_the_exact_engines_on_both_sides_of_its_switch():
    assumed, (data, weights) = pals.PALS("majority"), small_case(9, people=12, most=160)
    degree, hidden = np.diff(data.contacts.indptr), data.hide(outcomes=np.ones(12, bool))
    weights = replace(weights, spreader_intercept=weights.spreader.sum())  # about half spread
    expected = assumed.infer(hidden, weights).exposed
    assert (
        expected[degree > 128].between(0.01, 0.99).any() and expected[degree <= 128].between(0.01, 0.99).any()
    )
    np.testing.assert_allclose(assumed.to_pyro(hidden, weights).prior_exposure, expected, atol=1e-12)


@pytest.mark.parametrize("rule", RULES)
def test_float32_gives_float64s_density(rule):
    assumed = pals.PALS(rule, **FIXED)
    double = assumed.to_pyro(*small_case(10, time=True, rule=rule))
    single = double.to(dtype=torch.float32)
    for program in (model, collapsed_model, *([count_model] if rule == "beta" else [])):
        trace = poutine.trace(program).get_trace(single)
        trace.compute_log_prob()
        sites = dict(poutine.util.prune_subsample_sites(trace).iter_stochastic_nodes())
        assert {site["log_prob"].dtype for site in sites.values()} == {torch.float32}
        values = {name: site["value"].double() for name, site in sites.items()}
        assert trace.log_prob_sum().item() == pytest.approx(density(program, double, values).item(), rel=1e-4)


@pytest.mark.parametrize("name", ["MeanField", "Enumerated", "Natural", "Amortised", "Structured", "Auto"])
def test_every_guide_trains_in_float32(name):
    losses = []
    for dtype in (torch.float32, torch.float64):
        pyro.clear_param_store()
        guide, inputs = getattr(guides, name)(), MODEL.to_pyro(*small_case(11)).to(dtype)
        guide(inputs)
        draws = [
            guide.elbo().differentiable_loss(guide.model, guide, inputs.with_weights()) for _ in range(8)
        ]
        sum(draws).backward()
        leaves = [leaf.grad for _, leaf in pyro.get_param_store().named_parameters()]
        assert all(
            each.dtype == dtype and each.isfinite().all()
            for each in (*draws, *leaves, *guide.marginals(inputs))
        )
        losses.append(torch.stack(draws).detach().double())
    assert abs(losses[0].mean() - losses[1].mean()) < 1e-3 + 5 * losses[1].std() / 2


@pytest.mark.parametrize("rule", RULES)
def test_nothing_is_left_behind_on_the_cpu(rule):
    """PyTorch's meta device stands in for a GPU: it refuses to mix with the CPU, and has no values to read back."""
    data, weights = small_case(12, time=True, rule=rule)
    inputs = pals.PALS(rule, **FIXED).to_pyro(data, weights).to("meta")
    # It can't draw from a Beta.
    given_theta = poutine.condition(model, {"theta": inputs.degree[:1]} if rule == "beta" else {})
    with pyro.validation_enabled(False):
        for program, given in (
            (collapsed_model, inputs),
            (given_theta, inputs),
            (given_theta, inputs.minibatch([1, 4])),
        ):
            assert poutine.trace(program).get_trace(given).log_prob_sum().is_meta
