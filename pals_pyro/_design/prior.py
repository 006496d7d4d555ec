"""The prior on the weights, which is the paper's regularisation. Every engine uses the same one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pals_pyro._design.packing import PathPacking, WeightPacking
from pals_pyro._design.rules import Rule

# Features are centred, so an intercept is the log odds of an average person. Outcomes can be very rare.
_SPREADER_INTERCEPT_SD = 2.5
_SUSCEPTIBILITY_INTERCEPT_SD = 5.0
# With onsets, u0 is for someone who is not a case, and who seldom spreads in any one period.
_HIDDEN_INTERCEPT = -4.0
_CASE_INTERCEPT_SD = 1.5
PROFILE_MEAN, PROFILE_SHAPE = 5.0, 4.0  # the prior's medians; the mean is in periods
# With paths, the mean and standard deviation of each log hazard or log odds for an average person in one period.
_PATH_PRIORS = {
    "carriage": {
        "w_e": (np.log(0.02), 1.5),  # were all their contacts carrying
        "u0": (-2.0, 1.5),
        "w0": (np.log(0.003), 1.5),
        "duration": (np.log(20), 1.5),
        "sensitivity": (1.0, 1.25),
        "risk_of_onset": (-4.5, 1.5),
    },
    "infection": {
        "w_e": (np.log(0.2), 1.5),  # were all their contacts at their most infectious
        "u0": (-5.0, 1.5),
        "w0": (np.log(0.0005), 1.5),
        "share_with_onset": (0.5, 1.75),
        "sensitivity": (1.0, 1.25),
        "profile_mean": (np.log(PROFILE_MEAN), 1.0),
        "profile_shape": (np.log(PROFILE_SHAPE - 1), 0.5),  # the incubation blurs it, so onsets say little
    },
}


@dataclass(frozen=True)
class Prior:
    """Independent priors, given by their standard deviations.

    Feature weights are Gaussian (L2) or Laplace (L1), the rest Gaussian. With `positive`, w_e is half-normal.
    """

    packing: WeightPacking
    rule: Rule
    l1: bool
    spreader_scale: float
    susceptibility_scale: float
    exposure_scale: float
    positive: bool
    trend_scale: float = 1.0
    # The scales that the data chose. A mode holds them fixed, and draws of the weights average over them.
    chosen: tuple[str, ...] = ()

    @cached_property
    def mean(self) -> np.ndarray:
        mean = np.zeros(self.packing.size)
        mean[self.packing.at.rule] = [p.from_user(p.default, 1.0) for p in self.rule.parameters]
        if self.packing.n_case:
            mean[self.packing.at.u0] = _HIDDEN_INTERCEPT
            mean[self.packing.case] = [0.0, np.log(PROFILE_MEAN), np.log(PROFILE_SHAPE - 1)][
                : self.packing.n_case
            ]
        return mean

    @cached_property
    def sd(self) -> np.ndarray:
        at, sd = self.packing.at, np.empty(self.packing.size)
        sd[at.w_e], sd[at.u0], sd[at.w0] = (
            self.exposure_scale,
            _SPREADER_INTERCEPT_SD,
            _SUSCEPTIBILITY_INTERCEPT_SD,
        )
        sd[at.u], sd[at.w] = self.spreader_scale, self.susceptibility_scale
        sd[at.rule] = [parameter.prior_sd for parameter in self.rule.parameters]
        sd[self.packing.case] = [_CASE_INTERCEPT_SD, 1.0, 1.0][: self.packing.n_case]
        sd[self.packing.contact], sd[self.packing.trend] = 1.0, self.trend_scale
        return sd

    @cached_property
    def l1_rate(self) -> np.ndarray:
        """The coefficient of |weight| in the penalty; 0 where the prior is Gaussian."""
        rate = np.zeros(self.packing.size)
        if self.l1:
            for side in (self.packing.at.u, self.packing.at.w):
                rate[side] = np.sqrt(2) / self.sd[side]
        return rate

    @cached_property
    def l2_precision(self) -> np.ndarray:
        """The coefficient of (weight − mean)² / 2 in the penalty; 0 where the prior is Laplace."""
        return np.where(self.l1_rate > 0, 0.0, self.sd**-2)

    def penalty(self, vector: np.ndarray) -> float:
        """Minus the log density, up to a constant."""
        return float(self.l2_precision @ (vector - self.mean) ** 2 / 2 + self.l1_rate @ np.abs(vector))

    def penalty_gradient(self, vector: np.ndarray) -> np.ndarray:
        return self.l2_precision * (vector - self.mean) + self.l1_rate * np.sign(vector)

    def sample(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Weight vectors, shape (draws, size)."""
        shape = (draws, self.packing.size)
        noise = np.where(self.l1_rate > 0, rng.laplace(0, np.sqrt(0.5), shape), rng.standard_normal(shape))
        vectors = self.mean + self.sd * noise
        if self.positive:
            vectors[:, 0] = np.abs(vectors[:, 0])
        return vectors


@dataclass(frozen=True)
class PathPrior(Prior):
    packing: PathPacking

    @cached_property
    def mean(self) -> np.ndarray:
        return self._filled(np.zeros(self.packing.size), 0)

    @cached_property
    def sd(self) -> np.ndarray:
        packing, sd = self.packing, np.ones(self.packing.size)
        sd[packing.at.u], sd[packing.at.w] = self.spreader_scale, self.susceptibility_scale
        sd[packing.trend] = self.trend_scale
        return self._filled(sd, 1)

    def _filled(self, vector: np.ndarray, column: int) -> np.ndarray:
        at, priors = self.packing.at, _PATH_PRIORS[self.packing.states]
        vector[[at.w_e, at.u0, at.w0]] = [priors[name][column] for name in ("w_e", "u0", "w0")]
        vector[at.rule] = [priors[name.partition(":")[0]][column] for name in self.packing.learnt]
        return vector
