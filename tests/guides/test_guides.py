"""SVI against CAVI and the exact posterior, and each estimator against the exact gradient."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pyro
import pytest
import torch
from cases import small_case
from pyro.distributions import Bernoulli, Beta, Categorical

import pals_pyro as pals
from pals_pyro._engines.svi.table_elbo import TableELBO
from pals_pyro._results.fit import record_of
from pals_pyro.guides import (
    Amortised,
    Auto,
    Enumerated,
    MeanField,
    MeanFieldELBO,
    Natural,
    PersonELBO,
    Structured,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("empty_store")]
SCRIPTS = Path(__file__).parents[2] / "guides"
MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


def gaps(one, other):
    return [np.abs(getattr(one, name) - getattr(other, name)) for name in ("contact_spreader", "exposed")]


def test_default_svi_from_the_prior_lands_on_cavi():
    case = small_case(0, people=200, most=15)
    svi, cavi = MODEL.infer(*case, "svi"), MODEL.infer(*case, "cavi", expectation="exact")
    for gap in gaps(svi, cavi):
        assert gap.mean() < 0.01 and gap.max() < 0.05
    assert svi.converged and abs(svi.objective - cavi.objective) < 5 * svi.objective_error
    assert svi.history["objective"].iloc[0] < cavi.objective - 10


def test_the_enumerated_guide_reaches_cavi_at_thirty_contacts():
    case = small_case(1, people=20, most=30)
    svi, cavi = MODEL.infer(*case, "svi", guide="enumerated"), MODEL.infer(*case, "cavi", expectation="exact")
    assert max(gap.max() for gap in gaps(svi, cavi)) < 1e-3
    assert svi.objective_error == 0 and svi.objective == pytest.approx(cavi.objective, abs=1e-4)


@pytest.mark.parametrize("guide", ["structured", "auto"])
def test_richer_guides_close_the_gap_that_mean_field_leaves(guide):
    case = small_case(2, people=40, most=8)
    exact, cavi = MODEL.infer(*case), MODEL.infer(*case, "cavi", expectation="exact")
    svi = MODEL.infer(*case, "svi", guide=guide)
    share = 0.1 if guide == "structured" else 0.2
    assert (
        -5 * svi.objective_error - 1e-9
        < exact.objective - svi.objective
        < share * (exact.objective - cavi.objective)
    )
    for ours, theirs in zip(gaps(svi, exact), gaps(cavi, exact), strict=True):
        assert ours.mean() < theirs.mean() / 2


def loss_and_gradient(elbo, guide, inputs, weights):
    """The loss, then its gradient by the unconstrained parameters and the weights, in one vector."""
    loss = elbo.differentiable_loss(guide.model, guide, inputs)
    leaves = [*(value for _, value in sorted(pyro.get_param_store().named_parameters())), *weights.values()]
    gradients = torch.autograd.grad(loss, leaves, retain_graph=True)
    return torch.cat([loss.detach()[None], *(each.ravel() for each in gradients)]).numpy()


def off_the_optimum(guide):
    inputs = MODEL.to_pyro(*small_case(3, people=6, most=4))
    weights = {
        name: getattr(inputs.weights, name).clone().requires_grad_() for name in ("u0", "u", "w", "w_e")
    }
    guide(inputs)
    for _, value in pyro.get_param_store().named_parameters():
        value.data += 0.3 * torch.randn_like(value)
    return inputs.with_weights(**weights), weights


@pytest.mark.parametrize("estimator", [MeanFieldELBO(200), PersonELBO(200)])
def test_sampled_gradients_average_to_the_exact_ones(estimator):
    inputs, weights = off_the_optimum(MeanField())
    exact = loss_and_gradient(Enumerated().elbo(), Enumerated(), inputs, weights)
    draws = np.array([loss_and_gradient(estimator, MeanField(), inputs, weights) for _ in range(150)])
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - exact) < 5 * error + 1e-9).all()
    assert np.linalg.norm(error[1:]) < 0.02 * np.linalg.norm(exact[1:])  # so a bias would show


@pytest.mark.parametrize("guide", [Enumerated(), Structured()])
def test_minibatches_average_to_the_full_batch(guide):
    inputs, weights = off_the_optimum(guide)
    whole = loss_and_gradient(guide.elbo(), guide, inputs, weights)
    parts = [
        loss_and_gradient(guide.elbo(), guide, inputs.minibatch(b), weights) for b in ([4, 0], [1, 5], [2, 3])
    ]
    np.testing.assert_allclose(np.mean(parts, axis=0), whole, atol=1e-9)


@pytest.mark.parametrize("estimator", [MeanFieldELBO(200), PersonELBO(200)])
def test_sampled_minibatches_average_to_the_full_batch(estimator):
    inputs, weights = off_the_optimum(MeanField())
    exact = loss_and_gradient(Enumerated().elbo(), Enumerated(), inputs, weights)
    halves = [inputs.minibatch(people) for people in ([4, 0, 2], [1, 5, 3])]
    draws = np.array(
        [
            np.mean([loss_and_gradient(estimator, MeanField(), half, weights) for half in halves], 0)
            for _ in range(60)
        ]
    )
    assert (np.abs(draws.mean(axis=0) - exact) < 5 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-9).all()


@pytest.mark.parametrize(
    ("guide", "twin"),
    [("mean_field", {"method": "cavi", "expectation": "exact"}), ("structured", {"method": "exact"})],
)
def test_a_joint_fit_finds_the_weights_of_its_closed_form_twin(guide, twin):
    data = pals.simulate(150, contacts=4, tested=0.3).data
    model = pals.PALS(spreader_scale=0.5, susceptibility_scale=0.5, exposure_scale=1.0)
    svi, closed = model.fit(data, "svi", guide=guide), model.fit(data, **twin)
    assert svi.converged
    np.testing.assert_allclose(record_of(svi).solution.vector, record_of(closed).solution.vector, atol=0.05)


@pytest.mark.parametrize("guide", [MeanField(), Enumerated(), Natural(), Amortised(), Structured(), Auto()])
@pytest.mark.parametrize("case", [{"most": 0}, {"tested": 1.0}, {}])
def test_each_guide_passes_pyros_validation_and_bounds_the_evidence(guide, case):
    data, weights = small_case(5, **case)
    guide, inputs = type(guide)(), MODEL.to_pyro(data, weights)
    with pyro.validation_enabled():
        elbo = -np.mean([guide.elbo().loss(guide.model, guide, inputs) for _ in range(20)])
    assert -200 < elbo < MODEL.infer(data, weights).objective


def test_a_users_guide_over_the_count_is_enumerated():
    def by_count(inputs):
        logit = pyro.param("logit", lambda: torch.zeros(inputs.n_people, dtype=torch.float64))
        with inputs.people() as people:
            count = pyro.sample("count", Categorical(logits=inputs.count_logits))
            pyro.sample("theta", Beta(*inputs.concentration(count)))
            pyro.sample("eta", Bernoulli(logits=logit[people]))

    data, weights = small_case(6)
    posterior = MODEL.infer(data, weights, "svi", guide=by_count, steps=200)
    prior = MODEL.infer(data.hide(outcomes=np.ones(data.n_people, bool)), weights)
    assert posterior.objective < MODEL.infer(data, weights).objective
    np.testing.assert_allclose(posterior.contact_spreader, prior.contact_spreader, atol=0.05)


@pytest.mark.parametrize("guide", [Enumerated(), Structured()])
@pytest.mark.parametrize("people", [None, [4, 0, 1]])
def test_the_direct_sum_is_pyros_own_contraction(guide, people):
    inputs, weights = off_the_optimum(guide)
    inputs = inputs if people is None else inputs.minibatch(people)
    own = loss_and_gradient(guide.elbo(), guide, inputs, weights)
    np.testing.assert_allclose(loss_and_gradient(TableELBO(), guide, inputs, weights), own, atol=1e-10)


def test_the_automatic_guides_gradient_is_quieter_and_still_unbiased():
    guide = Auto()
    inputs, weights = off_the_optimum(guide)
    own = pyro.infer.TraceEnum_ELBO(200, max_plate_nesting=1, vectorize_particles=True)
    plain = pyro.infer.TraceEnum_ELBO(max_plate_nesting=2)
    many = partial(pyro.plate("many", 200, dim=-2)(guide))  # in any other plate the draws are ordinary ones
    many.model = pyro.plate("many", 200, dim=-2)(guide.model)
    ours = np.array([loss_and_gradient(own, guide, inputs, weights) for _ in range(20)])
    theirs = np.array([loss_and_gradient(plain, many, inputs, weights) / 200 for _ in range(20)])
    error = np.sqrt((ours.var(0) + theirs.var(0)) / 20)
    assert (np.abs(ours.mean(0) - theirs.mean(0)) < 5 * error + 1e-9).all()
    means = slice(1, 1 + inputs.n_people)  # the gradient by each Normal's mean
    assert ours[:, means].var(0).sum() < theirs[:, means].var(0).sum() / 2


def only_eta(inputs):
    with inputs.people():
        pyro.sample("eta", Bernoulli(pyro.param("p", torch.tensor(0.5))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guide": "structred"}, "Did you mean 'structured'"),
        ({"guide": 3}, "must be a name"),
        ({"guide": lambda inputs: None}, "nothing to learn"),
        ({"guide": only_eta}, r"lacks the sites \['z', 'theta'\]"),
        ({"guide": "auto", "batch_size": 2}, "can't take minibatches"),
        ({"guide": "auto_normal"}, "guide over the weights"),
        ({"step": 10}, "Did you mean 'steps'"),
    ],
)
def test_a_bad_guide_is_explained(options, message):
    with pytest.raises(pals.PalsError, match=message):
        MODEL.infer(*small_case(0), "svi", **options)


@pytest.mark.parametrize("script", sorted(path.name for path in SCRIPTS.glob("*.py")))
def test_the_scripts_run_and_land_on_their_referees(script):
    # What each main() returns: an error in pi, p or u, nats a person, or a share of mean field's gap.
    limits = {
        "mean_field.py": 0.01,
        "enumerated.py": 1e-3,
        "natural.py": 1e-3,
        "amortised.py": 0.01,
        "neural.py": 0.1,
        "structured.py": 1e-3,
        "auto.py": 0.05,
        "weights.py": 0.1,
    }
    assert abs(runpy.run_path(str(SCRIPTS / script))["main"]()) < limits.get(script, 1.0)
