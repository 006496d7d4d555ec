"""An ELBO is a lower bound on the evidence, so one that lies above it is an error and never a better fit."""

import numpy as np

from pals_pyro._likelihood.base import Likelihood

_STANDARD_ERRORS, _ROUNDING = 3, 1e-8  # by which an ELBO may pass the evidence; the second is a share of it


def is_above(elbo: float, error: float, evidence: float) -> bool:
    """Whether it is so by more than its Monte Carlo `error` explains."""
    return elbo - evidence > _STANDARD_ERRORS * error + _ROUNDING * max(abs(evidence), 1.0)


def error_text(guide: str, excess: float) -> str:
    return (
        f"ERROR: the ELBO of {guide} is {excess:.3g} nats above the log evidence, which is more than its Monte Carlo "
        "error allows. An ELBO is a lower bound, so don't use its results. Check the guide's factors, masks, scales "
        "and auxiliary sites, and that its model and ELBO estimator are the right ones."
    )


def broken_bound(likelihood: Likelihood, vector: np.ndarray, elbo: float, error: float) -> str | None:
    """The error, if there is one. Without a closed form there is no exact evidence to judge by."""
    if not likelihood.closed_form:
        return None
    evidence = likelihood.infer(vector).objective
    return error_text("the guide", elbo - evidence) if is_above(elbo, error, evidence) else None
