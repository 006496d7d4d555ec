"""Plots of a fit. Each draws on `ax`, or on a new pyplot figure, and returns the Matplotlib `Axes`."""

from pals_pyro.plots._convergence import convergence
from pals_pyro.plots._effects import effects
from pals_pyro.plots._network import network
from pals_pyro.plots._onsets import epidemic_curve, profile, transmission_tree
from pals_pyro.plots._predictions import calibration, predictive_check, roc
from pals_pyro.plots._timeline import timeline
from pals_pyro.plots._weights import weights

__all__ = [
    "calibration",
    "convergence",
    "effects",
    "epidemic_curve",
    "network",
    "predictive_check",
    "profile",
    "roc",
    "timeline",
    "transmission_tree",
    "weights",
]
