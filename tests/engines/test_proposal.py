"""The Gaussians behind an exact fit's draws, against closed forms."""

import numpy as np
from scipy import stats

from pals_pyro._engines.sampling import proposal
from pals_pyro._engines.sampling.proposal import Gaussian

MEAN, ROOT = np.array([0.5, -1.0, 0.2]), np.array([[1.3, 0, 0], [0.6, 0.7, 0], [-0.4, 0.2, 1.0]])
PRECISION = np.linalg.inv(ROOT @ ROOT.T)


def gaussian(points):
    pull = (MEAN - points) @ PRECISION
    return (pull * (points - MEAN)).sum(axis=1) / 2, pull


def noise(batches):
    return np.random.default_rng(0).normal(size=(batches, 256, 3))


def assert_it_is(found, mean, covariance):
    np.testing.assert_allclose(found.mean, mean, atol=1e-4)
    np.testing.assert_allclose(found.root @ found.root.T, covariance, atol=1e-4)


def test_fitting_finds_a_gaussian_exactly():
    assert_it_is(proposal.fitted(gaussian, Gaussian.standard(3), noise(12)), MEAN, ROOT @ ROOT.T)


def test_a_tail_is_the_posterior_after_a_noisy_sighting_far_out():
    found = proposal.fitted_to_tail(gaussian, Gaussian(MEAN, ROOT), np.array([0, -2.0, 0]), noise(12))
    # Kalman's update, for a sighting of the second coordinate whose noise has that coordinate's own variance.
    covariance = ROOT @ ROOT.T
    gain = covariance[1] / (2 * covariance[1, 1])
    assert_it_is(
        found, MEAN - gain * 3.5 * covariance[1, 1] ** 0.5, covariance - np.outer(gain, covariance[1])
    )


def test_a_mixtures_density_is_that_of_its_draws():
    parts = [Gaussian(MEAN, ROOT), Gaussian(-MEAN, 2 * ROOT.T)]
    points, log_density = proposal.from_mixture(parts, noise(1)[0, :5])
    first, second = (stats.multivariate_normal(mean, root @ root.T).pdf(points) for mean, root in parts)
    np.testing.assert_allclose(np.exp(log_density) / (2 * np.pi) ** 1.5, 0.6 * first + 0.4 * second)
    np.testing.assert_allclose(points[3:], -MEAN + noise(1)[0, 3:5] @ (2 * ROOT))
