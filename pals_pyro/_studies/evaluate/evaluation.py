"""Score PALS and the paper's baselines on people whom they were not trained on."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, dated_tests, events_of, network_leak
from pals_pyro._data.times.axis import day_text
from pals_pyro._design.learnable import require_outcomes
from pals_pyro._design.settings import is_per_person
from pals_pyro._design.standardiser import require_data
from pals_pyro._engines import registry
from pals_pyro._errors import PalsError, UnfamiliarWarning, examples, require_count
from pals_pyro._pals import PALS
from pals_pyro._progress import progress_bar
from pals_pyro._results.fit import Fit
from pals_pyro._studies.evaluate import with_onsets
from pals_pyro._studies.evaluate.columns import Columns, day_number, without_columns
from pals_pyro._studies.evaluate.contenders import SECTIONS, Row, Trainer, count_rows, predict_all
from pals_pyro._studies.evaluate.later_tests import LAST_RESULT, LaterTests
from pals_pyro._studies.evaluate.report import Evaluation
from pals_pyro._studies.evaluate.scoring import Scoring
from pals_pyro._studies.evaluate.splits import (
    Split,
    Timeline,
    split_by_date,
    split_in_folds,
    timeline,
)

_FOLDS = 5


def evaluate(
    data: ContactData | Mapping[str, ContactData],
    *,
    model: PALS | Sequence[PALS] | Mapping[str, PALS] | None = None,
    method: str | None = None,
    group: Any = None,
    folds: int | None = None,
    split: Any = None,
    date: Any = None,
    outcome_date: Any = None,
    date_order: str | None = None,
    fpr: float = 0.1,
    resamples: int = 1000,
    seed: int = 0,
    progress: bool | None = None,
) -> Evaluation:
    """Compare PALS with the baselines of the paper's Table 1 and one with all its inputs, on held-out people.

    `group`, `date` and `outcome_date` each take a column of the people table, or an array of shape (N,).

    With onsets, every period is predicted from the onsets before it, the baselines get the same trend, and the
    default rule is "any". `split` is then a time like the onsets, and `date` and `outcome_date` don't apply.

    With dated tests, the default model has `states="carriage"`. It learns from the tests before `split`, by default the
    first two thirds, and predicts each later result from those before it. So do the last result, and regressions.
    A model with `states="infection"` is scored on the onsets, like any other that reads them.

    Parameters
    ----------
    data : ContactData, or a mapping from network names to ContactData over the same people
    model : PALS, or a list or mapping of them, optional
        Several models get a row each, named by their exposure rule or their key.
    method : str, optional
        The engine, as in `PALS.fit`.
    group : column or array, optional
        Such as the household. A group stays in one fold, also where baselines choose a penalty, and is
        resampled whole.
    folds : int, optional
        Of cross-validation; 5 unless `split` is given.
    split : date, optional
        Train on people predicted before this date or time, and test on the rest.
    date : column or array, optional
        When each person's prediction is made. By default the column `prediction_date`, if there is one.
    outcome_date : column or array, optional
        When each outcome became known. By default the column `outcome_date`, if there are prediction dates.
        Without it, baselines see the outcomes of auxiliary contacts only.
    date_order : {"dmy", "mdy"}, optional
    fpr : float
        The false positive rate at which the true positive rate is read.
    resamples : int
        Of the bootstrap.
    seed : int
    progress : bool, optional
        By default a bar is drawn on a terminal only.
    """
    if isinstance(fpr, bool) or not isinstance(fpr, Real) or not 0 < fpr < 1:
        raise PalsError(f"fpr must be between 0 and 1, such as 0.1, not {fpr!r}.")
    resamples, seed = require_count("resamples", resamples), require_count("seed", seed, 0)
    networks = _networks(data)
    people = next(iter(networks.values()))
    columns, events = Columns(people), events_of(people)
    scoring = Scoring(fpr, resamples, seed, columns.is_simulated())
    usual = PALS("any", states="carriage" if dated_tests(people) else "per_contact") if events else None
    models = _models(usual if model is None else model)
    states, left_out = {each.states for each in models.values()}, []
    if "infection" in states and "carriage" not in states:
        if dated_tests(people):
            networks = {name: with_onsets.without_tests(each) for name, each in networks.items()}
            people = next(iter(networks.values()))
            left_out = ["The dated tests were left out, so that every model has the same inputs."]
        for each in models.values():
            require_outcomes(people, each)
    elif dated_tests(people) or "carriage" in states:
        if len(networks) > 1 or any(each is not None for each in (folds, date, outcome_date)):
            raise PalsError(
                "With dated tests, the later ones of one network are held out. Use split, and leave out "
                "folds, date and outcome_date."
            )
        return _on_later_tests(people, models, method, group, split, scoring, progress)
    if split is not None and folds is not None:
        raise PalsError("Give either a split date or a number of folds, not both.")
    if split is None:
        folds = require_count("folds", _FOLDS if folds is None else folds, 2)
    groups, splits = columns.groups(group, people.modelled), list[Any]()
    if events is None:
        time, date, outcome_date = _timeline(people, columns, split, date, outcome_date, date_order)
        splits, notes = _splits(people, time, groups, folds, split, seed)
        person, outcomes, index = np.arange(people.n_people), people.outcome, people.ids
    else:
        if date is not None or outcome_date is not None:
            raise PalsError(
                "With onsets, every period has its own prediction. Leave out date and outcome_date."
            )
        person, period, outcomes = rows = with_onsets.rows_of(people)
        splits, notes = with_onsets.split_rows(people, rows, groups, folds, split, seed)
        times = events.axis.labels(events.origin + events.axis.period * period)
        index = pd.MultiIndex.from_arrays([people.ids[person], times], names=["id", "period"])
    notes += left_out + _assumptions(
        networks, group is not None, outcome_date is not None or events is not None
    )
    for name in networks:
        networks[name], dropped = without_columns(
            networks[name], [*columns.group_names(group)[-1:], date, outcome_date]
        )
        notes += dropped

    if any(is_per_person(each) for each in models.values()) and any(map(_has_views, networks.values())):
        notes.append(
            "With one state per person, the features and tests of all a person's views inform each of their contacts. "
            "If some views are dated after a prediction, PALS sees the future there, and the baselines don't."
        )
    trainers = {name: _trainer(each, method, seed, notes) for name, each in models.items()}
    if events is None:
        predict = partial(predict_all, networks, trainers, time=time, groups=groups, seed=seed)
    else:
        predict = partial(with_onsets.predict_all, networks, models, trainers)
    results: dict[Row, np.ndarray] = {}  # each model's scores and probabilities, shape (2, outcomes)
    steps = len(splits) * (count_rows if events is None else with_onsets.count_rows)(networks, len(models))
    with progress_bar("Evaluating", steps, progress) as advance, warnings.catch_warnings():
        # A rare category is bound to be missing from some fold's training data.
        warnings.simplefilter("ignore", UnfamiliarWarning)
        for part in splits:
            for row, *values in predict(part):
                result = results.setdefault(row, np.zeros((2, len(outcomes))))
                result[:, part.test] = np.array(values)[:, part.test]
                advance()

    tested = np.any([part.test for part in splits], axis=0)
    fold = np.argmax([part.test[tested] for part in splits], axis=0)
    names = sorted(results, key=lambda row: [row[0].startswith(name) for name in SECTIONS].index(True))
    held_out = [results[row][:, tested] for row in names]
    outcome, person, index = outcomes[tested], person[tested], index[tested]
    folded = pd.Series(fold + 1, index, name="fold")
    return scoring.of(dict(zip(names, held_out, strict=True)), outcome, person, groups, folded, notes)


def _on_later_tests(
    data: ContactData,
    models: dict[str, PALS],
    method: str | None,
    group: Any,
    split: Any,
    scoring: Scoring,
    progress: bool | None,
) -> Evaluation:
    for model in models.values():
        require_outcomes(data, model)
    columns, results = Columns(data), {}
    groups = columns.groups(group, ~np.isnan(data.observed_spreader))
    data, dropped = without_columns(data, columns.group_names(group)[-1:])
    tests = LaterTests(data, next(iter(models.values())), split)
    later, notes = tests.later, [*tests.notes, *_assumptions({}, group is not None, True), *dropped]
    trainers = {name: _trainer(each, method, scoring.seed, notes) for name, each in models.items()}
    with progress_bar("Evaluating", None, progress) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnfamiliarWarning)
        for row, risk in tests.predict_all(trainers, groups):
            results[row] = np.tile(risk[later], (2, 1))
            advance()
    fold = pd.Series(1, tests.index[later], name="fold")
    scored = scoring.of(results, tests.outcome[later], tests.person[later], groups, fold, notes)
    return replace(scored, _reference=LAST_RESULT)


def _networks(data: ContactData | Mapping[str, ContactData]) -> dict[str, ContactData]:
    networks = {str(name): data[name] for name in data} if isinstance(data, Mapping) else {"": data}
    first = next(iter(networks.values()), None)
    require_data(first)
    assert first is not None
    for name, other in networks.items():
        require_data(other)
        if not (
            other.ids.equals(first.ids)
            and np.array_equal(other.outcome, first.outcome, equal_nan=True)
            and np.array_equal(other.auxiliary, first.auxiliary)
            and other.features.columns.equals(first.features.columns)
            and _periods(other) == _periods(first)
        ):
            raise PalsError(
                f"The network {name!r} differs from the first in its people, outcomes, times or features. "
                "Build both from the same people table, or evaluate them one at a time."
            )
    return networks


def _periods(data: ContactData) -> Any:
    events = events_of(data)
    return events and (events.axis, events.origin, events.first.tolist(), events.last.tolist())


def _timeline(
    people: ContactData, columns: Columns, split: Any, date: Any, outcome_date: Any, order: str | None
) -> tuple[Timeline, Any, Any]:
    """For data with no onsets: what is known when, and the two columns that say so."""
    if date is None and columns.has("prediction_date"):
        date = "prediction_date"
    if outcome_date is None and date is not None and columns.has("outcome_date"):
        outcome_date = "outcome_date"
    if date is None and (split is not None or outcome_date is not None):
        raise PalsError("Say when each person's prediction is made, with --date COLUMN (in Python, date=).")
    predicted = columns.days(date, "date", people.modelled, order)
    known = columns.days(outcome_date, "outcome_date", people.modelled, order)
    return timeline(people, predicted, known), date, outcome_date


def _models(model: PALS | Sequence[PALS] | Mapping[str, PALS] | None) -> dict[str, PALS]:
    if model is None or isinstance(model, PALS):
        return {"": model or PALS()}
    given = (
        list(model.values() if isinstance(model, Mapping) else model) if isinstance(model, Collection) else []
    )
    if not given or not all(isinstance(each, PALS) for each in given):
        raise PalsError(f"model must be a pals.PALS, or a list or dict of them, not {model!r}.")
    names = [str(name) for name in model] if isinstance(model, Mapping) else [m.exposure for m in given]
    if len(set(names)) < len(names):
        raise PalsError(f"The models share a name ({examples(names)}). Give a dict from names to models.")
    return dict(zip(names, given, strict=True))


def _has_views(data: ContactData) -> bool:
    return data.spreader_person is not None and len(np.unique(data.spreader_person)) < len(
        data.spreader_person
    )


def _trainer(model: PALS, method: str | None, seed: int, notes: list[str]) -> Trainer:
    method = registry.default_method(model) if method is None else method
    registry.fitter(model, method, {})  # refuse an unknown method before the baselines are trained

    def train(data: ContactData) -> Fit:
        fit = model.fit(data, method=method, seed=seed, progress=False)
        if not fit.converged:  # a saved table outlives the warning
            notes.append(f"A {method} fit with the {model.exposure} rule did not converge.")
        return fit

    return train


def _splits(
    people: ContactData, time: Timeline, groups: np.ndarray, folds: int | None, split: Any, seed: int
) -> tuple[list[Split], list[str]]:
    if (early := people.modelled & (time.known <= time.predicted)).any():
        raise PalsError(
            f"The outcomes of {examples(people.ids[early])} are known by their prediction date, "
            "so there is nothing to predict. Mark them as auxiliary, or correct the dates."
        )

    def size(members: np.ndarray) -> str:
        return f"{members.sum():,} people ({people.outcome[members].sum():,.0f} cases)"

    if folds is not None:
        splits = split_in_folds(people, time, groups, folds, seed)
        return splits, [
            f"{size(people.modelled)}, each held out once in {len(splits)} folds.",
            "AUC and TPR rank people within their fold.",
        ]
    part = split_by_date(people, time, day := day_number(split))
    notes = [f"Trained on {size(part.train)} before {day_text(day)}; tested on {size(part.test)}."]
    if np.isinf(time.known[part.train]).any():
        notes.append("With no outcome dates, every training outcome is taken to be known by that date.")
    if pending := (people.modelled & ~part.train & ~part.test).sum():
        notes.append(f"Left out {pending:,} whose outcome was still open on that date.")
    return [part], notes


def _assumptions(networks: Mapping[str, ContactData], grouped: bool, dated: bool) -> list[str]:
    notes = [
        "Intervals resample whole groups."
        if grouped
        else "Intervals treat people as independent. If they share households or wards, give a group."
    ]
    for data in networks.values():
        if (leak := network_leak(data)) is not None:
            notes.append(f"{leak} Don't trust the score of any model that uses them.")
        if data.spreader_person is None:
            notes.append("No NbrInf, NbrInfRate or NbrProbInf: the spreader rows are not linked to people.")
        elif not dated:
            notes.append(
                "With no outcome dates, NbrInf and NbrInfRate count auxiliary contacts' outcomes only."
            )
    return notes
