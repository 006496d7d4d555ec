"""Who is held out, and what is known when."""

from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from pals_pyro._data.contact_data import ContactData
from pals_pyro._errors import PalsError


@dataclass(frozen=True, eq=False)
class Timeline:
    """Per person, as day numbers: when their prediction is made, and when their outcome is known."""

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
        owner = data.spreader_person
        # A held-out person's test would give their outcome away.
        hidden = np.zeros(len(data.spreader_ids), dtype=bool) if owner is None else self.held_out[owner]
        if self.by_date:  # tests carry no date, but one that a training patient met came before the split
            hidden |= data.contacts.T @ self.train == 0
        return data.hide(outcomes=~self.train, tests=hidden)


def timeline(data: ContactData, predicted: np.ndarray | None, known: np.ndarray | None) -> Timeline:
    """Fill in what the user left out. Both arrays are day numbers, with NaN for blank."""
    predicted = np.zeros(data.n_people) if predicted is None else predicted
    if known is None:
        # An auxiliary person, such as an index case, is known from the start; nobody else ever is.
        known = np.where(data.auxiliary, np.nan_to_num(predicted, nan=-np.inf), np.inf)
    known = np.where(np.isnan(known) | np.isnan(data.outcome), np.inf, known)
    return Timeline(np.nan_to_num(predicted, nan=np.finfo(float).max), known)


def split_by_date(data: ContactData, time: Timeline, day: int) -> Split:
    """Train on those predicted before `day`, except where the outcome is dated `day` or later."""
    later = time.predicted >= day
    pending = np.isfinite(time.known) & (time.known >= day)
    train, test = data.modelled & ~later & ~pending, data.modelled & later
    for side, members in (("before", train), ("from", test)):
        _require_both(data, members, f"{side} {np.datetime64(day, 'D')}", "Choose another split date.")
    return Split(train, test, later & ~data.auxiliary, train | (data.auxiliary & (time.known < day)), True)


def split_in_folds(
    data: ContactData, time: Timeline, groups: np.ndarray, folds: int, seed: int
) -> list[Split]:
    """Hold out each group once, in folds with about the same share of cases."""
    people = np.flatnonzero(data.modelled)
    outcome, n_groups = data.outcome[people], len(np.unique(groups[people]))
    if folds > (most := int(min(n_groups, outcome.sum(), (1 - outcome).sum()))):
        raise PalsError(
            f"{folds} folds need as many groups, cases and non-cases, but there are {n_groups}, "
            f"{outcome.sum():.0f} and {(1 - outcome).sum():.0f}. "
            + (f"Use at most {most} folds." if most > 1 else "More data are needed.")
        )
    if n_groups == len(people):
        parts = StratifiedKFold(folds, shuffle=True, random_state=seed).split(people, outcome)
    else:
        parts = StratifiedGroupKFold(folds, shuffle=True, random_state=seed).split(
            people, outcome, groups[people]
        )
    splits = []
    for _, test in parts:
        held_out = np.isin(groups, groups[people[test]])
        train = data.modelled & ~held_out
        _require_both(
            data, train, "outside one of the folds", "Cases and non-cases must span several groups."
        )
        known = train | (data.auxiliary & np.less(time.known, np.inf) & ~held_out)
        splits.append(Split(train, data.modelled & held_out, held_out, known, False))
    return [split for split in splits if split.test.any()]


def _require_both(data: ContactData, members: np.ndarray, where: str, fix: str) -> None:
    cases = int(data.outcome[members].sum())
    if not 0 < cases < members.sum():
        raise PalsError(
            f"There are {cases:,} cases among the {members.sum():,} people with an outcome {where}, "
            f"but both cases and non-cases are needed. {fix}"
        )
