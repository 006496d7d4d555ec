"""SVI with one of Pyro's autoguides over the weights of the collapsed model."""

from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer import Trace_ELBO, autoguide
from pyro.ops.stats import fit_generalized_pareto

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.fit import fit as fit_map
from pals_pyro._engines.isolation import isolated
from pals_pyro._engines.results import Solution
from pals_pyro._engines.svi.loop import run_svi
from pals_pyro._engines.svi.names import WEIGHT_GUIDES
from pals_pyro._errors import PalsError, require_count
from pals_pyro._progress import progress_bar
from pals_pyro.model import Inputs, collapsed_model
from pals_pyro.model._collapsed import weight_priors

_PARTICLES = 8
_CELLS_PER_BATCH = 2_000_000


def fit(
    design: Design,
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
    """Train the autoguide from the MAP, draw from it, and measure its Pareto k."""
    require_count("draws", draws, 100)
    family = getattr(autoguide, WEIGHT_GUIDES[guide]) if isinstance(guide, str) else guide
    if issubclass(family, autoguide.AutoDelta | autoguide.AutoLaplaceApproximation):
        raise PalsError(
            f"{family.__name__} trains a point estimate. Use method='exact', which adds Laplace intervals."
        )
    mode = fit_map(design, prior, seed=seed, progress=progress, warm=warm)
    start = mode.vector.copy()
    if prior.positive:
        start[0] = max(start[0], 0.1)  # the guide works with log w_e
    with isolated(seed, len(design.network.row)):
        inputs = Inputs._build(design, start, lambda: prior)
        program = family(
            collapsed_model, init_loc_fn=autoguide.init_to_value(values=inputs.weights._asdict())
        )
        program(inputs)
        elbo = Trace_ELBO(_PARTICLES, max_plate_nesting=1, vectorize_particles=True)
        run = run_svi(
            collapsed_model,
            program,
            lambda model, guide: elbo.differentiable_loss(model, guide, inputs),
            steps=steps,
            learning_rate=learning_rate,
            n_people=design.n_people,
            progress=progress,
        )
        vectors, log_ratios = _draw(program, inputs, prior, draws, progress)
    problem = None if run.flat else f"The ELBO was still rising at the end of {steps} SVI steps. Raise steps."
    details = {"optima": mode.details["optima"], "steps": steps, "pareto_k": pareto_k(log_ratios)}
    return Solution(vectors.mean(axis=0), problem, run.history, vectors[None], details=details)


def _draw(
    program: Any, inputs: Inputs, prior: Prior, count: int, progress: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Weight vectors from the guide, and log p − log q for each."""
    size = min(max(_CELLS_PER_BATCH // (inputs.n_people + inputs.n_contacts), 2), count)
    vectors, log_ratios, batches = [], [], -(-count // size)
    with torch.no_grad(), progress_bar("drawing", batches, progress) as advance:
        for _ in range(batches):
            plate = pyro.plate("draws", size, dim=-2)
            q = poutine.trace(plate(program)).get_trace(inputs)
            p = poutine.trace(poutine.replay(plate(collapsed_model), q)).get_trace(inputs)
            sites: dict[str, Any] = p.nodes
            vectors.append(
                torch.hstack([sites[name]["value"].reshape(size, -1) for name in weight_priors(prior)])
            )
            log_ratios.append(_log_density(p, size) - _log_density(q, size))
            advance()
    return torch.cat(vectors)[:count].numpy(), torch.cat(log_ratios)[:count].numpy()


def _log_density(trace: poutine.Trace, size: int) -> Any:
    trace = poutine.util.prune_subsample_sites(trace)
    trace.compute_log_prob()
    return sum(
        site["log_prob"].reshape(size, -1).sum(1) for site in trace.nodes.values() if site["type"] == "sample"
    )


def pareto_k(log_ratios: np.ndarray) -> float:
    """The shape of the tail of the importance ratios (Yao, Vehtari, Simpson and Gelman, 2018)."""
    tail = int(np.ceil(min(len(log_ratios) / 5, 3 * np.sqrt(len(log_ratios)))))
    ratios = np.exp(np.maximum(np.sort(log_ratios)[-tail - 1 :] - log_ratios.max(), -700))
    k, _ = fit_generalized_pareto(torch.tensor(ratios[1:] - ratios[0]))
    return float(k) if np.isfinite(k) else 10.0  # one ratio outweighs all the others
