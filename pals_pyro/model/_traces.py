"""Run a Pyro program and read its sites."""

from collections.abc import Callable, Collection
from typing import Any

import pyro
from pyro import poutine
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor

from pals_pyro.model._inputs import Inputs

Program = Callable[[Inputs], Any]


def sample_sites(trace: poutine.Trace) -> dict[str, Any]:
    return {
        name: site for name, site in prune_subsample_sites(trace).nodes.items() if site["type"] == "sample"
    }


def draw_sites(program: Program, inputs: Inputs, draws: int) -> dict[str, Any]:
    """The sites of `draws` runs at once, stacked along the dimension before the people's."""
    return poutine.trace(pyro.plate("draws", draws, dim=-2)(program)).get_trace(inputs).nodes


def score_sites(
    program: Program, inputs: Inputs, values: dict[str, Tensor], names: Collection[str]
) -> dict[str, Any]:
    """The sites of `program` conditioned on `values`. Those in `names` get their log densities."""
    trace = poutine.trace(poutine.condition(program, values)).get_trace(inputs)
    trace.compute_log_prob(lambda name, _: name in names)
    return trace.nodes
