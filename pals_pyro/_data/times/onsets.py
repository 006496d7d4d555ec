"""The onset, entry and exit columns of the people table."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pals_pyro._data.contacts.links import Links
from pals_pyro._data.features.columns import time_kind
from pals_pyro._data.features.names import ONSET, name_words
from pals_pyro._data.table_options import TableOptions
from pals_pyro._data.times.clock import Clock, TimeReader
from pals_pyro._data.times.timing import Timing
from pals_pyro._errors import count, warn
from pals_pyro._io.table import Table, name_rows


def read_times(people: Table, options: TableOptions, reader: TimeReader) -> list[np.ndarray]:
    """Everyone's onset, entry and exit, with NaN for blank."""
    return [reader.times(people, column) for column in (options.onset, options.entry, options.exit)]


def timing_from(
    people: Table, times: list[np.ndarray], links: Links, clock: Clock, options: TableOptions
) -> Timing:
    onset, entry, exit = map(clock.rounded, times)
    if options.exit is not None:
        fix = "Correct the dates, or swap the columns."
        people.refuse(exit < entry, options.exit, f"is before the entry in {options.entry!r}", fix)
    origin, end = _limit(entry, onset, exit, np.nanmin), _limit(exit, onset, entry, np.nanmax)
    return Timing(
        clock,
        origin,
        end,
        np.where(np.isnan(onset), np.inf, onset),
        np.where(np.isnan(entry), -np.inf, entry),
        np.where(np.isnan(exit), np.inf, exit),
        replace(links, start=clock.rounded(links.start), end=clock.rounded(links.end)),
        one_off=options.contact_start is not None and options.contact_end is None,
    )


def _limit(
    own: np.ndarray, onset: np.ndarray, other: np.ndarray, extreme: Callable[[np.ndarray], float]
) -> float:
    """When follow-up begins or ends: by its `own` column if that is full, and by the onsets if it is empty."""
    if not np.isnan(own).any():
        return float(extreme(own))
    times = (
        onset if np.isnan(own).all() and not np.isnan(onset).all() else np.concatenate([own, onset, other])
    )
    return 0.0 if np.isnan(times).all() else float(extreme(times))


def outcomes_from(people: Table, timing: Timing, options: TableOptions, notes: list[str]) -> np.ndarray:
    """Who fell ill by their exit: 0, 1, or NaN for unknown. A case with no onset stays 1."""
    assert options.onset is not None
    has_onset = np.isfinite(timing.onset)
    outcome = has_onset.astype(float) if options.outcome is None else people.states(options.outcome)
    people.refuse(
        has_onset & (outcome == 0),
        options.onset,
        f"gives an onset to people who are not cases in {options.outcome!r}",
        "Blank the onset of a non-case, or correct the outcome.",
    )

    def note(mask: np.ndarray, text: str) -> str:
        notes.append(f"{people.name}, {name_rows(people.rows[np.flatnonzero(mask)])}: {text}")
        return notes[-1]

    if (undated := ~has_onset & (outcome == 1)).any():
        what = f"{count(undated.sum(), 'case')} with no onset, left out of the people at risk and not counted as ill."
        warn(note(undated, f"{what} That understates transmission: fill in the onsets if you can."))
    if (unsure := has_onset & np.isnan(outcome)).any():
        note(unsure, f"{count(unsure.sum(), 'onset')} with a blank outcome, counted as cases.")
    if (late := has_onset & (timing.onset > timing.exit)).any():
        note(
            late,
            f"{count(late.sum(), 'onset')} after exit. Each counts as well until exit, and then as a source.",
        )
    outcome[has_onset] = ~late[has_onset]
    if (early := has_onset & ~late & (timing.periods_at_risk == 0)).any():
        note(early, f"{count(early.sum(), 'case')} ill by the period of entry, so only a source for others.")
    if (brief := (outcome == 0) & (timing.periods_at_risk == 0)).any():
        note(brief, f"{count(brief.sum(), 'non-case')} with no period at risk between entry and exit.")
    return outcome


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
