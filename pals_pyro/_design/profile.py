"""How infectious a case is, by the periods since their onset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, gammainccinv, softmax

from pals_pyro._errors import PalsError

_LONGEST_LEARNT = 60  # periods; after that a case spreads no more
_TAIL = 1e-6  # of a given interval, which is left out
_LONGEST_GIVEN = 5_000


@dataclass(frozen=True)
class Profile:
    """g(lag), which is 1 at its peak and has the shape of a gamma density.

    A learnt one has two parameters: the log of its mean, and the log of its shape less 1.
    """

    given: tuple[float, float] | None  # the mean and standard deviation, in periods

    @classmethod
    def of(cls, serial_interval: tuple[float, float] | None, period: float) -> "Profile":
        if serial_interval is None:
            return cls(None)
        mean, sd = serial_interval
        if mean <= period:
            raise PalsError(
                f"A serial interval of {mean:g} does not outlast a period of {period:g}, and a case can infect only "
                "from the next period on. Use a shorter period, and give both in the same unit."
            )
        profile = cls((mean / period, sd / period))
        if profile.longest > _LONGEST_GIVEN:
            raise PalsError(
                f"A serial interval of {mean:g} ± {sd:g} reaches over {profile.longest:,} periods of {period:g}. "
                "Use a longer period, and give both in the same unit."
            )
        return profile

    @property
    def n_parameters(self) -> int:
        return 2 if self.given is None else 0

    @cached_property
    def longest(self) -> int:
        """The last lag at which a case spreads."""
        if self.given is None:
            return _LONGEST_LEARNT
        shape, scale = self._gamma
        return 2 + int(scale * gammainccinv(shape, _TAIL))

    def values(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g at the lags 1 to `longest`, and the slopes of log g in the parameters, shape (longest, 2 or 0)."""
        if self.given is not None:
            return self._given / self._given.max(), np.empty((self.longest, 0))
        log_g, slopes = self._log_values(parameters)
        return np.exp(log_g), slopes

    def distribution(self, parameters: np.ndarray) -> np.ndarray:
        """g, scaled to add up to 1: the serial interval where nobody else competes for the contact."""
        return self._given if self.given is not None else softmax(self._log_values(parameters)[0])

    def mean(self, parameters: np.ndarray) -> float:
        return (
            self.given[0] if self.given else self.distribution(parameters) @ np.arange(1.0, self.longest + 1)
        )

    def reach(self, parameters: np.ndarray, share: float) -> int:
        """The first lag by which a case has done this share of their spreading."""
        return 1 + int(np.searchsorted(self.distribution(parameters).cumsum(), share))

    def _log_values(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, k = np.exp(np.minimum(np.maximum(parameters, -30), 30))
        x = np.arange(1, self.longest + 1) * (k + 1) / (k * mean)  # the lag over the peak's
        log_g = k * (np.log(x) - x + 1)
        slopes = np.empty((len(x), 2))
        slopes[:, 0] = by_mean = k * (x - 1)
        slopes[:, 1] = log_g + by_mean / (k + 1)
        return log_g, slopes

    @property
    def _gamma(self) -> tuple[float, float]:
        """The shape and scale of the given interval less its first period."""
        assert self.given is not None
        mean, sd = self.given[0] - 1, self.given[1]
        return (mean / sd) ** 2, sd**2 / mean

    @cached_property
    def _given(self) -> np.ndarray:
        # Each interval is shared between the two nearest lags, which keeps the mean (Cori and others, 2013).
        (shape, scale), edges = self._gamma, np.arange(-1.0, self.longest + 1)
        scaled = np.maximum(edges, 0) / scale
        excess = shape * scale * gammaincc(shape + 1, scaled) - edges * gammaincc(shape, scaled)
        chances = np.maximum(np.diff(excess, 2), 0)
        return chances / chances.sum()
