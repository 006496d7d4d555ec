"""Held-out predictions for dated tests: each later result, from all the results of the periods before it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, events_of, until
from pals_pyro._design.standardise import learn_scale
from pals_pyro._engines.paths.states import drawn
from pals_pyro._errors import PalsError, flag
from pals_pyro._likelihood import likelihood_of
from pals_pyro._pals import PALS
from pals_pyro._results.draws import evenly
from pals_pyro._results.fit import Fit, record_of
from pals_pyro._results.paths.posterior import times_of
from pals_pyro._studies.evaluate.contenders import COMBINED, PALS_SECTION, Row, Trainer
from pals_pyro._studies.evaluate.histories import histories
from pals_pyro._studies.evaluate.regression import fixed_ridge, tuned_ridge
from pals_pyro._studies.evaluate.report import NO_NETWORK, OWN_TESTS
from pals_pyro._studies.evaluate.splits import tuning_folds

LAST_RESULT = (OWN_TESTS, "Last result")
_TRAINED_ON = 2 / 3  # of the tests, by default
_SWEEPS = 60  # for each period's predictions, each at a draw of the weights


class LaterTests:
    """The tests, of which those from the time `split` on are held out."""

    def __init__(self, data: ContactData, model: PALS, split: Any) -> None:
        events: Any = events_of(data)
        design: Any = learn_scale(model, data).design(data)
        self._data, self._design, axis, cells = data, design, events.axis, design.cells
        self._cell, self._kind, positive = design.tests
        self.outcome = 1.0 * positive
        self.person, self._period = cells.person[self._cell], cells.period[self._cell]
        default = np.quantile(self._period, _TRAINED_ON, method="higher")
        first = int(default if split is None else events.period_of(axis.read(split, "split")))
        self.later, self._known_by = self._period >= first, events.origin + axis.period * (first - 1)
        labels = (
            data.ids[self.person],
            times_of(self._design, axis, self._cell),
            np.array(self._design.kinds)[self._kind],
        )
        self.index = pd.MultiIndex.from_arrays(labels, names=["id", "period", "kind"])

        when = axis.text(self._known_by + axis.period)
        sizes = [
            f"{each.sum():,} tests ({self.outcome[each].sum():,.0f} positive)"
            for each in (~self.later, self.later)
        ]
        self.notes = [
            f"Trained on {sizes[0]} before {when}; tested on {sizes[1]}.",
            "Each result is predicted from those of the periods before it. Scores are per test; a gain is a total.",
        ]
        if any(len(np.unique(self.outcome[each])) < 2 for each in (self.later, ~self.later)):
            raise PalsError(f"{self.notes[0]} Each side needs both results: choose another {flag('split')}.")

    def predict_all(
        self, trainers: Mapping[str, Trainer], groups: np.ndarray
    ) -> Iterator[tuple[Row, np.ndarray]]:
        """Each model's chance that each test is positive. Only those of the later tests count."""
        design, train, kinds = self._design, ~self.later, np.eye(self._kind.max() + 1)[self._kind]
        last, history, exposure = (each[self._cell] for each in histories(design))
        own = np.hstack(
            [kinds, design.features.dense[self.person], design.spreader_features.dense[self.person]]
        )
        folds = tuning_folds(self.outcome[train], groups[self.person[train]])

        def regression(*parts: np.ndarray) -> np.ndarray:
            columns = np.hstack(parts)
            columns = (columns - columns[train].mean(axis=0)) / np.maximum(columns[train].std(axis=0), 1e-3)
            if not folds:
                return fixed_ridge(columns[train], self.outcome[train], columns)
            return tuned_ridge(columns[train], self.outcome[train], folds, "newton-cholesky").predict(columns)

        # The last result is carried forward as a chance: how often that result was followed by a positive one.
        sort = 3 * self._kind + last + 1
        counts = [np.bincount(sort[train], each, sort.max() + 1) for each in (self.outcome[train], None)]
        yield NO_NETWORK, regression(own)
        yield LAST_RESULT, ((counts[0] + self.outcome[train].mean()) / (counts[1] + 1))[sort]
        yield (OWN_TESTS, "Regression"), regression(own, history)
        trend = design.trend[
            self._period.clip(0, np.clip(self._period[train].max(), 0, len(design.trend) - 1))
        ]
        yield (
            (COMBINED, "All inputs"),
            regression(own, history, exposure, exposure * (last != 1)[:, None], trend),
        )
        for label, trainer in trainers.items():
            yield (
                (PALS_SECTION, label or "Carriage"),
                self._by_pals(trainer(until(self._data, self._known_by))),
            )

    def _by_pals(self, fit: Fit) -> np.ndarray:
        record, risk = record_of(fit), np.zeros(len(self.outcome))
        design, rng = record.design(self._data), np.random.default_rng(record.seed)
        assert record.draws is not None
        kind = design.tests.kind
        for period in np.unique(self._period[self.later]):
            layout, now = likelihood_of(design.seen_until(period - 1)), self._period == period
            for vector, paths in drawn(layout, evenly(record.draws.chains, _SWEEPS), _SWEEPS, rng, False):
                carrying = layout.carrying(paths.chains)[self._cell[now]]
                if_not, if_so = design.false_positive[kind[now]], design.chances(vector)[1:][kind[now]]
                risk[now] += (if_not + carrying * (if_so - if_not)) / _SWEEPS
        return risk
