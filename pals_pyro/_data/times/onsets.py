"""Who is a case, by the column of onsets."""

import numpy as np

from pals_pyro._data.features.columns import time_kind
from pals_pyro._data.features.names import ONSET, name_words
from pals_pyro._data.times.events import EventTimes
from pals_pyro._data.times.follow_up import FollowUp
from pals_pyro._errors import count, flag
from pals_pyro._io.cells import to_codes
from pals_pyro._io.table import Table


def outcomes_from(follow_up: FollowUp, events: EventTimes) -> np.ndarray:
    """Who fell ill by their exit: 0, 1, or NaN for unknown. A case with no onset stays 1."""
    people, options, has_onset = follow_up.people, follow_up.options, np.isfinite(events.onset)
    assert options.onset is not None
    if options.outcome is None:
        outcome = 1.0 * (
            has_onset | _undated_cases(people, options.onset, has_onset, follow_up.onset.unknown)
        )
    else:
        outcome = people.states(options.outcome)
    people.refuse(
        has_onset & (outcome == 0),
        options.onset,
        f"gives an onset to people who are not cases in {options.outcome!r}",
        "Blank the onset of a non-case, or correct the outcome.",
    )
    undated = ~has_onset & (outcome == 1)
    remedy = f"If they stayed well, add --no '{options.onset}=CODE'." * (options.outcome is None)
    people.warn(
        undated,
        f"{count(undated.sum(), 'case')} with no onset{people.quote(undated, options.onset)}, left out of the people "
        f"at risk and not counted as ill. That understates transmission: fill in the onsets if you can, or use "
        f"--states infection, which counts them. {remedy}",
    )
    unsure, late = has_onset & np.isnan(outcome), has_onset & (events.onset > events.exit)
    outcome[has_onset] = ~late[has_onset]
    never_at_risk = (events.periods_at_risk == 0) & ~follow_up.unfollowed
    for rows, thing, what in (
        (unsure, "onset", "with a blank outcome, counted as cases"),
        (late, "onset", "after exit. Each counts as well until exit, and then as a source"),
        (
            has_onset & ~late & never_at_risk,
            "case",
            "ill by the period of entry, so only a source for others",
        ),
        ((outcome == 0) & never_at_risk, "non-case", "with no period at risk between entry and exit"),
    ):
        people.note(rows, f"{count(rows.sum(), thing)} {what}")
    return outcome


def _undated_cases(people: Table, column: str, has_onset: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Those whose onset is unknown. But if no cell is blank, the user's own codes are all that can mark the well."""
    if not (has_onset | unknown).all():
        return unknown
    codes, text = people.distinct(column)
    coded = unknown & np.isin(to_codes(text).to_pylist(), list(people.words.meanings(column)))[codes]
    people.doubt(
        coded,
        column,
        "has no blanks, so its code for unknown is taken to mean that a person stayed well",
        f"If so, name it with --no '{column}=CODE' instead. If they fell ill, say who did with {flag('outcome')}.",
    )
    return unknown & ~coded


def hint_of_onset(people: Table, outcome: np.ndarray) -> list[str]:
    """A note, if a column is named like an onset, or holds dates for cases alone."""
    candidates = []
    for name in people.unique_columns:
        if (kind := time_kind(people, name)) not in ("dates", "numbers"):
            continue
        if ONSET.fullmatch(name_words(name)):
            if len(people.distinct(name)[1]) > 3 or kind == "dates":  # not a yes or no
                candidates.append((0, len(name), name))
        elif kind == "dates" and (outcome == 1).any() and (outcome == 0).any():
            filled = people.filled(name)
            if filled[outcome == 1].mean() > 0.5 and filled[outcome == 0].mean() < 0.05:
                candidates.append((1, len(name), name))
    return [
        f"The column {name!r} looks like a time of onset. To use the order in which people fell ill, "
        f"add --onset {name!r} (in Python, onset=)."
        for *_, name in sorted(candidates)[:1]
    ]
