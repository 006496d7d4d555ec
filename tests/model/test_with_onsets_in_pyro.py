"""The Pyro programs on data with onsets, against the exact engine and against sums over every state."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from outbreaks import SETUPS, tiny
from pyro import poutine
from pyro.infer import Predictive
from scipy import stats
from shared_states import IMPERFECT

import pals_pyro as pals
from pals_pyro import guides
from pals_pyro._design.settings import prior_of
from pals_pyro._design.standardise import standardise
from pals_pyro._likelihood import likelihood_of
from pals_pyro.model import collapsed_model, count_model, model

pytestmark = pytest.mark.usefixtures("empty_store")
FIXED = {"spreader_scale": 0.7, "susceptibility_scale": 1.3, "trend_scale": 0.6}


def parts(seed, setup, people=6, **settings):
    case = tiny(seed, setup, people)
    assumed = replace(case.model, **FIXED, **settings)
    return case, assumed, assumed.to_pyro(case.data, case.weights)


def log_joint(program, inputs, values):
    return poutine.trace(poutine.condition(program, values)).get_trace(inputs).log_prob_sum()


@pytest.mark.parametrize("tests", [{}, IMPERFECT], ids=["perfect", "imperfect"])
@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("seed", range(3))
def test_the_log_density_and_its_gradient_are_the_exact_engines(seed, setup, tests):
    """The setup "everything" has dated contacts, an incubation, a trend, tests, views and contact times together."""
    case, assumed, inputs = parts(seed, setup, 25, **tests)
    design, vector = standardise(assumed, case.data, case.weights)
    assert len(design.tests.rows) and design.packing.n_trend and not design.known.all()
    prior, leaf = prior_of(assumed, design.packing), torch.tensor(vector, requires_grad=True)
    weights = design.packing.split(leaf)._asdict()
    found = log_joint(collapsed_model, inputs, {name: weights[name] for name in inputs.priors})

    value, gradient = likelihood_of(design.for_training()).evidence(vector)
    value += stats.norm.logpdf(vector, prior.mean, prior.sd).sum() + np.log(2)  # w_e is half-normal
    assert found.item() == pytest.approx(value, abs=1e-8)
    expected = gradient - prior.penalty_gradient(vector)
    np.testing.assert_allclose(torch.autograd.grad(found, leaf)[0], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("setup", SETUPS)
def test_the_four_steps_give_each_periods_risk(setup):
    """The referee reads the tables row by row."""
    case, _, inputs = parts(1, setup)
    with pyro.plate("draws", 20_000, dim=-2):
        y = model(inputs.without_outcomes())
    expected = np.array(
        [case.risk(i, t) for i, t in zip(*(each.tolist() for each in inputs.at_risk), strict=True)]
    )
    assert len(expected) == sum(len(case.periods(i)) for i in range(6))
    assert (np.abs(y.mean(0).numpy() - expected) < 4.5 * np.sqrt(expected * (1 - expected) / 20_000)).all()


def test_under_the_papers_rule_step_2_counts_a_contact_for_their_share_of_a_period():
    """theta's mean is linear in z, so at z's own mean it is the closed form that the first test checks."""
    inputs = parts(1, "beta", 25)[2]
    with pyro.validation_enabled(False):
        given = poutine.condition(model, {"z": inputs.state_logit.sigmoid()})
        theta = poutine.trace(given).get_trace(inputs).nodes["theta"]["fn"]
    assert (inputs.degree % 1 > 0).any()
    np.testing.assert_allclose(theta.mean, inputs.prior_exposure, rtol=1e-12)


@pytest.mark.parametrize("setup", ["everything", "beta"])
def test_with_one_state_per_person_the_steps_sum_to_the_exact_evidence(setup):
    """Each person's state is summed out here. Given those, a case's states enter each period's outcome linearly."""
    case, assumed, inputs = parts(2, setup, states="per_person", **IMPERFECT)
    p, size, terms = inputs.state_logit.sigmoid(), len(case.people), []
    for code in range(2**size):
        own = torch.tensor([code >> k & 1 for k in range(size)]).double()
        z = torch.cat([own.expand(4_000, size), torch.bernoulli(p[size:].expand(4_000, -1))], -1)
        r = inputs.exposure_given(inputs.by_contact(z)).mean(0)
        risk = torch.lerp(
            inputs.susceptibility_logit.sigmoid(),
            (inputs.susceptibility_logit + inputs.weights.w_e).sigmoid(),
            r,
        )
        outcomes = torch.where(inputs.outcome == 1, risk, 1 - risk)[~inputs.outcome.isnan()]
        terms.append(outcomes.log().sum() + torch.where(own == 1, p[:size], 1 - p[:size]).log().sum())
    tests = poutine.trace(inputs.observe_tests).get_trace().log_prob_sum()
    expected = assumed.infer(case.data, case.weights).objective
    assert float(torch.stack(terms).logsumexp(0) + tests) == pytest.approx(expected, abs=0.05)
    assert poutine.trace(model).get_trace(inputs).nodes["z"]["value"].shape == p.shape


@pytest.mark.parametrize("setup", ["everything", "given", "beta"])
def test_predictive_in_parallel_is_predictive_in_turn(setup):
    inputs = parts(0, setup)[2]
    drawn = Predictive(collapsed_model, num_samples=5)(inputs)
    weights = {name: drawn[name] for name in inputs.priors}
    chances = []
    for parallel in (False, True):
        program = poutine.trace(collapsed_model)

        def with_chances(inputs, program=program):
            pyro.deterministic("p", program.get_trace(inputs).nodes["y"]["fn"].probs, event_dim=0)

        chances.append(
            Predictive(with_chances, weights, parallel=parallel)(inputs.without_outcomes())["p"].squeeze()
        )
    assert chances[0].shape == (5, len(inputs.degree)) and chances[0].std(0).min() > 0
    torch.testing.assert_close(*chances)


def test_logits_of_ones_own_replace_a_regression_and_keep_the_trend_and_the_cases():
    inputs = parts(0, "everything")[2]
    weights = inputs.weights
    own = inputs.with_logits(
        spreader=weights.u0 + inputs.spreader_features @ weights.u,
        susceptibility=weights.w0 + inputs.features @ weights.w,
    ).with_weights(u=0 * weights.u, w=0 * weights.w)
    assert set(inputs.priors) - set(own.priors) == {"u0", "u", "w0", "w"}
    torch.testing.assert_close(own.prior_exposure, inputs.prior_exposure)
    torch.testing.assert_close(own.susceptibility_logit, inputs.susceptibility_logit)
    with pytest.raises(pals.PalsError, match="each of 6 rows"):
        inputs.with_logits(susceptibility=inputs.susceptibility_logit)


def test_the_programs_render_and_run_in_float32():
    inputs = parts(0, "everything")[2]
    relations = pyro.infer.inspect.get_model_relations(model, (inputs,))
    assert (
        relations["plate_sample"]["periods_of_contact"] == ["z"] and "eta" in relations["sample_sample"]["y"]
    )
    assert pyro.infer.inspect.get_model_relations(collapsed_model, (inputs,))["plate_sample"][
        "periods_at_risk"
    ] == ["y"]
    single = inputs.to(torch.float32)
    assert model(single).dtype == collapsed_model(single).dtype == torch.float32
    torch.testing.assert_close(single.prior_exposure, inputs.prior_exposure.float())


def test_what_is_for_one_period_says_so():
    case, assumed, inputs = parts(0, "beta")
    for call in (
        lambda: count_model(inputs),
        lambda: inputs.minibatch([0]),
        lambda: guides.MeanField()(inputs),
        lambda: guides.PersonELBO().loss(model, guides.MeanField(), inputs),
    ):
        with pytest.raises(
            pals.PalsError, match=r"can't take data with onsets. Use `model` or `collapsed_model`"
        ):
            call()
    with pytest.raises(pals.PalsError, match=r"CAVI is derived for .* so the paper's updates don't hold"):
        assumed.fit(case.data, "cavi")


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
def test_an_autoguide_and_pyros_nuts_find_the_posterior_that_nutpie_does():
    data, assumed = (
        pals.simulate(150, contacts=4, periods=15, seed=3).data,
        pals.PALS("any", trend=False, **FIXED),
    )
    truth = assumed.fit(data, "nuts", chains=1, draws=2_000).summary()
    by_pyro = assumed.fit(data, "nuts", sampler="pyro", chains=1, draws=200, warmup=100).summary()
    error = truth["sd"] * np.sqrt(1 / truth["ess_bulk"] + 1 / by_pyro["ess_bulk"])
    assert (np.abs(by_pyro["estimate"] - truth["estimate"]) < 4 * error).all()
    by_svi = assumed.fit(data, "svi", guide="auto_multivariate_normal", steps=400).summary()
    assert (np.abs(by_svi["estimate"] - truth["estimate"]) < truth["sd"]).all()
