"""Whether the last cases have yet to be reported."""

from collections.abc import Iterator

from pals_pyro._errors import count
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.record import FitRecord


def check(record: FitRecord) -> Iterator[Finding]:
    """One prediction."""
    if (late := record.late_reports) is None:
        return
    axis, periods = record.require_onsets("This").axis, len(late.reported)
    complete = axis.text(record.likelihood.design.periods.origin + axis.period * (late.end - periods))
    yield Finding(
        "reporting_delay",
        f"Reports look late: {count(int(late.observed), 'case')} fell ill after {complete}, where about "
        f"{late.expected:.0f} were expected. The forecast allows for that, but other figures may be too low.",
        f"Fit again with no exit later than {complete}, in the column of --exit (in Python, exit=). If the outbreak "
        "really slowed, these figures stand, and the forecast needs --complete (in Python, complete=True). If you "
        "know the delay, use --states infection with --reporting-delay.",
    )
