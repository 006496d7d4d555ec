"""The one reader of stays: who was in which place, from when to when."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pals_pyro._data.checks.groups import check_groups, warn_of_dead_ends
from pals_pyro._data.contacts.groups import Grouping, group_columns
from pals_pyro._data.times.reader import TimeReader, Times
from pals_pyro._errors import PalsError, count
from pals_pyro._io.table import Table


@dataclass(frozen=True, eq=False)
class Stays:
    """One value for each row of the table."""

    places: Grouping
    person: np.ndarray  # −1 if the row is to be dropped
    start: np.ndarray
    end: np.ndarray  # +inf if it goes on
    cut_short: np.ndarray  # it ended at an unknown time, so only its start counts

    @cached_property
    def placed(self) -> np.ndarray:
        """The rows that can make contacts."""
        return np.flatnonzero((self.person >= 0) & (self.places.codes >= 0))

    def most_at_once(self) -> np.ndarray:
        """For each place, the most stays that it ever held at one time."""
        rows, most = self.placed, np.zeros(len(self.places.sizes), np.int64)
        place, step = np.tile(self.places.codes[rows], 2), np.repeat([1, -1], len(rows))
        order = np.lexsort([-step, np.append(self.start[rows], self.end[rows]), place])
        np.maximum.at(most, place[order], np.cumsum(step[order]))
        return most

    def extent(self, n_people: int) -> tuple[np.ndarray, np.ndarray]:
        """When each person's first stay began and their last one ended, or NaN where the stays don't tell."""
        rows, (first, last) = self.placed, np.full((2, n_people), np.nan)
        np.fmin.at(first, self.person[rows], self.start[rows])
        np.fmax.at(last, self.person[rows], np.where(self.cut_short, np.inf, self.end)[rows])
        return first, np.where(np.isinf(last), np.nan, last)


def read_stays(
    table: Table,
    names: Mapping[str, Sequence[str]],
    person: np.ndarray,
    exit: Times,
    reader: TimeReader,
    *,
    ignore_case: bool = False,
) -> Stays:
    """Read the places and times of rows whose `person` is known. `exit` is by person.

    `names` has the columns of the "place", "ward", "start" and "end". There need be none for the ward or the end.
    """
    places = _places(table, names["place"], names["ward"], ignore_case)
    used = (person >= 0) & (places.codes >= 0)
    start_column, end_column = names["start"][0], next(iter(names["end"]), None)
    starts, ends = reader.spans(table, start_column, end_column, used)
    start, end = starts.values, ends.values
    fix = "Say when each stay began, or delete the row. Its end may be blank."
    table.refuse(used & starts.unknown, start_column, "is unknown", fix)
    table.refuse(used & np.isnan(start), start_column, "is blank", fix)

    # A row with no place still says that the person has moved.
    moved, has_moved_in = _moves(np.where(np.isnan(start), -1, person), start)
    moved, left = reader.as_end(moved), exit.values[person]
    limit, is_open = np.fmin(moved, left), np.isnan(end)
    closed = used & is_open & np.isfinite(limit)
    cut_short = used & is_open & ~closed & (ends.unknown | exit.unknown[person])
    for rows, what in (
        (closed & ~ends.unknown, "no end, so ended by the next move or the exit"),
        (closed & ends.unknown, "an unknown end, so ended by the next move or the exit"),
        (used & is_open & ~closed & ~cut_short, "no end, no later move and no exit, so taken to go on"),
    ):
        table.note(rows, f"{count(rows.sum(), 'stay')} with {what}")
    table.note(used & (end > moved), "overlaps the person's next stay, so both places count meanwhile")
    table.doubt(
        cut_short,
        end_column or start_column,
        "has stays that ended at an unknown time",
        "Each counts only at its start, so later contacts are missed. Fill in the ends, or blank those that go on.",
    )
    end = np.where(is_open, np.maximum(np.where(cut_short, start, limit), reader.as_end(start)), end)
    stays = Stays(places, person, start, end, cut_short)

    leaves_later = (left >= start + 1) & (left < np.nanmax(exit.values, initial=-np.inf))
    is_last = used & is_open & has_moved_in & np.isinf(moved) & ~leaves_later
    has_gone = warn_of_dead_ends(places, start, end, is_last)
    check_groups(
        places,
        replace(stays, person=np.where(has_gone, -1, person)).most_at_once(),
        "ward",
        [*names["start"], *names["end"]],
    )
    return stays


def stay_names(table: Table, id: str, given: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The columns of a table for `--stays`, under the user's names where those are `given`."""
    usual = {
        "id": [id],
        "place": ["place"],
        "ward": ["ward"] * table.has("ward"),
        "start": ["start"],
        "end": ["end"],
    }
    names = usual | dict(given)
    for ours, listed in names.items():
        hint = (
            f"A table of stays has the columns {id}, place, start, end. Say which is which with "
            f"--column {ours}=NAME (in Python, stay_columns=)."
        )
        if (len(listed) > 1 and ours not in ("place", "ward")) or not (listed or ours in ("ward", "end")):
            raise PalsError(f"The {ours} of a stay is in one column, not {len(listed)}. {hint}")
        names[ours] = (
            group_columns(table, listed, hint)
            if ours in ("place", "ward")
            else [table.find(name, hint) for name in listed]
        )
    return names


def _places(table: Table, place: Sequence[str], ward: Sequence[str], ignore_case: bool) -> Grouping:
    """Wards often number their bays alike. The ward is part of the name of each place that several wards have."""
    own = Grouping.read(table, place, ignore_case)
    if not (ward := [name for name in ward if name not in own.columns]):
        return own
    wards = Grouping.read(table, ward, ignore_case)
    both = (own.codes >= 0) & (wards.codes >= 0)
    n_wards = pd.Series(wards.codes[both]).groupby(own.codes[both]).nunique()
    if not (recurs := np.isin(own.codes, n_wards.index[n_wards > 1])).any():
        return own
    table.notes.append(
        f"{table.name}: one {own.name!r} occurs in several of {wards.name!r}, so the two together name a place."
    )
    parts = [pd.Categorical(np.where(recurs, part.astype(object), "")) for part in wards.parts]
    return replace(own, columns=wards.columns + own.columns, parts=parts + own.parts)


def _moves(person: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each row's person next began a stay, or +inf, and whether they had begun one before."""
    rows = pd.DataFrame({"person": person, "start": start})
    moves = rows[person >= 0].drop_duplicates().sort_values("start")
    by_person = moves.groupby("person")["start"]
    moves = rows.merge(moves.assign(next=by_person.shift(-1), earlier=by_person.cumcount()), how="left")
    return moves["next"].fillna(np.inf).to_numpy(), (moves["earlier"] > 0).to_numpy()
