"""The standardiser that suits a model's states."""

from typing import Any

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.infection_standardiser import InfectionStandardiser
from pals_pyro._design.path_standardiser import PathStandardiser
from pals_pyro._design.settings import Settings
from pals_pyro._design.standardiser import Standardiser, require_data
from pals_pyro._errors import PalsError
from pals_pyro._weights import Weights

_OF_PATHS = {"carriage": PathStandardiser, "infection": InfectionStandardiser}


def standardiser_of(settings: Settings) -> Any:
    """The class."""
    return _OF_PATHS.get(settings.states, Standardiser)


def learn_scale(settings: Settings, data: ContactData, weights: Weights | None = None) -> Standardiser:
    """Given `weights`, it is the one under which they apply to `data`."""
    require_data(data)
    if weights is not None:
        _require_weights(weights)
    return standardiser_of(settings).learn(data, settings, weights)


def standardise(settings: Settings, data: ContactData, weights: Weights) -> tuple[Any, np.ndarray]:
    """`data` and `weights` as the engines read them: a design, and a vector."""
    require_data(data)
    _require_weights(weights)
    standardiser = learn_scale(settings, data, weights)
    return standardiser.design(data), standardiser.vector(weights)


def _require_weights(weights: object) -> None:
    if not isinstance(weights, Weights):
        raise PalsError(f"Expected pals.Weights, such as fit.weights, not {type(weights).__name__}.")
