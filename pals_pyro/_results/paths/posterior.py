"""The posterior of everyone's path, with the user's ids and times."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._design.paths import PathDesign
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._results.posterior import Posterior, history_table


class PathPosterior(Posterior):
    def __init__(self, design: PathDesign, ids: pd.Index, axis: TimeAxis, states: LatentStates) -> None:
        self._design = design
        self._axis = axis
        self._phi = states.phi
        self.exposed = pd.Series(states.pi, ids, name="p_exposed").where(design.followed)
        self.spreader = pd.Series(states.spreader, ids, name="p_spreader").where(design.followed)
        self.gamma, self.objective, self.objective_error = None, states.objective, 0.0
        self.converged, self.history = states.converged, history_table(states.history)

    @cached_property
    def timeline(self) -> pd.DataFrame:
        shown = shown_cells(self._design)
        index = cell_labels(self._design, self.exposed.index, self._axis, shown)
        return pd.DataFrame(self._phi[shown], index, ["p_spreader", "p_caught"])

    @cached_property
    def contact_spreader(self) -> pd.Series:
        raise PalsError("With states that change, a state belongs to a person and a time. Use timeline.")

    def __repr__(self) -> str:
        objective = "" if np.isnan(self.objective) else f", objective={self.objective:.3f}"
        return (
            f"Posterior({len(self.exposed):,} paths{objective}{'' if self.converged else ', not converged'})"
        )


def caught_by_cell(posterior: Any) -> np.ndarray:
    return posterior._phi[:, 1]  # noqa: SLF001


def shown_cells(design: PathDesign) -> np.ndarray:
    """Those in which someone was present or tested."""
    return np.union1d(np.flatnonzero(design.cells.present), design.results.cell)


def times_of(design: PathDesign, axis: TimeAxis, cells: np.ndarray) -> pd.Index:
    return axis.labels(design.origin + axis.period * design.cells.period[cells])


def cell_labels(design: PathDesign, ids: pd.Index, axis: TimeAxis, cells: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(
        [ids[design.cells.person[cells]], times_of(design, axis, cells)], names=["id", "time"]
    )
