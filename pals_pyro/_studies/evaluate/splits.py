"""Who is held out, and what is known when."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.times.axis import day_text
from pals_pyro._errors import PalsError

# For each fold, the positions to train on and those to score.
Folds: TypeAlias = list[tuple[np.ndarray, np.ndarray]]

_TUNING_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Timeline:
    """Per person, in days since 1970: when their prediction is made, and when their outcome is known."""

    predicted: np.ndarray
    known: np.ndarray  # infinite for never


@dataclass(frozen=True, eq=False)
class Split:
    """Masks over the people."""

    train: np.ndarray
    test: np.ndarray
    held_out: np.ndarray  # `test`, and the auxiliary people who belong with them
    known: np.ndarray  # whose outcome training may read: `train`, and some auxiliary people
    by_date: bool

    def training_data(self, data: ContactData) -> ContactData:
        """`data` without any outcome or test result that training must not see."""
        host = data.spreader_person
        # A held-out person's test would give their outcome away.
        hidden = np.zeros(len(data.spreader_ids), dtype=bool) if host is None else self.held_out[host]
        if self.by_date:  # tests carry no date, but one that a training patient met came before the split
            hidden |= data.contacts.T @ self.train == 0
        return data.hide(outcomes=~self.train, tests=hidden)


def timeline(data: ContactData, predicted: np.ndarray | None, known: np.ndarray | None) -> Timeline:
    """Fill in what the user left out. Both arrays are in days, with NaN for blank.

    With dates alone, a prediction is made at the end of its day, and sees that day's outcomes. Beside times of
    day, a bare date is read so that nothing can leak: a prediction at its start, and an outcome at its end.
    """
    predicted = np.zeros(data.n_people) if predicted is None else predicted
    if known is None:
        # An auxiliary person, such as an index case, is known from the start; nobody else ever is.
        known = np.where(data.auxiliary, np.nan_to_num(predicted, nan=-np.inf), np.inf)
    if any((days > np.floor(days)).any() for days in (predicted, known)):
        known = _at_the_latest(known)
    known = np.where(np.isnan(known) | np.isnan(data.outcome), np.inf, known)
    return Timeline(np.nan_to_num(predicted, nan=np.finfo(float).max), known)


def _at_the_latest(days: np.ndarray) -> np.ndarray:
    """Each time as it is, and for a bare date its last moment."""
    return np.where(np.isfinite(days) & (days == np.floor(days)), np.nextafter(days + 1, -np.inf), days)


def split_by_date(data: ContactData, time: Timeline, day: float) -> Split:
    """Train on those predicted before `day`, except where the outcome is dated `day` or later."""
    later, is_known = time.predicted >= day, _at_the_latest(time.known) < day
    pending = np.isfinite(time.known) & ~is_known
    train, test = data.modelled & ~later & ~pending, data.modelled & later
    days = time.predicted[data.modelled]
    dated = f"The dates were read as {day_text(days.min())} to {day_text(days.max())}. " if len(days) else ""
    for side, members in (("before", train), ("from", test)):
        _require_both(data, members, f"{side} {day_text(day)}", f"{dated}Choose another split date.")
    return Split(train, test, later & ~data.auxiliary, train | (data.auxiliary & is_known), True)


def split_in_folds(
    data: ContactData, time: Timeline, groups: np.ndarray, folds: int, seed: int
) -> list[Split]:
    """Hold out each group once, in folds with about the same share of cases."""
    people = np.flatnonzero(data.modelled)
    outcome, n_groups = data.outcome[people], len(np.unique(groups[people]))
    if folds > (most := _most_folds(outcome, groups[people])):
        raise PalsError(
            f"{folds} folds need as many groups, cases and non-cases, but there are {n_groups}, "
            f"{outcome.sum():.0f} and {(1 - outcome).sum():.0f}. "
            + (f"Use at most {most} folds." if most > 1 else "More data are needed.")
        )
    splits = []
    for _, test in stratified(outcome, groups[people], folds, seed):
        held_out = np.isin(groups, groups[people[test]])
        train = data.modelled & ~held_out
        _require_both(
            data, train, "outside one of the folds", "Cases and non-cases must span several groups."
        )
        known = train | (data.auxiliary & np.less(time.known, np.inf) & ~held_out)
        splits.append(Split(train, data.modelled & held_out, held_out, known, False))
    return [split for split in splits if split.test.any()]


def tuning_folds(outcome: np.ndarray, groups: np.ndarray) -> Folds:
    """Folds of whole groups in which to choose a penalty, or none if there are too few cases or groups.

    With a group on both sides of a fold, a weak penalty would be rewarded for remembering it.
    """
    if (count := min(_TUNING_FOLDS, _most_folds(outcome, groups))) < 2:
        return []
    folds = stratified(outcome, groups, count, 0)
    return [(train, test) for train, test in folds if len(test) and len(np.unique(outcome[train])) == 2]


def _most_folds(outcome: np.ndarray, groups: np.ndarray) -> int:
    return int(min(len(np.unique(groups)), outcome.sum(), (1 - outcome).sum()))


def stratified(outcome: np.ndarray, groups: np.ndarray, count: int, seed: int) -> Folds:
    options = {"shuffle": True, "random_state": seed % 2**32}
    if len(np.unique(groups)) == len(groups):
        return list(StratifiedKFold(count, **options).split(outcome, outcome))
    return list(StratifiedGroupKFold(count, **options).split(outcome, outcome, groups))


def _require_both(data: ContactData, members: np.ndarray, where: str, fix: str) -> None:
    cases = int(data.outcome[members].sum())
    if not 0 < cases < members.sum():
        raise PalsError(
            f"There are {cases:,} cases among the {members.sum():,} people with an outcome {where}, "
            f"but both cases and non-cases are needed. {fix}"
        )
