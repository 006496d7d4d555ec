"""The table of `Fit.effects`: how the model's own predictions change when one feature does.

Giving everyone one value of a feature is the same as moving its weight into the intercepts. So each comparison reads
the likelihood's `burden` at other weights, whatever the rule and the layout.
"""

from typing import Any

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._progress import progress_bar
from pals_pyro._results.contrasts import contrasts
from pals_pyro._results.draws import evenly, tails, with_ends
from pals_pyro._results.onsets.misfit import misfit
from pals_pyro._results.paths.figures import drawn_ratios
from pals_pyro._results.record import FitRecord

ROLES = {
    "susceptibility": "susceptibility",
    "infectivity": "spreader",
    "contact": "contact",
}  # and their weights
_NOBODY = -300.0  # a log odds of spreading
_LEAST_EXPOSURE = 1e-3  # at w_e = 0 sources add nothing, and the ratio is its limit


def table(record: FitRecord, level: float) -> pd.DataFrame:
    """The record keeps the `rows`, their `estimates`, and the ratios `drawn`, shape (draws, rows)."""
    wanted, kept = tails(level), record.effects
    if not kept and record.has_paths:
        names, drawn = drawn_ratios(record)
        kept.update(rows=names, estimates=np.median(drawn, axis=0), drawn=drawn)
    if not kept:
        record.require_training("effects")
        ratios, draws = Ratios(record), record.draws
        drawn = ratios.over(None if draws is None else draws.vectors)
        own = record.solution.draws is None  # a mean of draws may lie off their ridge
        estimates = ratios(record.solution.vector) if own else np.median(drawn, axis=0)
        kept.update(rows=ratios.rows, estimates=estimates, drawn=drawn)
    rows = pd.DataFrame(kept["rows"], columns=["role", "feature", "comparison"]).set_index(
        ["role", "feature"]
    )
    ends = np.quantile(kept["drawn"], wanted, axis=0, method="weibull")
    estimates = pd.Series(kept["estimates"], rows.index, name="estimate")
    return with_ends(estimates, ends).assign(comparison=rows["comparison"].to_numpy())


def by_strength(effects: pd.DataFrame) -> pd.DataFrame:
    """Those whose interval lies furthest from 1 come first; among the rest, the largest."""
    size, beyond = np.abs(np.log(effects["estimate"])), np.maximum(effects["lower"], 1 / effects["upper"])
    return effects.iloc[np.lexsort([-size, -np.fmax(beyond, 1)])]


class Ratios:
    """The effects, as a function of the weights."""

    def __init__(self, record: FitRecord) -> None:
        self._part, packing, sides = (
            record.likelihood.per_contact.for_effects,
            record.prior.packing,
            record.standardiser.sides,
        )
        self._spreading = [packing.at.u0, *range(packing.case.start, packing.profile.start)]
        intercepts = {
            "susceptibility": [packing.at.w0],
            "spreader": self._spreading,
            "contact": [packing.at.rule.start],
        }
        self.rows, self._plans = list[list[str]](), list[Any]()
        for role, name in ROLES.items():
            if (side := sides.get(name)) is not None and side.encoder is not None:
                for each in contrasts(side.encoder):
                    at = slice(side.at.start + each.columns.start, side.at.start + each.columns.stop)
                    self.rows.append([role, each.feature, each.comparison])
                    self._plans.append((at, intercepts[name], each.values, role != "susceptibility"))
        self._factors = np.ones(len(self.rows))
        if record.standardiser.time_encoder and packing.n_susceptibility <= budgets.MOST_DENSE_WEIGHTS:
            added = np.zeros(packing.size)
            added[packing.at.w] = misfit(record.likelihood.per_contact, record.prior, record.mode)
            self._factors = np.exp(
                [added[at] @ (second - first) for at, _, (first, second), _ in self._plans]
            )

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        vector = np.append(np.copysign(max(abs(vector[0]), _LEAST_EXPOSURE), vector[0]), vector[1:])
        quiet = vector.copy()
        quiet[self._spreading] = _NOBODY
        background, ratios = self._part.burden(quiet), np.empty(len(self._plans))
        for k, (at, intercepts, values, is_added) in enumerate(self._plans):
            burdens = np.full(2, -background * is_added)
            for j, value in enumerate(values):
                alike = vector.copy()
                alike[intercepts] += vector[at] @ value
                alike[at] = 0.0
                burdens[j] += self._part.burden(alike)
            # Where nothing spreads under either setting, the feature makes no difference.
            least = max(1e-12 * background, 1e-300)
            ratios[k] = max(abs(burdens[1]), least) / max(abs(burdens[0]), least)
        return self._factors * ratios

    def over(self, vectors: np.ndarray | None) -> np.ndarray:
        """At as many of these draws as the budget allows. With none, it is one row of NaN."""
        if vectors is None:
            return np.full((1, len(self.rows)), np.nan)
        work = self._part.work * (2 * len(self.rows) + 1)
        vectors, drawn = evenly(vectors, budgets.afforded(budgets.EFFECT_DRAWS, work)), []
        with one_blas_thread(), progress_bar("effects", len(vectors)) as advance:
            for vector in vectors:
                drawn.append(self(vector))
                advance()
        return np.array(drawn)
