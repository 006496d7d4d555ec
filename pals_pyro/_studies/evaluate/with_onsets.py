"""Held-out predictions for data with onsets: each person's risk in each period, from the onsets before it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData, events_of, with_events
from pals_pyro._data.contacts.groups import connected_groups
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.design import Rows, TimedDesign
from pals_pyro._design.profile import Profile
from pals_pyro._design.spells import require_room
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.paths.states import drawn
from pals_pyro._errors import PalsError
from pals_pyro._likelihood import likelihood_of
from pals_pyro._pals import PALS
from pals_pyro._results.draws import evenly
from pals_pyro._results.fit import record_of
from pals_pyro._results.record import FitRecord
from pals_pyro._studies.evaluate.contenders import (
    COMBINED,
    PALS_SECTION,
    Prediction,
    Trainer,
    rival_of,
    variants,
)
from pals_pyro._studies.evaluate.period_baselines import PeriodBaselines
from pals_pyro._studies.evaluate.report import NO_NETWORK
from pals_pyro._studies.evaluate.splits import stratified

_DRAWS = 20  # of the weights and the paths, for each period's predictions with silent infections


class PeriodSplit(NamedTuple):
    """Masks over the rows, and what training may see."""

    train: np.ndarray
    test: np.ndarray
    held_out: np.ndarray  # (N,), people who are in training only as sources
    until: int | None  # the last period of training

    def training_data(self, data: ContactData) -> ContactData:
        assert data.spreader_person is not None
        data = replace(data, auxiliary=data.auxiliary | self.held_out).hide(
            tests=self.held_out[data.spreader_person]
        )
        if self.until is None:
            return data
        events = _events(data)
        end = events.origin + self.until * events.axis.period
        later = events.period_of(events.onset) > self.until
        links = events.links.take(events.period_of(events.links.start) <= self.until)
        outcome = np.where(later & np.isfinite(events.onset), 0.0, data.outcome)
        known = replace(events.without_onsets(later), end=min(end, events.end), links=links)
        return with_events(replace(data, outcome=outcome), known)


def _events(data: ContactData) -> EventTimes:
    events = events_of(data)
    assert events is not None
    return events


def without_tests(data: ContactData) -> ContactData:
    data = data.hide(tests=np.ones(data.n_people, bool))
    return with_events(data, replace(_events(data), tests=None, presence=None))


def rows_of(data: ContactData) -> Rows:
    events = _events(data)
    require_room(events.periods_at_risk.sum(), "periods at risk to evaluate", budgets.MOST_EVALUATED_ROWS)
    return Rows.of(events.first, events.last, np.where(data.modelled, data.outcome, np.nan))


def split_rows(
    data: ContactData, rows: Rows, groups: np.ndarray, folds: int | None, split: Any, seed: int
) -> tuple[list[PeriodSplit], list[str]]:
    """By date if there is a `split`, and otherwise in `folds` of whole groups."""
    events, known = _events(data), ~np.isnan(rows.outcome)

    def size(members: np.ndarray) -> str:
        people = len(np.unique(rows.person[members]))
        return f"{members.sum():,} periods at risk ({people:,} people, {rows.outcome[members].sum():,.0f} onsets)"

    if folds is None:
        first = int(events.period_of(time := events.axis.read(split, "split")))
        later, when = rows.period >= first, events.axis.text(time)
        splits = [PeriodSplit(known & ~later, known & later, np.zeros(data.n_people, bool), first - 1)]
        note = f"Trained on {size(known & ~later)} before {when}; tested on {size(known & later)}."
        checks = [(known & ~later, f"before {when}"), (known & later, f"from {when}")]
        fix = "Choose another split date."
    else:
        people = np.flatnonzero(data.modelled)
        if folds > (count := len(np.unique(groups[people]))):
            raise PalsError(
                f"{folds} folds need as many groups, but there are {count}. Use fewer folds, or a split date."
            )
        outcome = data.outcome[people]
        strata = outcome if min(outcome.sum(), (1 - outcome).sum()) >= folds else np.zeros(len(people))
        held = [
            np.isin(groups, groups[people[test]])
            for _, test in stratified(strata, groups[people], folds, seed)
            if len(test)
        ]
        splits = [PeriodSplit(known & ~out[rows.person], known & out[rows.person], out, None) for out in held]
        note = f"{size(known)}, each held out once in {len(splits)} folds."
        checks = [(each.train, "outside one of the folds") for each in splits]
        fix = "The cases must span several groups."
    for members, where in checks:
        if not 0 < rows.outcome[members].sum() < members.sum():
            raise PalsError(
                f"There are {size(members)} {where}, but periods with and without an onset are needed. {fix}"
            )
    return splits, [
        note,
        "Each period is predicted from the onsets before it. Scores are per person and period; a gain is a total.",
    ]


def count_rows(networks: Mapping[str, ContactData], n_models: int) -> int:
    """How many predictions `predict_all` yields."""
    return 1 + sum(1 + (1 + n_models) * len(variants(data)) for data in networks.values())


def predict_all(
    networks: Mapping[str, ContactData],
    models: Mapping[str, PALS],
    trainers: Mapping[str, Trainer],
    split: PeriodSplit,
) -> Iterator[Prediction]:
    """Train each model on `split.train`, and predict every row."""
    first = next(iter(models.values()))
    inputs = PALS("any", incubation=first.incubation, trend=any(model.trend for model in models.values()))
    interval = next((model.serial_interval for model in models.values() if model.serial_interval), None)
    for k, (name, data) in enumerate(networks.items()):
        where, train, shown = f" ({name})" if name else "", split.training_data(data), variants(data)
        design = Standardiser.learn(train, inputs).design(data)
        assert isinstance(design, TimedDesign)
        baselines = PeriodBaselines(design, split.train, Profile.of(interval, _events(data).axis.period))
        risks = {NO_NETWORK: baselines.no_network.risk} if k == 0 else {}
        risks[COMBINED + where, "Recent cases"] = baselines.recent_cases.risk
        for variant, show in shown.items():
            tests = show(data).observed_spreader
            risks[COMBINED + where, rival_of(variant, shown)] = baselines.all_inputs(tests).risk
        yield from ((row, risk, risk) for row, risk in risks.items())
        for label, trainer in trainers.items():
            for variant, show in shown.items():
                if models[label].states == "infection":
                    # An auxiliary case would be a source, while those held out who stayed well went unseen.
                    blind = replace(train, auxiliary=data.auxiliary).hide(
                        outcomes=split.held_out & data.modelled
                    )
                    risk = _by_infection(record_of(trainer(blind)), data, split.test)
                else:
                    record = record_of(trainer(show(train)))
                    risk = record.mean_risk(likelihood_of(record.standardiser.design(show(data))))
                yield (PALS_SECTION + where, f"{variant}, {label}" if label else variant), risk, risk


def _by_infection(record: FitRecord, data: ContactData, test: np.ndarray) -> np.ndarray:
    """The risk in each of the `test` rows. Groups that never meet each take their own next period at the same time."""
    (person, period, _), links, risk = rows_of(data), _events(data).links, np.zeros(len(test))
    design: Any = record.standardiser.design(data)
    rng = np.random.default_rng(record.seed)
    assert record.draws is not None
    group = connected_groups(links.target, links.source, data.n_people)
    vectors = evenly(record.draws.chains, _DRAWS)
    left = test.copy()
    while left.any():
        now = np.full(data.n_people, period.max())
        np.minimum.at(now, group[person[left]], period[left])
        now = now[group]
        # Each earlier period is scored as if it were fully reported by then.
        layout: Any = likelihood_of(replace(design, delay=None).seen_until(now - 1))
        ahead = layout.design.onset_chance(layout.design.cells.period == now[layout.design.cells.person])
        rows = left & (period == now[person])
        risk[rows] = layout.onset_risk(drawn(layout, vectors, _DRAWS, rng, False), ahead)[person[rows]]
        left &= ~rows
    return risk
