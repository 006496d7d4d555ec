"""From a design to the inputs that suit it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.paths import PathDesign
from pals_pyro._design.prior import Prior
from pals_pyro.model._batch import TensorBatch
from pals_pyro.model._infection_inputs import InfectionInputs
from pals_pyro.model._inputs import Inputs
from pals_pyro.model._path_inputs import PathInputs
from pals_pyro.model._timed import TimedBatch, TimedInputs


def build_inputs(
    design: Design | PathDesign, vector: np.ndarray, prior: Callable[[], Prior] | None = None
) -> Any:
    if isinstance(design, PathDesign):
        return (
            InfectionInputs(design, vector)
            if isinstance(design, InfectionDesign)
            else PathInputs(design, vector)
        )
    weights = torch.tensor(vector, dtype=torch.float64, device="cpu")
    if isinstance(design, TimedDesign):
        return TimedInputs(TimedBatch(design.written_out, weights), design.packing.split(weights), prior)
    return Inputs(TensorBatch(design.for_mean_field, None, weights), design.packing.split(weights), prior)
