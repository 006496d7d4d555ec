"""Find an engine by name, and check its options. PyTorch is imported only for the engines that use it."""

import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pals_pyro._design.settings import Settings, has_paths
from pals_pyro._engines.results import Solution
from pals_pyro._engines.svi.bound import broken_bound
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._errors import ConvergenceWarning, PalsError, require_choice, require_count, suggest, warn
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._likelihood.kernels.propagation import UNSETTLED
from pals_pyro._likelihood.paths import Paths

_COMMON = ("seed", "progress", "warm", "mixed", "trained", "since")  # passed to the engines that ask for them


def default_method(settings: Settings) -> str:
    return "gibbs" if has_paths(settings) else "exact"


def fitter(settings: Settings, method: str, options: dict[str, Any]) -> Callable[..., Solution]:
    """The function `(likelihood, prior, seed=, progress=, warm=, mixed=)` that learns weights by `method`."""
    require_choice("method", method, [*Likelihood.fits, *Paths.fits])
    fits = (Paths if has_paths(settings) else Likelihood).fits
    if method not in fits:
        raise PalsError(
            f"method={method!r} can't learn the weights with states={settings.states!r}. Use "
            f"method={default_method(settings)!r}."
            + f" At its weights, fit.posterior(data, method={method!r}) infers the paths."
            * (
                method in Paths.infers
                and has_paths(settings)
                and (method, settings.states) != ("svi", "infection")
            )
        )
    module = "svi.weights" if method == "svi" and is_weight_guide(options.get("guide")) else fits[method]
    return _bound(module, "fit", method, options)


def infer(
    likelihood: Any,
    vector: np.ndarray,
    method: str,
    seed: int,
    progress: bool | None,
    options: dict[str, Any],
    trained: dict[str, np.ndarray] | None = None,
) -> LatentStates:
    """The latent states at fixed weights. `trained` is the network of an amortised fit."""
    require_choice("method for fixed weights:", method, Likelihood.infers)
    likelihood.require(method)
    seed = require_count("seed", seed, 0)
    states = _bound(likelihood.infers[method], "infer", method, options)(
        likelihood, vector, seed=seed, progress=progress, trained=trained
    )
    if method == "svi" and (
        error := broken_bound(likelihood, vector, states.objective, states.objective_error)
    ):
        warn(error, ConvergenceWarning)
    elif not states.converged:
        more = {"svi": "steps", "gibbs": "sweeps"}.get(method, "max_sweeps")
        name = "The Gibbs sampler" if method == "gibbs" else method.upper()
        remedy = "" if isinstance(likelihood, Paths) else ", or use method='exact'"
        stopped = f"{name} stopped before it converged. Raise {more}{remedy}."
        warn(UNSETTLED if method == "exact" else stopped, ConvergenceWarning)
    return states


def require_engine(likelihood: Likelihood, method: str, options: dict[str, Any]) -> None:
    likelihood.require(
        "weight guides" if method == "svi" and is_weight_guide(options.get("guide")) else method
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """NumPy and SciPy each bring a BLAS, and their waiting threads fight over these many small products."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _bound(module: str, name: str, method: str, options: dict[str, Any]) -> Callable[..., Any]:
    function = getattr(import_module(f"pals_pyro._engines.{module}"), name)
    accepted = [p.name for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
    own = [option for option in accepted if option not in _COMMON]
    for option in options:
        if option not in own:
            hint = suggest(option, own) if own else "It takes none."
            raise PalsError(f"method={method!r} has no option {option!r}. {hint}")

    # PyTorch refuses NumPy's numbers, and the narrow ones overflow.
    options = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in options.items()
    }

    def call(*arguments: Any, **common: Any) -> Any:
        with one_blas_thread():
            return function(*arguments, **{key: common[key] for key in common if key in accepted}, **options)

    return call
