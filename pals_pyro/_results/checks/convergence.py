"""Whether the engine finished its work."""

from collections.abc import Iterator

import numpy as np

from pals_pyro._results.chains import SAMPLERS, limits
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.record import FitRecord


def engine(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    if record.solution.problem is not None:
        yield Finding("not_converged", "The fit did not converge.", record.solution.problem)


def chains(record: FitRecord) -> Iterator[Finding]:
    """Free: R-hat and ESS come with the fit."""
    if record.method not in SAMPLERS:
        return
    stats, names = record.solution.sample_stats, record.standardiser.labels
    diverging = stats.get("diverging", np.zeros_like(stats["lp"], bool))
    r_hat, ess = record.solution.details["r_hat"], record.solution.details["ess_bulk"]
    largest_r_hat, least_ess = limits(record.standardiser)
    if diverging.any():
        yield Finding(
            "divergences",
            f"{diverging.sum()} of {diverging.size} NUTS draws diverged, so part of the posterior may be missed.",
            "Raise target_accept to 0.95 or more, or give smaller prior scales.",
        )
    if (r_hat > largest_r_hat).any():
        side, name = names[int(np.nanargmax(r_hat))]
        yield Finding(
            "r_hat",
            f"The chains disagree: R-hat is {np.nanmax(r_hat):.3f} for the {side} weight {name!r}.",
            "Raise warmup and draws. If it persists, look for separate modes in a trace plot.",
        )
    if not ess.min() >= least_ess * len(diverging):
        yield Finding(
            "low_ess",
            f"One weight has only {ess.min():.0f} effective draws, so its interval is noisy.",
            "Raise draws.",
        )
