"""A fit's one set of draws of its weights. Every interval is a pair of quantiles of some function of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._engines.sampling.importance import LARGEST_K
from pals_pyro._errors import PalsError, warn
from pals_pyro._results.chains import SAMPLERS

NO_DRAWS = {"weights_from": "point estimate"}
ADVICE = "For intervals and model comparisons that you will report, use NUTS: --method nuts (in Python, method='nuts')."


@dataclass(frozen=True, eq=False)
class Draws:
    chains: np.ndarray  # (chains, draws, size)
    source: str  # "nuts", "gibbs", "variational" or "laplace"
    # Of an approximation's check against the exact posterior, if it had one.
    pareto_k: float | None = None
    passed: bool = False
    weighed: np.ndarray | None = (
        None  # (count, size): after a failed check, its draws as picked by their ratios
    )

    @property
    def vectors(self) -> np.ndarray:
        return self.chains.reshape(-1, self.chains.shape[-1])

    def afforded(self, budget: tuple[int, int, int], work: int) -> np.ndarray:
        """Those that a budget allows, where each costs so much work. An engine that drew them has spent far more."""
        return evenly(self.chains, budgets.afforded(budget, work * (self.source == "laplace")))

    @property
    def attrs(self) -> dict[str, Any]:
        """`weights_from`, and for an approximation `importance_check` and, if it was run, `pareto_k`."""
        attrs: dict[str, Any] = {"weights_from": self.source}
        if self.pareto_k is not None:
            return attrs | {
                "importance_check": "passed" if self.passed else "failed",
                "pareto_k": self.pareto_k,
            }
        return attrs | ({} if self.source in SAMPLERS else {"importance_check": "not run"})

    @property
    def doubt(self) -> str | None:
        """What is wrong with them, if anything."""
        name, k = "The guide" if self.source == "variational" else "The Laplace approximation", self.pareto_k
        if self.passed or self.source in SAMPLERS:
            return None
        if k is None:
            most = budgets.MOST_CHECKED_WEIGHTS
            return f"{name} can't be checked with over {most} weights, so the intervals may be off."
        sign = f"Pareto k = {k:.2f}, above {LARGEST_K}" if k > LARGEST_K else "too few of its draws count"
        return f"{name} failed its check against the exact posterior ({sign}), so the intervals may be off."

    def warn_if_poor(self) -> None:
        if self.doubt is not None:
            warn(f"{self.doubt} {ADVICE}")


def evenly(chains: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` draws at even steps through the chains, shape (count, size)."""
    vectors = chains.reshape(-1, chains.shape[-1])
    return vectors[np.linspace(0, len(vectors) - 1, min(most, len(vectors))).astype(int)]


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise PalsError(f"level must be between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def with_ends(estimate: pd.Series, ends: Any) -> pd.DataFrame:
    """A table with `lower` and `upper`. They reach to a mode that lies on an edge, and so outside the draws."""
    lower, upper = ends
    return estimate.to_frame().assign(lower=np.minimum(lower, estimate), upper=np.maximum(upper, estimate))
