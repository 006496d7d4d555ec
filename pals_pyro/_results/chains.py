"""Whether a sampler's chains converged."""

from dataclasses import replace

import numpy as np

from pals_pyro._design.path_standardiser import SHARE_ILL
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.results import Solution
from pals_pyro._errors import flag
from pals_pyro._results.arviz_adapter import chain_diagnostics

# The largest R-hat and the least ESS a chain. Those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) would
# take an outbreak of silent infections several times as long, for a Monte Carlo error of 5% of the posterior's spread
# in place of 10%.
_LIMITS, _INFECTION_LIMITS = (1.01, 100), (1.05, 25)
_MOST_DIVERGING = 0.01
# Each method that runs chains, with its name and the options that help it to mix.
SAMPLERS = {
    "nuts": ("NUTS", "draws, warmup and target_accept"),
    "gibbs": ("the Gibbs sampler", "draws and warmup"),
}


def limits(standardiser: Standardiser) -> tuple[float, int]:
    return _INFECTION_LIMITS if standardiser.settings.states == "infection" else _LIMITS


def have_mixed(
    standardiser: Standardiser, draws: np.ndarray, figures: dict[str, np.ndarray] | None = None
) -> bool:
    """Whether R-hat and ESS pass, for draws of shape (chains, draws, size) and any `Solution.figures`."""
    return not _symptoms(*_diagnostics(standardiser, draws, figures or {}), len(draws), *limits(standardiser))


def with_chain_diagnostics(solution: Solution, standardiser: Standardiser, method: str) -> Solution:
    """`solution` with the weights' R-hat and bulk ESS among its details, and a problem if the chains show one."""
    assert solution.draws is not None
    r_hat, ess = _diagnostics(standardiser, solution.draws, solution.figures)
    symptoms = _symptoms(r_hat, ess, len(solution.draws), *limits(standardiser))
    name, options = SAMPLERS[method]
    if (share := np.mean(solution.sample_stats.get("diverging", 0))) > _MOST_DIVERGING:
        symptoms.append(f"{share:.0%} of the draws diverged")
    problem, size = solution.problem, len(solution.vector)
    if symptoms:
        length = solution.draws.shape[1]
        problem = f"In {name}, {' and '.join(symptoms)}, with {length:,} draws a chain. Raise {options}."
        if np.isnan(getattr(standardiser, "chances", {}).get(SHARE_ILL, 0.0)):
            problem += f" If these data can't tell how many fall ill, give {flag(SHARE_ILL)} instead."
    details = solution.details | {"r_hat": r_hat[:size], "ess_bulk": ess[:size]}
    return replace(solution, problem=problem, details=details)


def _diagnostics(
    standardiser: Standardiser, draws: np.ndarray, figures: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    return chain_diagnostics(np.dstack([standardiser.to_user_scale(draws), *figures.values()]))


def _symptoms(
    r_hat: np.ndarray, ess: np.ndarray, chains: int, largest_r_hat: float, least_ess: int
) -> list[str]:
    symptoms = []
    if (r_hat > largest_r_hat).any():
        symptoms.append(f"R-hat reaches {np.nanmax(r_hat):.3f}")
    if not ess.min() >= least_ess * chains:
        symptoms.append(f"the least bulk ESS is {ess.min():.0f}")
    return symptoms
