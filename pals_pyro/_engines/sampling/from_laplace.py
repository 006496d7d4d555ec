"""The exact fit's draws: the Laplace fit in `Target`'s coordinates, improved and then checked.

In those coordinates a Gaussian already follows the posterior's ridge and the doubt about the scales.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import softmax
from scipy.stats import qmc

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.sampling.importance import LARGEST_K, Checked, corrected
from pals_pyro._engines.sampling.plain_evidence import plain_evidence
from pals_pyro._engines.sampling.target import Target
from pals_pyro._progress import progress_bar

DRAWS = 2_048
_BATCH, _IMPROVEMENTS, _BATCHES = 256, 2, (4, 16)  # the last are the fewest and most for the check itself
_WANTED, _HOPELESS = 500, 5  # effective draws
_WIDENING = 1.05  # a proposal had better be too wide
# In evaluations × `_work`: the most for a verdict, which is some seconds, and the most just for smoother intervals.
_WORK, _SPARE_WORK = 1_500_000_000, 300_000_000
_FEWEST = 64  # evaluations, however large the data


def checked_draws(
    design: Design, prior: Prior, mode: np.ndarray, precision: np.ndarray, seed: int
) -> Checked:
    """`DRAWS` weight vectors. Their noise is quasi-random, so that intervals move little with the seed."""
    checked = _from_target(Target.around(design, prior, mode, precision), seed)
    if checked.passed or checked.effective >= _HOPELESS:
        return checked
    # Nothing says that they are any better than plain ones.
    return checked._replace(vectors=laplace.draw(design, prior, mode, DRAWS, seed, precision))


def _from_target(target: Target, seed: int) -> Checked:
    work = _work(target.design)
    noise = qmc.MultivariateNormalQMC(np.zeros(target.size), rng=seed).random(2 * _BATCH * _BATCHES[1])
    batches = noise.reshape(-1, _BATCH, target.size)
    spare, most = np.clip(np.array([_SPARE_WORK, _WORK]) // (work * _BATCH), *_BATCHES)
    mean, root = np.zeros(target.size), np.eye(target.size)
    with (
        progress_bar("checking intervals", _BATCH * (_IMPROVEMENTS + most)) as advance,
        np.errstate(all="ignore"),
    ):
        if _BATCH * (_IMPROVEMENTS + _BATCHES[0]) * work > _WORK:
            return _on_large_data(target, noise[:DRAWS], max(_WORK // work, _FEWEST), advance)
        for batch in batches[-_IMPROVEMENTS:]:
            mean, root = _improved(mean, root, batch, *_weigh(target, mean, root, batch, advance))
        root, log_ratios = _WIDENING * root, np.empty(0)
        for count, batch in enumerate(batches[:most], 1):
            log_ratios = np.append(log_ratios, _weigh(target, mean, root, batch, advance)[0])
            picked = corrected(np.arange(len(log_ratios)), log_ratios, DRAWS)
            enough = picked.passed and picked.effective >= _WANTED
            near_miss = not picked.passed and picked.pareto_k <= LARGEST_K
            if count >= _BATCHES[0] and (enough or (count >= spare and not near_miss)):
                break
    rows, repeats = np.unique(picked.vectors, return_counts=True)
    return picked._replace(vectors=_vectors(target, mean + noise[rows] @ root.T).repeat(repeats, axis=0))


def _on_large_data(target: Target, points: np.ndarray, count: int, advance: Callable[[], None]) -> Checked:
    """Only `count` draws can be weighed. If their ratios are nearly even, all of `points` stand as they are."""
    log_ratios, _ = _weigh(target, np.zeros(target.size), np.eye(target.size), points[:count], advance)
    vectors = _vectors(target, points)
    checked = corrected(vectors[:count], log_ratios, DRAWS)
    if checked.effective >= len(log_ratios) / 2:
        return checked._replace(vectors=vectors, passed=True)
    return checked if checked.passed else checked._replace(vectors=vectors)


def _weigh(
    target: Target, mean: np.ndarray, root: np.ndarray, noise: np.ndarray, advance: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The log ratio of each draw `mean + root @ noise`, and the potential's gradient by its noise."""
    potentials, gradients = np.empty(len(noise)), np.empty_like(noise)
    for k, point in enumerate(mean + noise @ root.T):
        potentials[k], gradients[k] = target.potential(point)
        advance()
    possible = np.isfinite(potentials) & np.isfinite(gradients).all(axis=1)
    log_ratios = np.where(possible, (noise**2).sum(axis=1) / 2 - potentials, -np.inf)
    return log_ratios, np.where(possible[:, None], gradients, 0.0) @ root


def _improved(
    mean: np.ndarray, root: np.ndarray, noise: np.ndarray, log_ratios: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move the Gaussian towards the weighted draws' mean and covariance.

    Under the posterior, the gradient has mean 0 and its covariance with the noise is the identity. Taking it off the
    noise thus removes most of the sampling error, and all of it where the Gaussian is right.
    """
    if np.isfinite(log_ratios).mean() < 1 / 3:
        return mean, root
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
    return mean + root @ step, root @ (axes * np.sqrt(variances)) @ axes.T


def _vectors(target: Target, points: np.ndarray) -> np.ndarray:
    return np.array([target.vector(point) for point in points])


def _work(design: Design) -> int:
    """What an evaluation costs, in rough units of a contact in compiled code."""
    features = design.own.values, design.theirs.values
    cells = sum(x.size // (1 if sparse.issparse(x) else 10) for x in features)
    rows = 10 * design.n_people if design.periods is None else 5 * int(design.periods.at_risk.sum())
    work = cells + rows + len(design.network.row)
    if plain_evidence(design) is not None:
        return 10_000 + work
    return 200_000 + work * (3 if design.owners is None else 25)
