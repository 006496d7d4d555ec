"""Whether NUTS converged."""

from dataclasses import replace

import numpy as np

from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.results import Solution
from pals_pyro._results.arviz_adapter import chain_diagnostics

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
LARGEST_R_HAT = 1.01
LEAST_ESS_PER_CHAIN = 100
_MOST_DIVERGING = 0.01


def have_mixed(standardiser: Standardiser, draws: np.ndarray) -> bool:
    """Whether R-hat and ESS pass, for draws of shape (chains, draws, size)."""
    return not _symptoms(*chain_diagnostics(standardiser.to_user_scale(draws)), len(draws))


def with_chain_diagnostics(solution: Solution, standardiser: Standardiser) -> Solution:
    """`solution` with R-hat and bulk ESS among its details, and a problem if they or divergences show one."""
    assert solution.draws is not None
    r_hat, ess = chain_diagnostics(standardiser.to_user_scale(solution.draws))
    symptoms = _symptoms(r_hat, ess, len(solution.draws))
    if (share := solution.sample_stats["diverging"].mean()) > _MOST_DIVERGING:
        symptoms.append(f"{share:.0%} of the draws diverged")
    problem = solution.problem
    if symptoms:
        problem = (
            f"In NUTS, {' and '.join(symptoms)}, with {solution.draws.shape[1]:,} draws a chain. "
            "Raise draws, warmup and target_accept."
        )
    return replace(solution, problem=problem, details=solution.details | {"r_hat": r_hat, "ess_bulk": ess})


def _symptoms(r_hat: np.ndarray, ess: np.ndarray, chains: int) -> list[str]:
    symptoms = []
    if (r_hat > LARGEST_R_HAT).any():
        symptoms.append(f"R-hat reaches {np.nanmax(r_hat):.3f}")
    if not ess.min() >= LEAST_ESS_PER_CHAIN * chains:
        symptoms.append(f"the least bulk ESS is {ess.min():.0f}")
    return symptoms
