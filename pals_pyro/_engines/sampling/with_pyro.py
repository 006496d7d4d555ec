"""A chain of Pyro's NUTS on `collapsed_model`, with PyTorch's gradient: the referee of the compiled sampler."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pyro import poutine
from pyro.infer import NUTS

from pals_pyro._design.design import Design
from pals_pyro._design.optimise import Objective
from pals_pyro._design.prior import Prior
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._engines.sampling.chain import MOST_DOUBLINGS, ChainPlan
from pals_pyro._engines.sampling.target import Target
from pals_pyro.model import collapsed_model
from pals_pyro.model._build import build_inputs


def sample(
    target: Target, plan: ChainPlan, advance: Callable[[], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    design = target.likelihood.design
    if target.likelihood.closed_form:  # the others have no collapsed model
        target = replace(target, evidence=_traced_evidence(design, target.prior))

    def potential(sites: dict[str, torch.Tensor]) -> torch.Tensor:
        point = sites["point"].detach().numpy()
        value, gradient = target.log_density(point)
        # The tangent plane has the right value and gradient here.
        return float(point @ gradient - value) - sites["point"].dot(torch.from_numpy(gradient))

    # A diverging trajectory overflows on its way to being rejected.
    with pyro_scope(plan.seed, len(design.network.row)), np.errstate(all="ignore"):
        kernel = _Recording(
            potential_fn=potential,
            step_size=0.5,
            target_accept_prob=plan.target_accept,
            max_tree_depth=MOST_DOUBLINGS,
        )
        state = kernel.initial_params = {"point": torch.tensor(plan.start)}
        kernel.setup(plan.warmup)
        points, rows = [], []
        for _ in range(plan.warmup + plan.draws):
            state = kernel.sample(state)
            points.append(state["point"].detach().numpy().copy())
            rows.append(kernel.statistics())
            advance()
    stats = {name: np.array([row[name] for row in rows[plan.warmup :]]) for name in rows[0]}
    return np.array(points[plan.warmup :]), stats


def _traced_evidence(design: Design, prior: Prior) -> Objective:
    """The model's log joint density, less the prior's penalty, which `Target` puts back at its own scales."""
    inputs = build_inputs(design, np.zeros(design.packing.size), lambda: prior)

    def evidence(vector: np.ndarray) -> tuple[float, np.ndarray]:
        leaf = torch.tensor(vector, requires_grad=True)
        sites = design.packing.split(leaf)._asdict()
        program = poutine.condition(collapsed_model, {name: sites[name] for name in inputs.priors})
        with torch.enable_grad():
            log_joint: Any = poutine.trace(program).get_trace(inputs).log_prob_sum()
        penalty, pull = prior.penalty(vector), prior.penalty_gradient(vector)
        return log_joint.item() + penalty, torch.autograd.grad(log_joint, leaf)[0].numpy() + pull

    return evidence


class _Recording(NUTS):
    """Pyro's kernel keeps no statistics by draw, so this reads them from each leapfrog step."""

    def sample(self, params: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        self._leaves: list[Any] = []
        return super().sample(params)

    def _build_basetree(self, *arguments: Any) -> Any:
        self._energy = float(arguments[-1])  # at the start of the trajectory, which conserves it
        self._leaves.append(super()._build_basetree(*arguments))
        return self._leaves[-1]

    def statistics(self) -> dict[str, Any]:
        """Those of the last iteration, under ArviZ's names."""
        steps = len(self._leaves)
        return {
            "lp": -float(self._potential_energy_last),
            "energy": self._energy,
            "diverging": any(leaf.diverging for leaf in self._leaves),
            "acceptance_rate": sum(float(leaf.sum_accept_probs) for leaf in self._leaves) / steps,
            "step_size": float(self.step_size),
            "n_steps": steps,
            "tree_depth": (steps + 1).bit_length() - 1,
            "reached_max_treedepth": steps == 2**MOST_DOUBLINGS - 1,
        }
