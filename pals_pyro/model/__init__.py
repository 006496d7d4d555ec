"""PALS as plain Pyro programs. Each takes the `Inputs` that `PALS.to_pyro` builds.

`model` is the paper's, `count_model` sums its z down to a count so that Pyro can enumerate it, and
`collapsed_model` sums out every latent state and puts a prior on the weights. `carriage_model` and `infection_model`
have states that change, and take `PathInputs` and `InfectionInputs`.
"""

from pals_pyro.model._carriage import carriage_model
from pals_pyro.model._infection import infection_model
from pals_pyro.model._infection_inputs import InfectionInputs
from pals_pyro.model._inputs import Inputs
from pals_pyro.model._path_inputs import PathInputs
from pals_pyro.model._programs import collapsed_model, count_model, model

__all__ = [
    "InfectionInputs",
    "Inputs",
    "PathInputs",
    "carriage_model",
    "collapsed_model",
    "count_model",
    "infection_model",
    "model",
]
