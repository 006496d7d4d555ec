"""Whether dated tests show spread, and whether they tell how long carriage lasts from how often a test misses it."""

from collections.abc import Iterator

from pals_pyro._errors import flag
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.onsets.transmission import table
from pals_pyro._results.phrases import number, time_unit
from pals_pyro._results.record import FitRecord

# Spread is not shown if the posterior has this much below so small a share. The prior has about three times that.
_NEGLIGIBLE, _DOUBT = 0.05, 0.02
_WIDEST_DURATION = 3.0  # the ratio of the ends of its 90% interval
_WIDEST_SENSITIVITY = 0.3  # their difference


def evidence(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    shares = record.solution.figures["share_from_carriers"]
    if (chance := (shares < _NEGLIGIBLE).mean()) > _DOUBT:
        yield Finding(
            "no_exposure_evidence",
            f"There is no evidence that carriers pass it on: with a chance of {chance:.0%}, they account for under "
            f"{_NEGLIGIBLE:.0%} of the risk. The named sources and the benefit of isolation mean nothing.",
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
