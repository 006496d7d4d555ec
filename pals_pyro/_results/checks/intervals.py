"""Whether the intervals can be trusted, and whether they are too wide to act on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._results import effects
from pals_pyro._results.diagnosis import Finding
from pals_pyro._results.draws import ADVICE, tails
from pals_pyro._results.onsets.transmission import figures_by_draw, table
from pals_pyro._results.record import FitRecord

_WIDEST_INTERVAL = 2.0  # the ratio of the ends of the serial interval's 90% interval
_WIDEST_ODDS = 3.0  # the same, for an average person's odds of spreading
_NEARLY_EVERYONE = 0.95
_MOST_MISSED = 0.25  # of the weighed draws, by a 90% interval


def draws(record: FitRecord, spreads: bool) -> Iterator[Finding]:
    """The draws; and if they fail their check, the figures that people read, once more at the weighed ones."""
    if record.older_sd is not None or (own := record.draws) is None or own.doubt is None:
        return
    if own.weighed is None:
        yield Finding(
            "pareto_k",
            "The intervals are an approximation that could not be confirmed, and may be off.",
            ADVICE,
        )
        return
    shown = effects.table(record, 0.9)
    ratios = _missed(shown, effects.Ratios(record).over(own.weighed))
    missed = {
        f"the {role} ratio of {name!r}": share
        for (role, name), share in ratios
        if spreads or role == "susceptibility"
    }
    if spreads and record.standardiser.time_encoder is not None:
        drawn = figures_by_draw(record, replace(own, chains=own.weighed[None]))[1]
        missed.update(_missed(table(record, 0.9), drawn.to_numpy()))
    if (most := max(missed.values(), default=0)) > _MOST_MISSED:
        yield Finding(
            "pareto_k",
            f"Some intervals may be too narrow: the 90% one for {max(missed, key=lambda name: missed[name])} holds "
            f"only about {1 - most:.0%} of the exact posterior.",
            ADVICE,
        )


def _missed(shown: pd.DataFrame, values: np.ndarray) -> Iterator[tuple[Any, float]]:
    """Each row, with the share of its column of `values` that its interval leaves out."""
    lower, upper = shown[["lower", "upper"]].to_numpy().T
    slack = 0.01 * (upper - lower) + 1e-9  # for a figure that is given, or that piles up at 0
    return zip(shown.index, ((values < lower - slack) | (values > upper + slack)).mean(axis=0), strict=True)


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
