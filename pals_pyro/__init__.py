"""PALS: the probability of activation in the presence of latent spreaders.

The names in `__all__` and the modules without a leading underscore are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pals_pyro._errors import ConvergenceWarning, PalsError, PalsWarning
from pals_pyro._version import __version__

if TYPE_CHECKING:
    from pals_pyro._data.contact_data import ContactData
    from pals_pyro._pals import PALS
    from pals_pyro._results.fit import Fit, load
    from pals_pyro._results.posterior import Posterior
    from pals_pyro._studies.compare.comparison import compare
    from pals_pyro._studies.compare.stationarity import check_stationarity
    from pals_pyro._studies.evaluate.evaluation import evaluate
    from pals_pyro._studies.hospital.cohort import cohort
    from pals_pyro._studies.hospital.simulator import simulate_hospital
    from pals_pyro._studies.paper.reproduce import reproduce
    from pals_pyro._studies.paper.task import simulate_paper_task
    from pals_pyro._studies.simulate import simulate
    from pals_pyro._weights import Weights

# Imported on first use, so that `pals --help` loads neither pandas nor PyTorch.
_HOMES = {
    "PALS": "_pals",
    "ContactData": "_data.contact_data",
    "Fit": "_results.fit",
    "Posterior": "_results.posterior",
    "Weights": "_weights",
    "check_stationarity": "_studies.compare.stationarity",
    "cohort": "_studies.hospital.cohort",
    "compare": "_studies.compare.comparison",
    "evaluate": "_studies.evaluate.evaluation",
    "load": "_results.fit",
    "reproduce": "_studies.paper.reproduce",
    "simulate": "_studies.simulate",
    "simulate_hospital": "_studies.hospital.simulator",
    "simulate_paper_task": "_studies.paper.task",
}
_MODULES = ("cavi", "guides", "model", "plots")

__all__ = [
    "PALS",
    "ContactData",
    "ConvergenceWarning",
    "Fit",
    "PalsError",
    "PalsWarning",
    "Posterior",
    "Weights",
    "__version__",
    "check_stationarity",
    "cohort",
    "compare",
    "evaluate",
    "load",
    "reproduce",
    "simulate",
    "simulate_hospital",
    "simulate_paper_task",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
