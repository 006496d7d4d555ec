"""Long moves of the weights together with the paths.

Where tests are sparse, the paths fix the weights far more tightly than the data do, and Gibbs steps alone crawl. A jump
proposes weights from the posterior that the warm-up found, and redraws each person's path as it brings them over.
"""

import numpy as np

from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.paths import Paths, Sampler

_TRIES = 2  # from one draw to the next
_FREEDOM = 8.0  # of the Student t that proposals come from
_LEAST_SD = 0.01


class Jumps:
    """Metropolis–Hastings, with proposals that don't depend on where a chain stands. All chains share them."""

    def __init__(self, layout: Paths) -> None:
        self._layout, self._mean = layout, np.empty(0)
        self.tries = _TRIES * bool(len(layout.straightened(np.zeros(layout.design.packing.size))))

    def learn(self, vectors: np.ndarray) -> None:
        """From the later half of each chain's warm-up so far, shape (chains, draws, size)."""
        if not self.tries:
            return
        points = np.array(
            [self._layout.straightened(each) for own in vectors for each in own[len(own) // 2 :]]
        )
        self._mean = points.mean(axis=0)
        self._colour = np.linalg.cholesky(np.cov(points.T, ddof=0) + _LEAST_SD**2 * np.eye(len(self._mean)))

    def __call__(
        self, paths: Sampler, vector: np.ndarray, prior: Prior, rng: np.random.Generator
    ) -> np.ndarray:
        """The weights after one try."""
        if not (size := len(self._mean)):
            paths.sweep(vector, rng)
            return vector
        old = np.linalg.solve(self._colour, self._layout.straightened(vector) - self._mean)
        new = rng.standard_normal(size) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        proposed = self._layout.bent(self._mean + self._colour @ new, vector)
        log_t_ratio = (_FREEDOM + size) / 2 * np.log((_FREEDOM + old @ old) / (_FREEDOM + new @ new))
        least_gain = np.log(rng.random()) + log_t_ratio + prior.penalty(proposed) - prior.penalty(vector)
        return proposed if paths.jump(vector, proposed, least_gain, rng) else vector
