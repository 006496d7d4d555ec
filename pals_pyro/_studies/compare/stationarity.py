"""Is CAVI's answer a stationary point of the Pyro model's ELBO?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyro
import torch
from pyro.distributions import constraints

from pals_pyro import cavi
from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.learnable import require_outcomes
from pals_pyro._design.optimise import is_dense
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import has_paths
from pals_pyro._engines.cavi.e_step import e_step
from pals_pyro._engines.paths.cavi import settle
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._errors import PalsError
from pals_pyro._pals import PALS, require_model
from pals_pyro._studies.compare.traced_elbo import elbo_parts
from pals_pyro._weights import Weights
from pals_pyro.cavi._paths import PathState
from pals_pyro.cavi._state import State, prior_in
from pals_pyro.guides import ChainELBO, markov_chains
from pals_pyro.model import PathInputs, carriage_model
from pals_pyro.model._build import build_inputs
from pals_pyro.model._priors import weight_priors

_LIMIT = 1e-6
_SATURATED = 1e-8  # a probability this near 0 or 1 no longer holds its logit to within the limit


@dataclass(frozen=True, eq=False, repr=False)
class Stationarity:
    """The gradient of the Pyro model's ELBO at CAVI's answer.

    Attributes
    ----------
    table : pandas.DataFrame
        For the updates of phi, gamma and pi and the M-step, or that of the paths: the largest `gradient`, its
        `limit`, and whether it `passed`.
    elbo : float
        The ELBO that was differentiated, for the people with a modelled outcome.
    """

    table: pd.DataFrame
    elbo: float

    @property
    def passed(self) -> bool:
        """Whether every update passed."""
        return bool(self.table["passed"].all())

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.1e}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.1e}".format, border=0)


def check_stationarity(
    data: ContactData,
    weights: Weights | None = None,
    *,
    model: PALS | None = None,
    expectation: str = "exact",
) -> Stationarity:
    """Check the closed-form updates by differentiating the Pyro model and guide at CAVI's answer.

    It runs the E-step to its fixed point, and then the M-step at that q. A correct update leaves a gradient of zero.
    With `states="carriage"` it checks the one update of the paths, by default at the Gibbs fit's weights.

    Parameters
    ----------
    data : ContactData
    weights : Weights, optional
        Where the E-step runs. By default at the weights that variational EM learns.
    model : PALS, optional
    expectation : {"exact", "taylor"}
        The paper's Taylor update of phi is an approximation, so expect it to fail.
    """
    model = require_model(model)
    require_outcomes(data, model)
    if model.states == "infection":
        raise PalsError(
            "With states='infection' there is no guide to differentiate. Use compare for CAVI's error."
        )
    if has_paths(model):
        if expectation != "exact":
            raise PalsError("With states='carriage' CAVI has no Taylor step. Use expectation='exact'.")
        return _of_paths(settle(model.to_cavi(data, weights), tolerance=1e-10)[0])
    if weights is None:
        fit = model.fit(data, "cavi", expectation=expectation)
        model, weights = PALS(**fit.settings), fit.weights
    state, _ = e_step(model.to_cavi(data, weights), expectation, tolerance=1e-13)
    design, prior = state.fixed.design, prior_in(state)
    elbo, gradients = elbo_gradients(state)
    # EM starts each M-step near its answer. These weights may be far from it, so the M-step runs twice.
    answer = cavi.m_step(cavi.m_step(state))
    gradients["M-step"] = _with_prior(elbo_gradients(answer)[1]["weights"], answer.fixed.vector, prior)
    table = pd.DataFrame(
        {"gradient": [np.abs(gradients[name]).max(initial=0.0) for name in ("phi", "gamma", "pi", "M-step")]},
        pd.Index(["phi", "gamma", "pi", "M-step"], name="update"),
    )
    # Under L1, or with many weights, the M-step ends on a line search, which rounding stops a little short.
    table["limit"] = [_LIMIT, _LIMIT, _LIMIT, _LIMIT if is_dense(prior) else _LIMIT * design.n_people]
    return Stationarity(table.assign(passed=table["gradient"] < table["limit"]), elbo)


def _of_paths(q: PathState) -> Stationarity:
    """The gradient is by the log odds of each of the guide's chances."""
    with pyro_scope(0):
        chains = torch.tensor(q.chains).clamp(1e-14, 1 - 1e-14)
        pyro.param("chains", chains, constraints.unit_interval)
        log_odds = dict(pyro.get_param_store().named_parameters())["chains"]
        loss = ChainELBO()(carriage_model, markov_chains, PathInputs(q.fixed.design, q.fixed.vector))
        gradient = torch.autograd.grad(loss, log_odds)[0].abs().max().item()
    table = pd.DataFrame({"gradient": gradient, "limit": _LIMIT}, pd.Index(["paths"], name="update"))
    return Stationarity(table.assign(passed=gradient < _LIMIT), -loss.item())


def elbo_gradients(q: State) -> tuple[float, dict[str, np.ndarray]]:
    """The traced ELBO, and its gradients by phi (of the states that no test settles), gamma, pi and the weights."""
    design, vector = q.fixed.design, q.fixed.vector
    with pyro_scope(0):
        untested = np.isfinite(q.fixed.prior_logit)
        values = {"phi": q.phi[untested], "gamma": q.gamma, "pi": q.pi, "weights": vector}
        leaves = {name: torch.tensor(value, requires_grad=True) for name, value in values.items()}
        weights, elbo = design.packing.split(leaves["weights"])._asdict(), 0.0
        inputs, apart = (
            build_inputs(each, vector).with_weights(**weights) for each in (design, design.per_contact)
        )
        for part in elbo_parts(inputs, apart, {name: leaves[name] for name in ("phi", "gamma", "pi")}):
            part.backward(retain_graph=True)
            elbo += part.item()
    gradients = {
        name: np.zeros(leaf.shape) if leaf.grad is None else leaf.grad.numpy()
        for name, leaf in leaves.items()
    }
    for name in ("phi", "pi"):
        gradients[name] *= np.minimum(values[name] * (1 - values[name]) / _SATURATED, 1)
    return elbo, gradients


def _with_prior(gradient: np.ndarray, vector: np.ndarray, prior: Prior) -> np.ndarray:
    """Add the Pyro prior's gradient. At the bound of w_e, and the kinks of L1, keep what could still climb."""
    with pyro_scope(0):
        leaf = torch.tensor(vector, requires_grad=True)
        parts = prior.packing.split(leaf)._asdict()
        log_prior = torch.stack(
            [each.log_prob(parts[name]) for name, each in weight_priors(prior, leaf).items()]
        )
        total = gradient + torch.autograd.grad(log_prior.sum(), leaf)[0].numpy()
    if prior.positive and vector[0] == 0:
        total[0] = max(total[0], 0.0)
    return np.where(vector == 0, np.maximum(np.abs(total) - prior.l1_rate, 0), total)
