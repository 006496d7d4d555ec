"""The generative model of the paper."""

from typing import cast

import pyro
import torch
from pyro import poutine
from pyro.distributions import Bernoulli, Beta, Categorical

from pals_pyro._errors import PalsError
from pals_pyro.model._inputs import Inputs


def model(inputs: Inputs) -> torch.Tensor:
    """The paper's four steps, with sites `z`, `theta`, `eta` and `y`. Returns y.

    `z` has one state per untested contact. Tested spreader rows are observed, at the site `z_tested`.
    """
    observe_tests(inputs)
    with inputs.contacts():
        # 1. z_j ~ Bernoulli(σ(u0 + u·x_j))
        z = pyro.sample("z", Bernoulli(logits=inputs.contact_logit))
    if z.shape[-1:] != inputs.contact_logit.shape:
        raise PalsError("z needs one state per untested contact. To enumerate it, use count_model instead.")
    with inputs.people():
        # 2. theta_i ~ Beta(a + Σ z_j, b + Σ (1 − z_j)), under the paper's rule
        theta = inputs._rule.theta(z, inputs)
        # 3. eta_i ~ Bernoulli(theta_i)
        eta = pyro.sample("eta", Bernoulli(theta))
        # 4. y_i ~ Bernoulli(σ(w0 + w·x_i + w_e·eta_i))
        return observe_outcomes(
            Bernoulli(logits=inputs.susceptibility_logit + inputs.weights.w_e * eta), inputs
        )


def count_model(inputs: Inputs) -> torch.Tensor:
    """`model` with the site `count`, each person's number of spreading untested contacts, in place of `z`.

    The rest of the model depends on z only through it, and it has n + 1 values where z has 2ⁿ.
    """
    observe_tests(inputs)
    with inputs.people():
        count = pyro.sample("count", Categorical(logits=inputs.count_logits))
        theta = pyro.sample("theta", Beta(*inputs.concentration(count)))
        eta = pyro.sample("eta", Bernoulli(theta))
        return observe_outcomes(
            Bernoulli(logits=inputs.susceptibility_logit + inputs.weights.w_e * eta), inputs
        )


def observe_outcomes(distribution: Bernoulli, inputs: Inputs) -> torch.Tensor:
    if inputs.outcome is None:
        return pyro.sample("y", distribution)
    with poutine.mask(mask=cast(torch.BoolTensor, ~inputs.outcome.isnan())):
        return pyro.sample("y", distribution, obs=inputs.outcome.nan_to_num())


def observe_tests(inputs: Inputs) -> None:
    rows, results, weight = inputs._tensors.tests
    if len(rows):
        with pyro.plate("tests", len(rows), dim=-1), poutine.scale(scale=weight):
            pyro.sample("z_tested", Bernoulli(logits=inputs._row_logit[..., rows]), obs=results)
