"""What was read, in a few lines for the user to check against what they know."""

from collections.abc import Sequence

import numpy as np

from pals_pyro._data.checks.time_axis import grain_of
from pals_pyro._data.times.timing import Timing
from pals_pyro._errors import count


def overview(
    outcome: np.ndarray,
    auxiliary: np.ndarray,
    modelled: np.ndarray,
    timing: Timing | None,
    contacts: Sequence[str],
) -> list[str]:
    """The first three have one value per person. `contacts` describe each source of contacts."""
    is_case, lines = outcome == 1, []
    among = f"{is_case[modelled].sum():,} among the {modelled.sum():,} people that a fit learns from"
    reasons = {"auxiliary": auxiliary, "with an unknown outcome": np.isnan(outcome)}
    if timing is not None:
        lines.append(f"Time: {_time(timing)}.")
        is_case = is_case | np.isfinite(timing.onset)
        among += f", in {count(timing.periods_at_risk[modelled].sum(), 'person-period')} at risk"
        reasons |= {
            "ill with no known onset": is_case & np.isinf(timing.onset),
            "already ill on entry, who can still infect others": is_case,
            "with no period at risk": ~modelled,
        }
    reason = np.select(list(reasons.values()), list(reasons), "")[~modelled]
    aside = [f"{(reason == each).sum():,} {each}" for each in reasons if each in reason]
    return [
        f"Read {len(outcome):,} people, with {count(is_case.sum(), 'case')}.",
        *lines,
        f"Contacts: {'; '.join(contacts)}.",
        f"Cases: {among}.",
        f"Set aside: {'; '.join(aside) or 'nobody'}.",
    ]


def _time(timing: Timing) -> str:
    clock, onsets = timing.clock, timing.onset[np.isfinite(timing.onset)]
    text = (
        f"{clock.text(timing.origin)} to {clock.text(timing.end)}, in "
        f"{count(int(timing.period_of(timing.end)), 'period')} of {clock.length(clock.period)}"
    )
    if not len(onsets):
        return text
    if (onsets % 1).any():
        fine = "with the time of day" if clock.dated else "with fractions"
    else:
        fine = "to the day" if clock.dated else "in whole numbers"
    _, grain = grain_of(onsets, clock) or (0, fine)
    return f"{text}. Onsets run from {clock.text(onsets.min())} to {clock.text(onsets.max())}, {grain}"
