"""`Inputs`: its features, and logits of the user's own."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from cases import small_case
from pyro import poutine
from scipy import sparse

import pals_pyro as pals
from pals_pyro.guides import Enumerated
from pals_pyro.model import collapsed_model

pytestmark = pytest.mark.usefixtures("empty_store")
MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


def linear(inputs, weights):
    return inputs.with_logits(
        spreader=weights.u0 + inputs.spreader_features @ weights.u,
        susceptibility=weights.w0 + inputs.features @ weights.w,
    )


def elbo(inputs):
    return -Enumerated().elbo().differentiable_loss(Enumerated().model, Enumerated(), inputs)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_the_features_are_standardised_and_give_the_logits(kind):
    data, weights = small_case(0, people=30, tested=0, unknown=0)
    own, theirs = np.asarray(data.features), np.asarray(data.spreader_features)
    data = pals.ContactData.from_arrays(kind(own), data.contacts, data.outcome, kind(theirs))
    inputs = MODEL.to_pyro(data, weights)
    for tensor, values in ((inputs.features, own), (inputs.spreader_features, theirs)):
        np.testing.assert_allclose(tensor, (values - values.mean(0)) / values.std(0), atol=1e-12)
    expected = weights.spreader_intercept + theirs @ weights.spreader.to_numpy()
    np.testing.assert_allclose(inputs.contact_logit, expected[data.contacts.indices])


@pytest.mark.parametrize("order", ["whole", "logits first", "batch first"])
def test_linear_logits_are_the_model_at_those_weights(order):
    data, weights = small_case(1, people=12)
    right = MODEL.to_pyro(data, weights)
    other = MODEL.to_pyro(data, replace(weights, spreader=-weights.spreader, susceptibility=[3, 3]))
    leaves = right.weights._replace(
        **{name: getattr(right.weights, name).clone().requires_grad_() for name in "uw"}
    )
    right = right.with_weights(**leaves._asdict())
    if order == "whole":
        own = linear(other, leaves)
    else:
        people = [7, 1, 3]
        right = right.minibatch(people)
        own = (
            linear(other, leaves).minibatch(people)
            if order == "logits first"
            else linear(other.minibatch(people), leaves)
        )
    results = [
        (value, *torch.autograd.grad(value, (leaves.u, leaves.w))) for value in (elbo(right), elbo(own))
    ]
    torch.testing.assert_close(*results)


def test_the_collapsed_model_draws_only_the_weights_in_use():
    inputs = MODEL.to_pyro(*small_case(0))
    own = inputs.with_logits(spreader=inputs.spreader_features[:, 0].float())
    trace = poutine.util.prune_subsample_sites(poutine.trace(collapsed_model).get_trace(own))
    assert trace.stochastic_nodes == ["w_e", "w0", "w"] and own.contact_logit.dtype == torch.float64


def test_a_copy_keeps_its_minibatch_its_logits_and_its_gradient():
    inputs = MODEL.to_pyro(*small_case(0))
    logit = torch.arange(8.0, dtype=torch.float64, requires_grad=True)
    batch = inputs.with_logits(susceptibility=logit).minibatch([5, 2]).to(torch.float32)
    assert batch.susceptibility_logit.tolist() == [5, 2] and batch.everyone.features.dtype == torch.float32
    assert torch.autograd.grad(batch.susceptibility_logit.sum(), logit)[0].nonzero().ravel().tolist() == [
        2,
        5,
    ]
    assert inputs.features.dtype == torch.float64


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            lambda inputs: inputs.with_logits(spreader=torch.zeros(9, 1)),
            r"each of 9 rows, not shape \(9, 1\)",
        ),
        (lambda inputs: inputs.with_logits(susceptibility=np.zeros(8)), "must be a tensor"),
        (lambda inputs: inputs.with_weights(we=torch.zeros(())), "Did you mean 'w_e'"),
        (lambda inputs: inputs.to(dtype=torch.int64), "floating-point"),
        (lambda inputs: inputs.minibatch([8]), "from 0 to 7"),
        (
            lambda inputs: linear(inputs.minibatch([0, 1]), inputs.weights).minibatch([2]),
            "its own people alone",
        ),
        (lambda inputs: collapsed_model(inputs.minibatch([1])), "whole data set"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(pals.PalsError, match=message):
        mistake(MODEL.to_pyro(*small_case(0)))
