"""Gaussians fitted to a `Target`, or to one of its tails, to draw from for importance sampling."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pals_pyro._engines.sampling.target import Target

_FAR = 3.5  # standard deviations from the mean to the middle of a tail's window
_FIRST_GUESS = 0.7  # of that way, since the posterior pulls back


class Gaussian(NamedTuple):
    mean: np.ndarray
    root: np.ndarray  # of the covariance

    @classmethod
    def standard(cls, size: int) -> "Gaussian":
        return cls(np.zeros(size), np.eye(size))

    def points(self, noise: np.ndarray) -> np.ndarray:
        return self.mean + noise @ self.root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant of the size."""
        noise = np.linalg.solve(self.root, (points - self.mean).T)
        return -(noise**2).sum(axis=0) / 2 - np.linalg.slogdet(self.root)[1]


# Takes points. Returns the log density at each, and its gradient.
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def density_of(target: Target, advance: Callable[[], None]) -> Density:
    def density(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = np.empty(len(points)), np.empty_like(points)
        for k, point in enumerate(points):
            values[k], gradients[k] = target.log_density(point)
            advance()
        possible = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(possible, values, -np.inf), np.where(possible[:, None], gradients, 0.0)

    return density


def from_mixture(parts: list[Gaussian], noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point for each row of `noise`, from the parts in equal runs; and the mixture's log density there."""
    runs = np.array_split(noise, len(parts))
    points = np.vstack([part.points(run) for part, run in zip(parts, runs, strict=True)])
    shares = [[len(run) / len(noise)] for run in runs]
    return points, logsumexp([part.log_density(points) for part in parts], axis=0, b=shares)


def fitted(density: Density, start: Gaussian, batches: Iterable[np.ndarray]) -> Gaussian:
    """One step for each batch of standard normal noise."""
    for noise in batches:
        values, gradients = density(start.points(noise))
        start = _improved(start, noise, values + (noise**2).sum(axis=1) / 2, -gradients @ start.root)
    return start


def fitted_to_tail(
    density: Density, bulk: Gaussian, direction: np.ndarray, batches: Iterable[np.ndarray]
) -> Gaussian:
    """Fitted to the density times a Gaussian window, which lies far out along `direction` and is as wide as `bulk`."""
    direction = direction / np.linalg.norm(direction @ bulk.root)

    def in_window(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (values, gradients), offset = density(points), (points - bulk.mean) @ direction - _FAR
        return values - offset**2 / 2, gradients - np.outer(offset, direction)

    start = bulk._replace(mean=bulk.points(_FIRST_GUESS * _FAR * direction @ bulk.root))
    return fitted(in_window, start, batches)


def _improved(start: Gaussian, noise: np.ndarray, log_ratios: np.ndarray, gradients: np.ndarray) -> Gaussian:
    """Move the Gaussian towards the weighted draws' mean and covariance. `gradients` are the potential's, by the noise.

    Under the posterior, the gradient has mean 0 and its covariance with the noise is the identity. Taking it off the
    noise thus removes most of the sampling error, and all of it where the Gaussian is right.
    """
    if np.isfinite(log_ratios).mean() < 1 / 3:
        return start
    for power in 0.7 ** np.arange(40):  # the ratios are flattened until enough of the draws count
        weights = softmax(power * log_ratios)
        if weights @ weights <= 3 / len(weights):
            break
    residual = noise - gradients
    step = weights @ residual
    excess = ((noise - weights @ noise).T * weights) @ (residual - step)
    values, axes = np.linalg.eigh((excess + excess.T) / 2)
    variances = (1 + np.abs(values)) ** np.sign(values)
    step = axes @ (np.minimum(variances, 1) * (step @ axes))
    return Gaussian(start.points(step), start.root @ (axes * np.sqrt(variances)) @ axes.T)
