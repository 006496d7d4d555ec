"""What every engine returns, before the user's ids and names are put on it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    """Learnt weights, for standardised features."""

    vector: np.ndarray  # the estimate, or the mean of the draws
    problem: str | None  # why the engine did not converge, and what to do
    history: np.ndarray  # seconds, and the objective less the prior's penalty, by step
    draws: np.ndarray | None = None  # (chains, draws, size)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)  # each (chains, draws)
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, such as the optima found
    figures: dict[str, np.ndarray] = field(default_factory=dict)  # that read the paths; each (chains, draws)
