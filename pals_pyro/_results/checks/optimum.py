"""Whether the weights that were found are the ones to read."""

from collections.abc import Iterator

import numpy as np

from pals_pyro._engines.exact.climb import climb
from pals_pyro._results.checks.exposure import NO_EXPOSURE
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.record import FitRecord

_RIVAL_OPTIMUM = 2.0  # nats; an optimum further below the best than this carries little posterior mass
_LARGEST_WEIGHT = 8.0  # per standardised feature: an odds ratio of 3,000
_INFLATION = 2.0
_WORSE_FIT = 2.0  # nats


def rivals(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    optima = record.solution.details.get("optima", [])
    if len(optima) > 1 and (gap := optima[0] - optima[1]) < _RIVAL_OPTIMUM:
        yield Finding(
            "several_optima",
            f"Different weights explain the data almost equally well: a second optimum is {gap:.2f} nats lower.",
            "Don't read much into one set of weights. Compare NUTS chains, or add tests of spreader status.",
        )


def runaway(record: FitRecord) -> Iterator[Finding]:
    """Free, but for one exact climb after a mean-field fit."""
    vector, at = record.solution.vector, record.prior.packing.at
    slopes = np.zeros(len(vector))
    for part in (at.u, at.w):
        slopes[part] = np.abs(vector[part])
    if slopes.max() > _LARGEST_WEIGHT:
        side, name = record.standardiser.labels[int(slopes.argmax())]
        yield Finding(
            "runaway_weights",
            f"The {side} weight of {name!r} has run away, to {slopes.max():.0f} per standardised unit.",
            f"Give a smaller {side}_scale, and check that the feature does not give away the outcome.",
        )
    elif record.method != "exact" and record.solution.draws is None:
        value = record.likelihood.evidence(vector)[0] - record.prior.penalty(vector)
        exact = climb(record.likelihood, record.prior, vector)
        ratios = {
            name: float(np.linalg.norm(vector[part]))
            / max(float(np.linalg.norm(exact.vector[part])), NO_EXPOSURE)
            for name, part in (
                ("spreader weights are", slice(at.u0, at.u.stop)),
                ("exposure weight is", at.w_e),
            )
        }
        inflated = [f"the {name} {ratio:.1f} times" for name, ratio in ratios.items() if ratio > _INFLATION]
        if inflated and exact.value - value > _WORSE_FIT:
            yield Finding(
                "runaway_weights",
                f"{' and '.join(inflated).capitalize()} the size of the exact fit's. Mean field inflates weights, "
                "because its bound is tightest when every latent state is certain.",
                "The spreader ranking may still be good. For sizes and probabilities, use method='exact'.",
            )
