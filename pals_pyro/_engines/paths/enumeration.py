"""The referee for silent infections: the Pyro program, run on every combination of a few people's times."""

import math
from typing import Any

import numpy as np
import torch

from pals_pyro import _budgets as budgets
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.infection import Infection
from pals_pyro.model import InfectionInputs, infection_model
from pals_pyro.model._path_inputs import chances_given


def infer(layout: Infection, vector: np.ndarray, *, seed: int) -> LatentStates:
    design, person = layout.design, layout.design.cells.person
    first = design.starts[:-1]
    sizes = np.maximum(np.diff(design.starts), 1)
    if (
        math.prod(sizes.tolist()) * len(person) > budgets.MOST_TABLE_CELLS
        or design.n_people > budgets.MOST_JOINT_PATHS
    ):
        raise PalsError(
            f"With states='infection' the exact pass lists every combination of times, so it takes about 4 people for "
            f"10 periods. These data have {design.n_people:,} people and {len(person):,} periods. Use method='gibbs'."
        )
    z = np.arange(len(person)) > (first + np.indices(sizes.tolist()).reshape(len(sizes), -1).T)[:, person]
    with pyro_scope(seed):
        _, sites = chances_given(infection_model, InfectionInputs(design, vector), torch.tensor(z).double())
        log_p: Any = sum(
            site["fn"].log_prob(site["value"]) for site in sites.values() if site["type"] == "sample"
        )
    well = np.clip(log_p.softmax(0).numpy() @ ~z, 1e-300, 1)
    rises = np.where(np.isinf(design.gap), 0, 1 - well / np.roll(well, 1)).clip(0, 1)
    return layout.states_of(np.column_stack([rises, np.ones(len(rises))]), vector, log_p.logsumexp(0).item())
