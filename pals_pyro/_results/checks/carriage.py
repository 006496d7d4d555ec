"""Whether dated tests show spread, and whether they tell how long carriage lasts from how often a test misses it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logit, ndtr

from pals_pyro._errors import flag
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.onsets.transmission import table
from pals_pyro._results.phrases import number, time_unit
from pals_pyro._results.record import FitRecord

_NEGLIGIBLE = 0.1  # a share of the risk
_BAYES_FACTOR = 5.0  # by which the data must favour a larger share
_WIDEST_DURATION = 3.0  # the ratio of the ends of its 90% interval
_WIDEST_SENSITIVITY = 0.3  # their difference


def evidence(record: FitRecord) -> Iterator[Finding]:
    """Free. The prior never has β = 0, so this asks how far the data have moved it away from a negligible share."""
    assert record.draws is not None
    shares = record.solution.figures["share_from_carriers"].ravel()
    prior = record.prior
    at = record.prior.packing.at
    # The share's log odds are log β − log α, plus a term for how many carriers people met.
    ratios = record.draws.vectors[:, at.w_e] - record.draws.vectors[:, at.w0]
    centre = prior.mean[at.w_e] - prior.mean[at.w0] + np.median(logit(shares.clip(1e-9, 1 - 1e-9)) - ratios)
    before = ndtr((logit(_NEGLIGIBLE) - centre) / np.hypot(prior.sd[at.w_e], prior.sd[at.w0]))
    after = (np.sum(shares < _NEGLIGIBLE) + 0.5) / (len(shares) + 1)
    if not shares.any() or logit(before) - logit(after) < np.log(_BAYES_FACTOR):
        yield Finding(
            "no_exposure_evidence",
            f"There is no clear evidence that carriers pass it on: they may well account for under {_NEGLIGIBLE:.0%} "
            "of the risk. The named sources and the benefit of isolation may mean nothing.",
            "Who carries, and how many caught it, still stand. More swabs could show spread, or rule it out.",
        )


def sensitivity_and_duration(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    figures, unsure = table(record, 0.9), {}
    widths = (figures["upper"] - figures["lower"]).filter(regex="^sensitivity")
    (_, shortest, longest), (_, least, most) = figures.loc["duration"], figures.loc[widths.idxmax()]
    if longest > _WIDEST_DURATION * shortest:
        unit = time_unit(record.require_time("This").axis)
        unsure["duration"] = (
            f"carriage could last anywhere from {number(shortest)} to {number(longest)} {unit}"
        )
    if most - least > _WIDEST_SENSITIVITY:
        unsure["sensitivity"] = f"a test could find anywhere from {least:.0%} to {most:.0%} of carriers"
    if unsure:
        problem = "can't tell carriage that ended from a test that missed it"
        if shortest == longest or least == most:
            problem = f"say little about the {next(iter(unsure))}"
        yield Finding(
            "sensitivity_or_duration_unsure",
            f"These tests {problem}: {', and '.join(unsure.values())}. The other intervals allow for that.",
            f"If other studies have measured it, give {' and '.join(map(flag, unsure))}.",
        )
