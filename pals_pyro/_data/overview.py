"""What was read, in a few lines for the user to check against what they know."""

from collections.abc import Sequence

import numpy as np

from pals_pyro._data.checks.time_axis import grain_of
from pals_pyro._data.times.events import EventTimes
from pals_pyro._errors import count


def overview(
    outcome: np.ndarray,
    auxiliary: np.ndarray,
    modelled: np.ndarray,
    events: EventTimes | None,
    contacts: Sequence[str],
) -> list[str]:
    """The first three have one value per person. `contacts` describe each source of contacts."""
    if events is not None and events.tests is not None:
        return _with_tests(len(outcome), events, contacts)
    is_case, lines = outcome == 1, []
    among = f"{is_case[modelled].sum():,} among the {modelled.sum():,} people that a fit learns from"
    reasons = {"auxiliary": auxiliary, "with an unknown outcome": np.isnan(outcome)}
    if events is not None:
        lines.append(f"Time: {_time(events)}.")
        is_case = is_case | np.isfinite(events.onset)
        among += f", in {count(events.periods_at_risk[modelled].sum(), 'person-period')} at risk"
        reasons |= {
            "ill with no known onset": is_case & np.isinf(events.onset),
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


def _with_tests(n_people: int, events: EventTimes, contacts: Sequence[str]) -> list[str]:
    tests, axis = events.tests, events.axis
    assert tests is not None
    by_kind = {
        f" {kind!r}" * bool(kind): tests.positive[tests.kind == kind] for kind in np.unique(tests.kind)
    }
    kinds = [
        f"{len(results):,}{kind}, of which {results.sum():,} positive" for kind, results in by_kind.items()
    ]
    counts, onsets = tests.counts(n_people), np.isfinite(events.onset).sum()
    return [
        f"Read {n_people:,} people, of whom {counts.any(axis=1).sum():,} were tested and "
        f"{(counts[:, 1] > 0).sum():,} ever tested positive{f', and {onsets:,} fell ill' * bool(onsets)}.",
        f"Time: {axis.text(events.origin)} to {axis.text(events.end)}, in periods of {axis.length(axis.period)}.",
        f"Contacts: {'; '.join(contacts)}.",
        f"Tests: {'; '.join(kinds) or 'none'}.",
    ]


def _time(events: EventTimes) -> str:
    axis, onsets = events.axis, events.onset[np.isfinite(events.onset)]
    text = (
        f"{axis.text(events.origin)} to {axis.text(events.end)}, in "
        f"{count(int(events.period_of(events.end)), 'period')} of {axis.length(axis.period)}"
    )
    if not len(onsets):
        return text
    if (onsets % 1).any():
        fine = "with the time of day" if axis.dated else "with fractions"
    else:
        fine = "to the day" if axis.dated else "in whole numbers"
    _, grain = grain_of(onsets, axis) or (0, fine)
    return f"{text}. Onsets run from {axis.text(onsets.min())} to {axis.text(onsets.max())}, {grain}"
