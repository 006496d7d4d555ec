"""What the engines and the results ask of a layout with hidden paths, which has no closed form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pals_pyro._design.paths import PathDesign
from pals_pyro._likelihood.base import LatentStates, Layout


class Sampler(ABC):
    """One draw of everyone's path, and the Gibbs step that moves it."""

    states: np.ndarray  # (C,), 1 while carrying
    chains: np.ndarray  # (C, 2), what each path was last drawn from; see `_chains`

    @abstractmethod
    def sweep(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        """Draw each person's whole path in turn, given everyone else's."""

    @abstractmethod
    def jump(self, old: np.ndarray, new: np.ndarray, least_gain: float, rng: np.random.Generator) -> bool:
        """A sweep that takes each person in turn from the `old` weights to the `new`. Says whether it was kept.

        It is, if the log density gains more than `least_gain`, with each person's path summed out in their turn.
        """

    @abstractmethod
    def log_joint(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """log p(paths, results | weights), up to a constant, and its gradient."""

    @abstractmethod
    def figures(self, vector: np.ndarray) -> dict[str, float]:
        """The rows of `Fit.transmission` that are not weights, for this draw."""


class Paths(Layout):
    design: PathDesign
    fits: ClassVar = {"gibbs": "paths.gibbs"}
    infers: ClassVar = {name: f"paths.{name}" for name in ("exact", "cavi", "svi")} | {
        "gibbs": "paths.states"
    }
    refusals: ClassVar = {
        "enumeration": "With states='carriage' there are too many paths to list. Use method='exact', which sums them "
        "for small groups, or method='gibbs'.",
    }

    @abstractmethod
    def sampler(self) -> Sampler:
        """At first nobody carries."""

    @abstractmethod
    def straightened(self, vector: np.ndarray) -> np.ndarray:
        """The few weights that the paths hold tightest, in coordinates where their posterior is nearer a Gaussian."""

    @abstractmethod
    def bent(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """`vector` with those weights at this point. The change of coordinates keeps volumes."""

    def carrying(self, chains: np.ndarray) -> np.ndarray:
        """The chance of carrying in each cell, under these `chains`. Shape (C,)."""
        from pals_pyro._chains import marginals  # Numba is slow to import

        return marginals(chains, self.design.starts)

    def states_of(self, chains: np.ndarray, objective: float = np.nan, since: int = 0) -> LatentStates:
        """The posterior that has these `chains`. `pi` counts what is caught in the periods from `since` on."""
        from pals_pyro._chains import ever_rises  # Numba is slow to import

        design, chains = self.design, np.ascontiguousarray(chains)
        carrying = self.carrying(chains)
        counted = design.after_present & (design.cells.period > since)
        caught = (1 - carrying) * np.roll(chains[:, 0], -1) * design.cells.present
        ever, pi = (ever_rises(chains, design.starts, each) for each in (np.ones_like(counted), counted))
        return LatentStates(np.column_stack([carrying, caught]), pi, objective, spreader=ever)
