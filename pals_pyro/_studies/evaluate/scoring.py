"""From held-out predictions to an `Evaluation`."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._errors import warn
from pals_pyro._studies.evaluate.contenders import Row
from pals_pyro._studies.evaluate.metrics import effective_groups, resample_counts, weighted_metrics
from pals_pyro._studies.evaluate.report import Evaluation

_FEW_CASES = 20
_FEW_GROUPS = 20


class Scoring(NamedTuple):
    fpr: float
    resamples: int
    seed: int
    simulated: bool

    def of(
        self,
        results: dict[Row, np.ndarray],
        outcome: np.ndarray,
        person: np.ndarray,
        groups: np.ndarray,
        fold: pd.Series,
        notes: list[str],
    ) -> Evaluation:
        """`results` are each model's scores and probabilities, shape (2, outcomes). `groups` are by person."""
        for doubt in _doubts(outcome, groups[np.unique(person)], folds := fold.to_numpy()):
            warn(doubt)
            notes.append(doubt)  # a saved table outlives the warning
        draws = chain(
            [np.ones((len(outcome), 1))], resample_counts(groups[person], self.resamples, self.seed)
        )
        scores = [
            np.stack(
                [
                    weighted_metrics(outcome, rank, risk, folds, counts, self.fpr)
                    for rank, risk in results.values()
                ],
                axis=1,
            )
            for counts in draws
        ]
        columns = pd.MultiIndex.from_tuples(list(results), names=["section", "model"])
        return Evaluation(
            predictions=pd.DataFrame(
                np.column_stack([risk for _, risk in results.values()]), fold.index, columns
            ),
            fold=fold,
            simulated=self.simulated,
            notes=tuple(dict.fromkeys(notes)),
            _fpr=self.fpr,
            _scores=np.concatenate(scores),
        )


def _doubts(outcome: np.ndarray, groups: np.ndarray, fold: np.ndarray) -> Iterator[str]:
    """Reasons not to trust the scores of these held-out people."""
    if outcome.sum() < _FEW_CASES:
        yield f"Only {outcome.sum():.0f} held-out cases, so the intervals are rough. Don't rank models by them."
    count, worth = len(np.unique(groups)), round(effective_groups(groups))
    if worth < _FEW_GROUPS and count < len(groups):
        uneven = f", so unequal in size that they count as {worth}" if count >= _FEW_GROUPS else ""
        yield (
            f"Too few groups for the bootstrap: {count:,} held out{uneven}. With under {_FEW_GROUPS} the intervals "
            "are too narrow, so don't rank models by them. Use smaller groups if those are independent."
        )
    if not np.intersect1d(fold[outcome == 1], fold[outcome == 0]).size:
        yield "No fold holds both a case and a non-case, so there is no AUC or TPR. Use fewer folds."
