"""Whether the intervals can be trusted, and whether they are too wide to act on."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.draws import ADVICE, tails
from pals_pyro._results.onsets.transmission import table
from pals_pyro._results.record import FitRecord

_WIDEST_INTERVAL = 1.5  # the ratio of the ends of the serial interval's 90% interval
_WIDEST_ODDS = 3.0  # the same, for an average person's odds of spreading
_NEARLY_EVERYONE = 0.8


def draws(record: FitRecord) -> Iterator[Finding]:
    """The draws, which `summary` reads too, unless it keeps an older format's intervals."""
    if record.older_sd is None and record.draws is not None and record.draws.doubt is not None:
        yield Finding("pareto_k", record.draws.doubt, ADVICE)


def serial_interval(record: FitRecord) -> Iterator[Finding]:
    """The figures of `transmission`."""
    if not record.solution.vector[record.prior.packing.profile].size:
        return
    interval = table(record, 0.9).loc["serial_interval"]
    if interval["upper"] > _WIDEST_INTERVAL * interval["lower"]:
        reason = f"its mean could be anywhere from {interval['lower']:.3g} to {interval['upper']:.3g}"
    elif (share := record.likelihood.design.outcome.mean()) > _NEARLY_EVERYONE:
        reason = (
            f"{share:.0%} of those at risk fell ill, so few were left to show when a case stops spreading"
        )
    else:
        return
    yield Finding(
        "serial_interval_unsure",
        f"These data say little about the serial interval: {reason}. The likely sources depend on it.",
        "If it is known for this disease, give it with --serial-interval MEAN,SD (in Python, serial_interval=).",
    )


def spreader_count(record: FitRecord) -> Iterator[Finding]:
    """The draws."""
    if not record.likelihood.design.shared or record.draws is None:
        return
    low, high = np.quantile(record.draws.vectors[:, record.prior.packing.at.u0], tails(0.9))
    if high - low > np.log(_WIDEST_ODDS):
        yield Finding(
            "spreader_count_unsure",
            f"These data say little about how many spread unseen: an average person's chance could be anywhere from "
            f"{100 * expit(low):.2g}% to {100 * expit(high):.2g}%. The probabilities may be far too high or low.",
            "Trust their order more than their size. Tests of a random sample of people would fix the size.",
        )
