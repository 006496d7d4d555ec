"""What the engines and the results ask of a layout with hidden paths, which has no closed form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import sparse

from pals_pyro._design.paths import PathDesign
from pals_pyro._likelihood.base import LatentStates, Layout

if TYPE_CHECKING:
    from pals_pyro._likelihood.kernels.paths import Arrays


class Sampler(ABC):
    """One draw of everyone's path, and the Gibbs step that moves it."""

    states: Any  # (C,), 1 while carrying, or once infected
    chains: np.ndarray  # (C, 2), what each path was last drawn from; see `_chains`

    @abstractmethod
    def sweep(self, vector: np.ndarray, rng: np.random.Generator, *, quick: bool = False) -> None:
        """Draw each person's whole path in turn, given everyone else's. A `quick` sweep may leave `chains` stale."""

    def jump(self, old: np.ndarray, new: np.ndarray, least_gain: float, rng: np.random.Generator) -> bool:
        """A sweep that takes each person in turn from the `old` weights to the `new`. Says whether it was kept.

        It is, if the log density gains more than `least_gain`, with each person's path summed out in their turn.
        """
        raise NotImplementedError

    @abstractmethod
    def levels(self, vector: np.ndarray) -> np.ndarray:
        """How far each cell spreads it and shows it to a test, from 0 to 1. Shape (C,)."""

    @abstractmethod
    def log_joint(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """log p(paths, results | weights), up to a constant, and its gradient."""

    @abstractmethod
    def figures(self, vector: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
        """The rows of `Fit.transmission` that are not weights, for this draw."""


class Paths(Layout):
    design: PathDesign
    fits: ClassVar = {"gibbs": "paths.gibbs"}
    infers: ClassVar = {name: f"paths.{name}" for name in ("exact", "cavi", "svi")} | {
        "gibbs": "paths.states"
    }
    spacing: ClassVar[int] = 0  # quick sweeps between the draws of the paths that an answer reads
    refusals: ClassVar = {
        "enumeration": "With states='carriage' there are too many paths to list. Use method='exact', which sums them "
        "for small groups, or method='gibbs'.",
    }

    @abstractmethod
    def sampler(self) -> Sampler:
        """At first nobody has it."""

    def straightened(self, vector: np.ndarray) -> np.ndarray:
        """The weights that a jump moves, if any, in coordinates where their posterior is nearer a Gaussian."""
        return vector[:0]

    def bent(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`vector` with those weights at this point. The change of coordinates keeps volumes."""
        return vector

    @abstractmethod
    def spreading(self, chains: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The chance of carrying, or of being infectious, in each cell. Shape (C,)."""

    def carrying(self, chains: np.ndarray) -> np.ndarray:
        """The chance of state 1 in each cell, under these `chains`. Shape (C,)."""
        from pals_pyro._chains import marginals  # Numba is slow to import

        return marginals(chains, self.design.starts)

    def caught(self, chains: np.ndarray) -> np.ndarray:
        """The chance of catching it in each cell."""
        return (1 - self.carrying(chains)) * np.roll(chains[:, 0], -1) * self.design.cells.present

    def states_of(
        self, chains: np.ndarray, vector: np.ndarray, objective: float = np.nan, since: int = 0
    ) -> LatentStates:
        """The posterior that has these `chains`. `pi` counts what is caught in the periods from `since` on."""
        from pals_pyro._chains import ever_rises  # Numba is slow to import

        design, chains = self.design, np.ascontiguousarray(chains)
        counted = design.after_present & (design.cells.period > since)
        ever, pi = (ever_rises(chains, design.starts, each) for each in (np.ones_like(counted), counted))
        return LatentStates(
            np.column_stack([self.spreading(chains, vector), self.caught(chains)]),
            pi,
            objective,
            spreader=ever,
        )

    def _arrays(self, outside: np.ndarray, outside_offset: Any, *, spreading: bool) -> Arrays:
        """The design as the compiled steps read it, from the predictors of its log hazards from outside.

        The spreader features multiply a person's hazards if they are for `spreading`, and otherwise give a chance.
        """
        from pals_pyro._likelihood.kernels.paths import Arrays  # Numba is slow to import

        design, (gives, takes, sort, of_contacts, log_dose) = self.design, self.design.pools
        (own, own_row), (spreaders, spreader_row) = (
            np.unique(each.dense, axis=0, return_inverse=True)
            for each in (design.features, design.spreader_features)
        )
        # Each part of the weights, as the matrix that picks it out of the vector.
        pick = design.packing.split(np.eye(design.packing.size))
        chances = np.zeros((len(design.given), design.packing.size))
        chances[np.isnan(design.given)] = pick.path.T
        rows = [
            np.vstack([outside, np.zeros(design.packing.size)]),  # the last has the rate 1
            own @ pick.w.T,
            of_contacts @ pick.v.T + pick.w_e,
            spreaders @ pick.u.T + (not spreading) * pick.u0,
            chances,
        ]
        _, own_at, pool_at, spreader_at, chances_at, size = np.cumsum([0, *map(len, rows)]).tolist()
        predictors, offset = sparse.vstack(list(map(sparse.csr_array, rows)), "csr"), np.zeros(size)
        offset[: len(outside)] = outside_offset
        offset[pool_at:spreader_at] = log_dose
        offset[chances_at:] = np.where(np.isnan(design.given), 0, design.given)
        return Arrays(
            (whole(predictors.indptr), whole(predictors.indices), predictors.data),
            offset,
            chances_at if spreading else spreader_at,
            whole(design.starts),
            whole(own_at + own_row),
            whole(spreader_at + spreader_row),
            whole(design.outside_at),
            whole(pool_at + sort),
            chances_at,
            design.cells.present,
            design.gap,
            tuple(map(whole, (gives.indptr, gives.indices, gives.data))),
            tuple(map(whole, (takes.indptr, takes.indices))),
            whole(np.append(0, takes.sum(axis=0).cumsum())),
            tuple(map(whole, design.results)),
            whole(np.searchsorted(design.results.cell, design.starts)),
            design.false_positive,
        )


def whole(values: np.ndarray) -> np.ndarray:
    """Of one type, so that the steps compile once; and unsigned, which spares each look-up a test."""
    return np.ascontiguousarray(values, np.uint32).ravel()
