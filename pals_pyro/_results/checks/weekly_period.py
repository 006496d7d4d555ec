"""Whether a period is too long to show who infected whom."""

from collections.abc import Iterator

from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.record import FitRecord

_FEWEST_PERIODS = (
    1.75  # in a serial interval; below this, many a case falls ill in the same period as their source
)


def check(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    if (time := record.standardiser.time_encoder) is None:
        return
    if time.profile.mean(record.solution.vector[record.prior.packing.profile]) < _FEWEST_PERIODS:
        yield Finding(
            "weekly_period",
            f"A period of {time.axis.length(time.axis.period)} is too long for this disease. Most of the spread "
            "that shows comes in the very next period, and any within a period is missed, so the serial interval "
            "looks too long and the spread too small.",
            "Give a --period (in Python, period=) of a third of the serial interval or less, and onsets as exact.",
        )
