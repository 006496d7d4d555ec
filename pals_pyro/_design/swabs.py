"""What tests say about spreader states. Given the state, they are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit, xlogy

from pals_pyro._data.inputs.swabs import overall_result


@dataclass(frozen=True, eq=False)
class Tests:
    """The tests of M spreader rows, of which T have any."""

    counts: np.ndarray  # (M, 2), of negative and of positive results
    weight: np.ndarray  # (M,), how many times a row's tests count in the objective
    sensitivity: float = 1.0
    specificity: float = 1.0

    @property
    def perfect(self) -> bool:
        return self.sensitivity == self.specificity == 1

    @cached_property
    def rows(self) -> np.ndarray:
        """The positions of the tested rows, shape (T,)."""
        return np.flatnonzero(self.counts.any(axis=1))

    @cached_property
    def result(self) -> np.ndarray:
        """Shape (M,); see `overall_result`."""
        return overall_result(self.counts)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        """log P(results | z = 0) and log P(results | z = 1), shape (2, T)."""
        negative, positive = self.counts[self.rows].T
        if self.perfect:  # such tests can't disagree. Where they do, the positive one is believed.
            negative = np.where(positive > 0, 0, negative)
        return self.log_chance(negative, positive)

    def log_chance(self, negative: np.ndarray, positive: np.ndarray) -> np.ndarray:
        """The same, for any counts of results."""
        rate = np.array([[1 - self.specificity], [self.sensitivity]])
        return xlogy(positive, rate) + xlogy(negative, 1 - rate)

    @cached_property
    def shift(self) -> np.ndarray:
        """What the results add to the log odds of spreading, shape (M,). It is ±inf where they leave no doubt."""
        shift = np.zeros(len(self.counts))
        shift[self.rows] = self.log_likelihood[1] - self.log_likelihood[0]
        return shift

    @cached_property
    def settled(self) -> np.ndarray:
        """The state where the results leave no doubt, and otherwise NaN. Shape (M,)."""
        return np.where(np.isinf(self.shift), self.shift > 0, np.nan)

    def log_p(self, logit: np.ndarray) -> float:
        """Σ log P(results), when each row spreads with these log odds."""
        own, (if_not, if_spreads) = logit[self.rows], self.log_likelihood
        return float(
            self.weight[self.rows] @ np.logaddexp(log_expit(-own) + if_not, log_expit(own) + if_spreads)
        )

    def slope(self, logit: np.ndarray) -> np.ndarray:
        """The derivative of `log_p` by each tested row's logit, shape (T,)."""
        rows = self.rows
        return self.weight[rows] * (expit(logit[rows] + self.shift[rows]) - expit(logit[rows]))

    def take(self, rows: np.ndarray) -> Tests:
        return replace(self, counts=self.counts[rows], weight=self.weight[rows])

    def merge(self, host: np.ndarray, n_hosts: int) -> Tests:
        """Those of the people who own the rows, each counted once."""
        counts = np.column_stack([np.bincount(host, each, n_hosts) for each in self.counts.T])
        return replace(self, counts=counts.astype(np.int32), weight=np.minimum(counts.sum(axis=1), 1.0))
