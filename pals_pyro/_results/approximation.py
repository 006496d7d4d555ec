"""Where a fit's draws of the weights come from, and whether to trust them."""

from typing import Any

from pals_pyro._engines.exact import laplace
from pals_pyro._engines.sampling.importance import LARGEST_K, MOST_CHECKED_WEIGHTS
from pals_pyro._errors import warn
from pals_pyro._results.record import FitRecord

POINT = "point estimate"
ADVICE = "For intervals and model comparisons that you will report, use NUTS: --method nuts (in Python, method='nuts')."


def source(record: FitRecord) -> str:
    if record.solution.draws is not None:
        return "nuts" if record.method == "nuts" else "variational"
    if record.method == "exact" and len(record.solution.vector) <= laplace.MOST_WEIGHTS:
        return "laplace"
    return POINT


def attributes(record: FitRecord) -> dict[str, Any]:
    """`weights_from`, and for an approximation `importance_check` and, if it was run, `pareto_k`."""
    attrs, details = {"weights_from": source(record)}, record.solution.details
    if attrs["weights_from"] == "variational":
        k, passed = details["pareto_k"], details.get("corrected", details["pareto_k"] <= LARGEST_K)
    elif attrs["weights_from"] != "laplace":
        return attrs
    elif record.laplace_draws is None:
        return attrs | {"importance_check": "not run"}
    else:
        k, passed = record.laplace_draws.pareto_k, record.laplace_draws.passed
    return attrs | {"importance_check": "passed" if passed else "failed", "pareto_k": k}


def doubt(record: FitRecord, exporting: bool = False) -> str | None:
    """What is wrong with the draws, if anything. A fit of an older format keeps the findings that it had."""
    attrs = attributes(record)
    name = "The guide" if attrs["weights_from"] == "variational" else "The Laplace approximation"
    if attrs.get("importance_check") == "failed":
        k = attrs["pareto_k"]
        sign = f"Pareto k = {k:.2f}, above {LARGEST_K}" if k > LARGEST_K else "too few of its draws count"
        return f"{name} failed its check against the exact posterior ({sign}), so the intervals may be off."
    if attrs.get("importance_check") != "not run":
        return None
    if record.chosen_scales is not None:
        return (
            f"{name} can't be checked with over {MOST_CHECKED_WEIGHTS} weights, so the intervals may be off."
        )
    return (
        f"{name} is not checked in a fit from an earlier release, so its draws may be off."
        if exporting
        else None
    )


def warn_if_poor(record: FitRecord, exporting: bool = False) -> None:
    if (message := doubt(record, exporting)) is not None:
        warn(f"{message} {ADVICE}")
