"""SVI with one Markov chain for each person, at fixed weights."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyro

from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._engines.svi.choose import require_parameters
from pals_pyro._engines.svi.loop import run_svi
from pals_pyro._engines.svi.optimisers import Leaf
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.paths import Paths
from pals_pyro.guides import ChainELBO, Guide, markov_chains
from pals_pyro.guides._markov_chains import chains_of
from pals_pyro.model import PathInputs, carriage_model


def infer(
    layout: Paths,
    vector: np.ndarray,
    *,
    seed: int,
    progress: bool | None,
    guide: Any = "markov_chains",
    steps: int = 1_000,
    learning_rate: float = 0.3,
) -> LatentStates:
    guide = markov_chains if guide == "markov_chains" else guide
    if not callable(guide) or isinstance(guide, type | Guide):
        raise PalsError(
            f"With states='carriage' the guide has a Markov chain for each person, which {guide!r} has not. Use "
            "guide='markov_chains', or a Pyro program like `pals_pyro.guides.markov_chains`."
        )
    with pyro_scope(seed):
        inputs = PathInputs(layout.design, vector)
        (loss := partial(ChainELBO(), carriage_model, guide, inputs))()
        require_parameters()
        leaves = {
            name: Leaf(value, learning_rate) for name, value in pyro.get_param_store().named_parameters()
        }
        run = run_svi(
            loss, leaves, gradient="exact", steps=steps, n_people=layout.design.n_people, progress=progress
        )
        states = layout.states_of(chains_of(guide, inputs).detach().numpy(), vector, -loss().item())
    return replace(states, converged=run.flat, history=run.history)
