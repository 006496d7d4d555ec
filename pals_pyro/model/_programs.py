"""The paper's model, and the same model with some of its states summed out."""

import pyro
import torch
from pyro.distributions import Bernoulli, Beta, Categorical

from pals_pyro._errors import PalsError
from pals_pyro.model._batch import SHARED
from pals_pyro.model._beta import TableBeta
from pals_pyro.model._inputs import Inputs, is_shared, require_independent


def model(inputs: Inputs) -> torch.Tensor:
    """The paper's four steps, with sites `z`, `theta`, `eta` and `y`. Returns y.

    `z` has one state per untested contact, or with `states="per_person"` one per untested person, in the plate
    "spreaders". Tested spreader rows are observed, at the site `z_tested`.

    With onsets the steps are taken for each person in each period at risk, given the onsets before it.
    """
    inputs.observe_tests()
    with inputs.states():
        # 1. Each contact spreads, or not: z_j ~ Bernoulli(σ(u0 + u·x_j)), or for a case σ(c0 + u·x_j)·g(lag)
        z = pyro.sample("z", Bernoulli(logits=inputs.state_logit))
    z = inputs.by_contact(z)  # everyone who met the same person may share their state
    with inputs.people():
        # 2. The S spreaders among n contacts set the chance of exposure: theta_i ~ Beta(a + S, b + n − S)
        if inputs.pseudo_counts:
            a, b = inputs.pseudo_counts
            spreading = inputs.sum_by_person(z) + inputs.n_positive
            theta = pyro.sample("theta", Beta(a + spreading, b + inputs.degree - spreading))
        else:  # under the rules "any" and "majority", z fixes it
            theta = pyro.deterministic("theta", inputs.exposure_given(z), event_dim=0)
        # 3. The person is exposed, or not: eta_i ~ Bernoulli(theta_i)
        eta = pyro.sample("eta", Bernoulli(theta))
        # 4. They are infected, or not: y_i ~ Bernoulli(σ(w0 + w·x_i + w_e·eta_i)), and any trend
        return inputs.observe_outcomes(
            Bernoulli(logits=inputs.susceptibility_logit + inputs.weights.w_e * eta)
        )


def count_model(inputs: Inputs) -> torch.Tensor:
    """`model` with the site `count`, each person's number of spreading untested contacts, in place of `z`.

    The rest of the model depends on z only through it, and it has n + 1 values where z has 2ⁿ.
    """
    require_independent("count_model", inputs)
    inputs.observe_tests()
    with inputs.people():
        count = pyro.sample("count", Categorical(logits=inputs.count_logits))
        theta = pyro.sample("theta", TableBeta(*inputs.concentration(count)))
        eta = pyro.sample("eta", Bernoulli(theta))
        return inputs.observe_outcomes(
            Bernoulli(logits=inputs.susceptibility_logit + inputs.weights.w_e * eta)
        )


def collapsed_model(inputs: Inputs) -> torch.Tensor:
    """Draw the weights from their prior, then y ~ Bernoulli(r σ(w0 + w·x + w_e) + (1 − r) σ(w0 + w·x)).

    The sites are the parts of `inputs.weights`, and are all continuous, so any of Pyro's samplers and autoguides
    applies. r = P(eta = 1) is in closed form. With onsets there is a y for each period at risk. Returns y.
    """
    if is_shared(inputs):
        raise PalsError(f"collapsed_model {SHARED}")
    if inputs.everyone is not inputs:
        raise PalsError("collapsed_model takes the whole data set, not a minibatch.")
    inputs = inputs.with_weights(**{name: pyro.sample(name, prior) for name, prior in inputs.priors.items()})
    inputs.observe_tests()
    r = inputs.prior_exposure
    unexposed, exposed = inputs.susceptibility_logit, inputs.susceptibility_logit + inputs.weights.w_e
    # Both chances are kept apart, so that neither is lost to rounding beside 1.
    infected = r * exposed.sigmoid() + (1 - r) * unexposed.sigmoid()
    spared = r * (-exposed).sigmoid() + (1 - r) * (-unexposed).sigmoid()
    tiny = torch.finfo(r.dtype).tiny
    with inputs.people():
        return inputs.observe_outcomes(
            Bernoulli(logits=infected.clamp(min=tiny).log() - spared.clamp(min=tiny).log())
        )
