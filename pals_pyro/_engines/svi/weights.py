"""SVI with one of Pyro's autoguides over the weights of the collapsed model."""

from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import Trace_ELBO, autoguide
from pyro.infer.enum import get_importance_trace

from pals_pyro import _budgets as budgets
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.fit import fit as fit_map
from pals_pyro._engines.exact.scales import averaging_gain
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._engines.results import Solution
from pals_pyro._engines.sampling.importance import corrected
from pals_pyro._engines.svi.loop import run_svi
from pals_pyro._engines.svi.names import WEIGHT_GUIDES
from pals_pyro._engines.svi.optimisers import Leaf
from pals_pyro._errors import PalsError, require_count
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._progress import progress_bar
from pals_pyro.guides._checks import require_matching
from pals_pyro.model import Inputs, collapsed_model
from pals_pyro.model._build import build_inputs

_UNUSABLE = {
    **dict.fromkeys(
        ("AutoGuide", "AutoContinuous", "AutoMessenger"), "is a base class, with no family of its own"
    ),
    **dict.fromkeys(("AutoCallable", "AutoGuideList", "AutoNormalizingFlow"), "must be given its parts"),
    "AutoDiscreteParallel": "is for discrete sites, and the weights are continuous",
    "AutoGaussianFunsor": "needs Funsor, and gains nothing over AutoGaussian here",
}
# These make some of their tensors without regard to the model's dtype.
_IN_THE_DEFAULT_DTYPE = (autoguide.AutoNormalizingFlow, autoguide.AutoGaussian, autoguide.AutoStructured)
_PARTICLES = 8


def fit(
    likelihood: Likelihood,
    prior: Prior,
    *,
    seed: int,
    progress: bool | None,
    warm: np.ndarray | None,
    guide: Any,
    steps: int = 1_200,
    learning_rate: float = 0.03,
    draws: int = 2_000,
) -> Solution:
    """Train the autoguide from the MAP, draw from it, and correct the draws by importance sampling if that works."""
    require_count("draws", draws, 100)
    family = getattr(autoguide, WEIGHT_GUIDES[guide]) if isinstance(guide, str) else guide
    _require_usable(family)
    design, mode = likelihood.design, fit_map(likelihood, prior, seed=seed, progress=progress, warm=warm)
    start = mode.vector.copy()
    if prior.positive:
        start[0] = max(start[0], 0.1)  # the guide works with log w_e
    with pyro_scope(seed, len(design.network.row)):
        inputs = build_inputs(design, start, lambda: prior)
        if issubclass(family, _IN_THE_DEFAULT_DTYPE):
            inputs = inputs.to(dtype=torch.get_default_dtype())
        if issubclass(family, autoguide.AutoNormalizingFlow):  # it takes no starting point
            program = family(collapsed_model)
        else:
            program = family(
                collapsed_model, init_loc_fn=autoguide.init_to_value(values=inputs.weights._asdict())
            )
        elbo = Trace_ELBO(_PARTICLES, max_plate_nesting=1, vectorize_particles=True)
        program(inputs)  # set up outside the plate of particles
        require_matching(collapsed_model, program, inputs)
        elbo.differentiable_loss(collapsed_model, program, inputs)  # some make their parameters only here
        run = run_svi(
            lambda: elbo.differentiable_loss(collapsed_model, program, inputs),
            {name: Leaf(leaf, learning_rate) for name, leaf in pyro.get_param_store().named_parameters()},
            gradient="sampled",
            steps=steps,
            n_people=design.n_people,
            progress=progress,
        )
        vectors, log_ratios = _draw(program, inputs, draws, progress)
    problem = None if run.flat else f"The ELBO was still rising at the end of {steps} SVI steps. Raise steps."
    # The guide is trained at the chosen scales, and the exact density averages over them.
    vectors, k, _, passed, _ = corrected(vectors, log_ratios + averaging_gain(design, prior, vectors), draws)
    details = {"optima": mode.details["optima"], "steps": steps, "pareto_k": k, "corrected": passed}
    return Solution(vectors.mean(axis=0), problem, run.history, vectors[None], details=details)


def _require_usable(family: type) -> None:
    name = family.__name__
    if issubclass(family, autoguide.AutoDelta | autoguide.AutoLaplaceApproximation):
        raise PalsError(f"{name} trains a point estimate. Use method='exact', which adds Laplace intervals.")
    if name in _UNUSABLE:
        raise PalsError(
            f"{name} {_UNUSABLE[name]}. Use a class such as AutoMultivariateNormal or AutoIAFNormal, "
            "or train it yourself on pals_pyro.model.collapsed_model."
        )


def _draw(program: Any, inputs: Inputs, count: int, progress: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """Weight vectors from the guide, and log p − log q for each."""
    size = min(max(budgets.BATCH_CELLS // (inputs.n_people + inputs.n_contacts), 2), count)
    vectors, log_ratios, batches = [], [], -(-count // size)
    with torch.no_grad(), progress_bar("drawing", batches, progress) as advance:
        for _ in range(batches):
            plate = pyro.plate("draws", size, dim=-2)
            p, q = get_importance_trace("flat", 2, plate(collapsed_model), plate(program), (inputs,), {})
            sites: dict[str, Any] = p.nodes
            vectors.append(torch.hstack([sites[name]["value"].reshape(size, -1) for name in inputs.priors]))
            log_ratios.append(_log_density(p, size) - _log_density(q, size))
            advance()
    return torch.cat(vectors)[:count].double().numpy(), torch.cat(log_ratios)[:count].double().numpy()


def _log_density(trace: poutine.Trace, size: int) -> Any:
    return sum(
        site["log_prob"].reshape(size, -1).sum(1) for site in trace.nodes.values() if site["type"] == "sample"
    )
