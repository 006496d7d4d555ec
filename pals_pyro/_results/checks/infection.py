"""Whether a line list may hide silent infections, and whether it can tell how many."""

from collections.abc import Iterator

from pals_pyro._errors import flag
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.onsets.transmission import table
from pals_pyro._results.record import FitRecord

_MANY, _SURELY = 0.3, 0.2  # of the cases: by the estimate, and by the lower end of its interval
_NEGLIGIBLE = 0.1  # of the cases
_FEW_WELL = 0.05  # of those at risk, which leaves no room for silent infections
_WIDEST_SHARE = 0.3  # the difference of the ends of its 90% interval


def unexplained(record: FitRecord) -> Iterator[Finding]:
    """For a fit to onsets whose states don't change. The figures of `transmission`."""
    if record.standardiser.time_encoder is None:
        return
    estimate, _, upper = table(record, 0.9).loc["share_from_cases"]
    if (
        1 - estimate > _MANY
        and 1 - upper > _SURELY
        and 1 - record.likelihood.design.outcome.mean() > _FEW_WELL
    ):
        yield Finding(
            "many_unexplained",
            f"About {1 - estimate:.0%} of the cases did not catch it from a known case. This fit can't follow a chain "
            "through people who were infected and never fell ill, so it may put those down to outside.",
            "If this infection can be silent, use --states infection --incubation MIN,MAX (in Python, "
            "states='infection', incubation=).",
        )


def evidence(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    if 1 - table(record, 0.9).at["share_from_outside", "upper"] < _NEGLIGIBLE:
        yield Finding(
            "no_exposure_evidence",
            f"There is no clear evidence that it spreads between these contacts: they may well account for under "
            f"{_NEGLIGIBLE:.0%} of the cases. The sources, and who was infected unseen, may mean nothing.",
            "Risk from people's own features still stands. More people, or a fuller list of contacts, may help.",
        )


def share_with_onset(record: FitRecord) -> Iterator[Finding]:
    """Free."""
    figures = table(record, 0.9)
    _, least, most = figures.loc["share_with_onset"]
    _, fewest, many = figures.loc["undetected_infections"]
    if most - least > _WIDEST_SHARE:
        yield Finding(
            "share_with_onset_unsure",
            f"These data can't tell silent infections from outside risk: anywhere from {least:.0%} to {most:.0%} of "
            f"the infected could fall ill, and {fewest:,.0f} to {many:,.0f} infections could have gone unseen.",
            f"If other studies have measured the share who fall ill, give it with {flag('share_with_onset')}. Trust "
            "the order of people's chances more than their size.",
        )
