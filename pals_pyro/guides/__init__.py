"""Variational guides for the latent states, and the ELBO estimators that suit them.

A guide is a Pyro program that takes `pals_pyro.model.Inputs`. Pass one, or its name, as `guide=`. For hidden
carriage there is `markov_chains`, with `ChainELBO`.
"""

from pals_pyro.guides._amortised import Amortised
from pals_pyro.guides._auto import Auto
from pals_pyro.guides._base import Guide
from pals_pyro.guides._enumerated import Enumerated, sample_theta_by_quadrature
from pals_pyro.guides._estimators import MeanFieldELBO, PersonELBO
from pals_pyro.guides._markov_chains import ChainELBO, markov_chains
from pals_pyro.guides._mean_field import MeanField
from pals_pyro.guides._natural import Natural
from pals_pyro.guides._structured import Structured

_GUIDES: dict[str, type[Guide]] = {
    "mean_field": MeanField,
    "enumerated": Enumerated,
    "natural": Natural,
    "amortised": Amortised,
    "structured": Structured,
    "auto": Auto,
}

__all__ = [
    "Amortised",
    "Auto",
    "ChainELBO",
    "Enumerated",
    "Guide",
    "MeanField",
    "MeanFieldELBO",
    "Natural",
    "PersonELBO",
    "Structured",
    "markov_chains",
    "sample_theta_by_quadrature",
]
