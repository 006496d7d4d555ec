"""The referee: sum the Pyro model's own densities over all 2ⁿ states of each person's contacts."""

import numpy as np
import torch

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._progress import progress_bar
from pals_pyro.model import Inputs, model
from pals_pyro.model._build import build_inputs
from pals_pyro.model._traces import score_sites


def infer(likelihood: Likelihood, vector: np.ndarray, *, seed: int, progress: bool | None) -> LatentStates:
    """The exact posterior by brute force, for any rule."""
    design, inputs = likelihood.design, build_inputs(likelihood.design, vector)
    if design.shared:
        with pyro_scope(seed):
            return _shared(design, inputs)
    counts = inputs.person.bincount(minlength=inputs.n_people)
    if (most := int(counts.max())) > budgets.MOST_ENUMERATED:
        raise PalsError(
            f"Someone has {most:,} untested contacts, and plain enumeration takes at most {budgets.MOST_ENUMERATED}. "
            "Use method='exact', which gives the same answer, or method='svi' with guide='enumerated'."
        )
    groups = [
        (n, people)
        for n in counts.unique().tolist()
        for people in torch.nonzero(counts == n)[:, 0].split(
            max(budgets.BATCH_CELLS // (2**n * max(n, 1)), 1)
        )
    ]
    phi, pi, evidence = inputs.degree.new_zeros(inputs.n_contacts), torch.zeros_like(inputs.degree), 0.0
    with pyro_scope(seed), progress_bar("enumerating", len(groups), progress) as advance:
        for n, people in groups:
            batch = inputs.minibatch(people)
            states = (torch.arange(2**n)[:, None] >> torch.arange(n) & 1).double()
            values = {"z": states.repeat(1, len(people)), "eta": phi.new_tensor([[[0.0]], [[1.0]]])}
            sites = score_sites(model, batch, values, ("z", "y", "z_tested"))
            exposed = sites["theta"]["fn"].mean.expand(2**n, len(people))  # P(eta = 1 | z)
            log_p_y = sites["y"]["unscaled_log_prob"] * sites["y"]["mask"]
            log_p_z = batch.sum_by_person(sites["z"]["unscaled_log_prob"])
            joint = log_p_z + torch.stack([1 - exposed, exposed]).log() + log_p_y  # (eta, state, person)
            log_z = joint.logsumexp((0, 1))
            posterior = (joint - log_z).exp()
            phi[batch.positions[1]] = (posterior.sum(0).T @ states).ravel()
            pi[people], evidence = posterior[1].sum(0), evidence + float(log_z.sum())
            advance()
    tests = float(sites["z_tested"]["log_prob"].sum()) if "z_tested" in sites else 0.0
    return LatentStates(design.with_tests(phi.numpy()), pi.numpy(), evidence + tests)


def _shared(design: Design, inputs: Inputs) -> LatentStates:
    """With one state per person, the sum is over everyone's states at once."""
    if (n := len(inputs.state_logit)) > budgets.MOST_ENUMERATED:
        raise PalsError(
            f"There are {n:,} untested people, and with states='per_person' enumeration takes at most "
            f"{budgets.MOST_ENUMERATED}. Use method='gibbs'."
        )
    states, log_joint, exposed = (torch.arange(2**n)[:, None] >> torch.arange(n) & 1).double(), [], []
    for z in states.split(max(budgets.BATCH_CELLS // (inputs.n_people + inputs.n_contacts), 1)):
        sites = score_sites(
            model, inputs, {"z": z, "eta": z.new_tensor([[[0.0]], [[1.0]]])}, ("z", "y", "z_tested")
        )
        r = sites["theta"]["fn"].mean.expand(len(z), inputs.n_people)
        by_eta = torch.stack([1 - r, r]).log() + sites["y"]["log_prob"]
        log_joint.append(sites["z"]["log_prob"].sum(-1) + by_eta.logsumexp(0).sum(-1))
        exposed.append(by_eta.softmax(0)[1])
    joint = torch.cat(log_joint)
    evidence = float(
        joint.logsumexp(0) + (sites["z_tested"]["log_prob"].sum() if "z_tested" in sites else 0.0)
    )
    z, pi = ((joint.softmax(0) @ each).numpy() for each in (states, torch.cat(exposed)))
    return LatentStates.of(design, design.merged.with_tests(z), pi, evidence)
