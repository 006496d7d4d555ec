"""PALS as plain Pyro programs. Each takes the `Inputs` that `PALS.to_pyro` builds.

`model` is the paper's, `count_model` sums its z down to a count so that Pyro can enumerate it, and
`collapsed_model` sums out every latent state and puts a prior on the weights.
"""

from pals_pyro.model._collapsed import collapsed_model
from pals_pyro.model._generative import count_model, model
from pals_pyro.model._inputs import Inputs

__all__ = ["Inputs", "collapsed_model", "count_model", "model"]
