"""Whether a sampler's chains converged."""

from dataclasses import replace

import numpy as np

from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.results import Solution
from pals_pyro._results.arviz_adapter import chain_diagnostics

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
LARGEST_R_HAT = 1.01
LEAST_ESS_PER_CHAIN = 100
_MOST_DIVERGING = 0.01
# Each method that runs chains, with its name and the options that help it to mix.
SAMPLERS = {
    "nuts": ("NUTS", "draws, warmup and target_accept"),
    "gibbs": ("the Gibbs sampler", "draws and warmup"),
}


def have_mixed(
    standardiser: Standardiser, draws: np.ndarray, figures: dict[str, np.ndarray] | None = None
) -> bool:
    """Whether R-hat and ESS pass, for draws of shape (chains, draws, size) and any `Solution.figures`."""
    return not _symptoms(*_diagnostics(standardiser, draws, figures or {}), len(draws))


def with_chain_diagnostics(solution: Solution, standardiser: Standardiser, method: str) -> Solution:
    """`solution` with the weights' R-hat and bulk ESS among its details, and a problem if the chains show one."""
    assert solution.draws is not None
    r_hat, ess = _diagnostics(standardiser, solution.draws, solution.figures)
    symptoms, (name, options) = _symptoms(r_hat, ess, len(solution.draws)), SAMPLERS[method]
    if (share := np.mean(solution.sample_stats.get("diverging", 0))) > _MOST_DIVERGING:
        symptoms.append(f"{share:.0%} of the draws diverged")
    problem, size = solution.problem, len(solution.vector)
    if symptoms:
        length = solution.draws.shape[1]
        problem = f"In {name}, {' and '.join(symptoms)}, with {length:,} draws a chain. Raise {options}."
    details = solution.details | {"r_hat": r_hat[:size], "ess_bulk": ess[:size]}
    return replace(solution, problem=problem, details=details)


def _diagnostics(
    standardiser: Standardiser, draws: np.ndarray, figures: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    return chain_diagnostics(np.dstack([standardiser.to_user_scale(draws), *figures.values()]))


def _symptoms(r_hat: np.ndarray, ess: np.ndarray, chains: int) -> list[str]:
    symptoms = []
    if (r_hat > LARGEST_R_HAT).any():
        symptoms.append(f"R-hat reaches {np.nanmax(r_hat):.3f}")
    if not ess.min() >= LEAST_ESS_PER_CHAIN * chains:
        symptoms.append(f"the least bulk ESS is {ess.min():.0f}")
    return symptoms
