"""From the user's `guide=` to a `Guide`."""

import copy
from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.infer import ELBO, TraceEnum_ELBO, config_enumerate
from pyro.infer.autoguide import AutoGuide, AutoMessenger
from torch import Tensor
from torch.nn.functional import one_hot

from pals_pyro._engines.svi.names import WEIGHT_GUIDES
from pals_pyro._errors import PalsError, require_choice
from pals_pyro.guides import _GUIDES, Guide, MeanFieldELBO
from pals_pyro.guides._base import average_over_draws, spreader_marginals
from pals_pyro.guides._checks import require_matching
from pals_pyro.model import Inputs, count_model
from pals_pyro.model._inputs import is_shared, require_independent
from pals_pyro.model._traces import draw_sites


def choose_guide(guide: Any, inputs: Inputs) -> Guide:
    """A fresh guide. A plain program is run once, to see which sites it has."""
    if not isinstance(guide, str | type | Guide):
        require_independent("A guide of your own", inputs)
    chosen = _as_guide(guide, inputs)
    if is_shared(inputs) and not isinstance(chosen.elbo(), MeanFieldELBO):
        require_independent(f"The {type(chosen).__name__} guide", inputs)
    if not is_built_in(chosen):
        require_matching(chosen.model, chosen, inputs)
    return chosen


def is_built_in(guide: Guide) -> bool:
    """Those need no checks, which may be too big to run on everyone."""
    return type(guide) in _GUIDES.values()


def _as_guide(guide: Any, inputs: Inputs) -> Guide:
    if isinstance(guide, str):
        require_choice("guide", guide, [*_GUIDES, *WEIGHT_GUIDES])
        guide = _GUIDES[guide]
    if isinstance(guide, type) and issubclass(guide, Guide):
        return guide()
    if isinstance(guide, Guide):
        return copy.deepcopy(guide)  # training must not leave state in the caller's object
    if isinstance(guide, AutoGuide | AutoMessenger):
        raise PalsError(
            f"Give the autoguide's class, as in guide={type(guide).__name__}, and not an instance of it."
        )
    if not callable(guide):
        raise PalsError(
            f"guide must be a name, a Guide, or a Pyro program that takes the inputs, not {guide!r}."
        )

    sites = dict(poutine.trace(guide).get_trace(inputs).iter_stochastic_nodes())
    require_parameters()
    if "count" in sites:
        return _CountProgram(guide)
    if any(sites[name]["infer"].get("enumerate") for name in ("z", "eta") if name in sites):
        raise PalsError(
            "A guide that samples z can't be enumerated. Write it with a site `count` in place of z."
        )
    return _Program(guide)


def require_parameters() -> None:
    if not pyro.get_param_store().keys():
        raise PalsError("The guide has nothing to learn. Give it parameters with pyro.param.")


class _Program(Guide):
    """A user's function that samples z, theta and eta."""

    def __init__(self, program: Callable[[Inputs], Any]) -> None:
        self._program = program

    def __call__(self, inputs: Inputs) -> None:
        self._program(inputs)


class _CountProgram(_Program):
    """A user's function that samples count, theta and eta. Given the count, z keeps its prior."""

    def __call__(self, inputs: Inputs) -> None:
        config_enumerate(self._program)(inputs)

    def model(self, inputs: Inputs) -> Tensor:
        return count_model(inputs)

    def elbo(self) -> ELBO:
        return TraceEnum_ELBO(num_particles=4, max_plate_nesting=1, vectorize_particles=True)

    def marginals(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        def means(size: int) -> list[Tensor]:
            sites = draw_sites(self, inputs, size)
            counts = one_hot(sites["count"]["value"].long(), inputs.count_logits.shape[-1])
            return [counts.mean(0, dtype=torch.float64), sites["eta"]["fn"].mean.mean(0)]

        count_probabilities, pi = average_over_draws(means, inputs.count_logits.numel())
        return spreader_marginals(inputs, count_probabilities), pi
