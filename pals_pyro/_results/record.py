"""Everything that a fit knows, as plain values: what `Fit` reads, and what a saved fit holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pals_pyro._design.coding import Coding
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import Settings
from pals_pyro._engines.results import Solution
from pals_pyro._errors import PalsError
from pals_pyro._results.labelled import Labelled


@dataclass(frozen=True, eq=False)
class Record:
    method: str
    options: dict[str, Any]  # the engine's, as given
    seed: int
    seconds: float
    settings: Settings  # with the prior scales that were used
    coding: Coding
    solution: Solution
    recipe: dict[str, Any]  # how the training tables were read
    training: Labelled | None  # None once saved without the data
    # Worked out from the training data before a save, so that they outlive it.
    laplace_sd: np.ndarray | None = None
    findings: list[list[str]] | None = None

    @cached_property
    def prior(self) -> Prior:
        return self.settings._prior(self.coding.layout)

    def require_training(self, purpose: str) -> Labelled:
        if self.training is None:
            raise PalsError(
                f"{purpose} needs the training data, and this fit was saved with include_data=False."
            )
        return self.training

    def vectors(self, most: int) -> np.ndarray:
        """Up to `most` evenly spaced draws, or the point estimate alone. Shape (count, size)."""
        if self.solution.draws is None:
            return self.solution.vector[None]
        draws = self.solution.draws.reshape(-1, len(self.solution.vector))
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]
