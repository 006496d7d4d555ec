"""Logistic regressions on each person and period, with PALS's trend. They read only onsets before that period.

As PALS does, each chooses a prior scale for every group of columns from the training rows, by evidence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pals_pyro._design.design import TimedDesign
from pals_pyro._design.profile import Profile
from pals_pyro._design.spells import ContactSpells
from pals_pyro._engines.exact.scales import log_p_spread
from pals_pyro._likelihood.kernels.logistic import Regression, regress

_WINDOWS = (2, 4, 7, 14, 28, 60)  # periods since an onset, within which a contact counts as recently ill
_SCALES = np.geomspace(0.02, 5, 9)
_MOST_KINDS = 10


class Tuned(NamedTuple):
    scales: list[int]  # for each group, a position in `_SCALES`
    risk: np.ndarray  # in every row


class PeriodBaselines:
    """For the rows of `design`, of which those in the mask `train` are learnt from."""

    def __init__(self, design: TimedDesign, train: np.ndarray, given: Profile) -> None:
        self._design, self._periods, self._train = design, design.stacked[1], train
        rows = design.rows
        self._outcome = rows.outcome[train]
        self._own = [design.features.dense[rows.person], design.periods.trend[rows.period]]
        self.no_network = self._tuned(self._own, [len(_SCALES) // 2] * 2)

        lags = np.arange(design.periods.profile.longest + 1)
        self._windows = [1.0 * ((lags > 0) & (lags <= window)) for window in _WINDOWS]
        if given.given is not None:
            self._windows.append(np.concatenate([[0.0], given.values(np.empty(0))[0], 0 * lags])[: len(lags)])
        start = [*self.no_network.scales, len(_SCALES) - 3]
        counts = [self._count(window) for window in self._windows]
        options = [np.hstack([np.minimum(count, 1), np.log1p(count)]) for count in counts]
        best = int(np.argmax([self._fit([*self._own, each], start)[0].log_evidence for each in options]))
        self._window, self._recent = self._windows[best], options[best]
        self.recent_cases = self._tuned([*self._own, self._recent], start)

    def all_inputs(self, tests: np.ndarray) -> Tuned:
        """With everything that PALS sees. `tests`, shape (M,), is NaN for untested."""
        design, periods, source = self._design, self._periods, self._design.with_crowds.row
        bands = [*np.diff(self._windows[: len(_WINDOWS)], axis=0, prepend=0), *self._windows[len(_WINDOWS) :]]
        kinds = periods.kind[:, None] == np.arange(len(periods.kinds))[:_MOST_KINDS]
        hidden, anyone = 1.0 * (np.arange(len(self._window)) == 0), np.ones((len(source), 1))
        by_kind = np.hstack([anyone, kinds]) if kinds.shape[1] > 1 else anyone
        results = np.column_stack([anyone, tests[source] == 1, tests[source] == 0])
        described = np.hstack([design.spreader_features.dense[source], periods.features])
        cases, others = [], []
        for dose in [anyone] + ([] if design.network.dose is None else [design.network.dose[:, None]]):
            cases += [np.log1p(self._count(band, dose * by_kind)) for band in bands]
            others.append(np.log1p(self._count(hidden, dose * results)))
            for lags in (hidden, self._window):
                others.append(self._sum(lags, dose * described) / (1 + self._count(lags, dose)))
        groups = [*self._own, self._recent, np.hstack(cases), np.hstack(others)]
        return self._tuned(groups, [*self.recent_cases.scales, len(_SCALES) // 2, 2])

    def _sum(self, by_lag: np.ndarray, by_contact: np.ndarray) -> np.ndarray:
        """In each row, the total of `by_contact`, shape (E, K), over the contacts, weighted by their lag."""

        def block(spells: ContactSpells) -> np.ndarray:
            return spells.sum_of(by_lag[spells.lag] * spells.shares, by_contact[spells.contacts])

        return np.vstack([block(spells) for spells in self._design.spells])

    def _count(self, by_lag: np.ndarray, by_contact: np.ndarray | None = None) -> np.ndarray:
        by_contact = np.ones((len(self._periods.onset), 1)) if by_contact is None else by_contact
        return np.maximum(self._sum(by_lag, by_contact), 0)

    def _fit(
        self, groups: Sequence[np.ndarray], scales: list[int]
    ) -> tuple[Regression, Callable[..., Regression]]:
        """The regression at these scales, and a function that gives it at others from a start."""
        columns = np.hstack([np.ones((len(self._outcome), 1)), *(group[self._train] for group in groups)])
        sizes = np.sqrt([max(group[self._train].var(axis=0).sum(), 1.0) for group in groups])

        def at(scales: list[int], start: np.ndarray | None) -> Regression:
            precision = np.repeat(_SCALES[scales] ** -2, [group.shape[1] for group in groups])
            weights, log_evidence = regress(self._outcome, columns, np.append(0.0, precision), start)
            return Regression(weights, log_evidence + log_p_spread(_SCALES[scales] * sizes).sum())

        return at(scales, None), at

    def _tuned(self, groups: Sequence[np.ndarray], scales: list[int]) -> Tuned:
        """Move one group's scale at a time for as long as the evidence rises."""
        (best, at), tried = self._fit(groups, scales), [scales]
        moves = [(k, step) for k, group in enumerate(groups) if group.shape[1] for step in (1, -1)]
        waiting = list(moves)
        while waiting:
            k, step = waiting.pop(0)
            other = [*scales[:k], scales[k] + step, *scales[k + 1 :]]
            if 0 <= other[k] < len(_SCALES) and other not in tried:
                tried.append(other)
                if (regression := at(other, best.weights)).log_evidence > best.log_evidence:
                    best, scales, waiting = regression, other, [(k, step), *moves]
        return Tuned(scales, expit(best.weights[0] + np.hstack(groups) @ best.weights[1:]))
