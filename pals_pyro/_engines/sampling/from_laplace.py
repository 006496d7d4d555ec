"""The exact fit's draws: the Laplace fit in `Target`'s coordinates, improved and then checked.

In those coordinates a Gaussian already follows the posterior's ridge and the doubt about the scales. It still misses
the long tails, where the likelihood has levelled off. Pareto k can't see what no draw reaches, so each such tail gets a
Gaussian of its own, as far as there is time for.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.stats import qmc

from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact import laplace
from pals_pyro._engines.sampling import proposal
from pals_pyro._engines.sampling.importance import LARGEST_K, Checked, corrected, least_effective
from pals_pyro._engines.sampling.plain_evidence import plain_evidence
from pals_pyro._engines.sampling.proposal import Density, Gaussian
from pals_pyro._engines.sampling.target import Target
from pals_pyro._progress import progress_bar

DRAWS = 2_048
_BATCH, _IMPROVEMENTS, _BATCHES = 256, 3, (4, 32)  # the last are the fewest and most for the check itself
_WANTED, _ROUGH, _HOPELESS = 1_000, 300, 5  # effective draws
_WIDENING = 1.1  # a proposal had better be too wide
# In evaluations × `_work`: the most for a verdict, which is some seconds, and the most just for smoother intervals.
_WORK, _SPARE_WORK = 1_500_000_000, 300_000_000
_FEWEST, _PILOT = 64, 16  # evaluations, however large the data: to pass, and to fail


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
    work, source = _work(target.design), qmc.MultivariateNormalQMC(np.zeros(target.size), rng=seed)
    spare, most = np.clip(np.array([_SPARE_WORK, _WORK]) // (work * _BATCH), *_BATCHES)
    # Up to half as many evaluations go to fitting the Gaussians as to the check.
    gaussians = _WORK // (work * _BATCH * 2 * _IMPROVEMENTS)
    tails, batches = _tails(target)[: max(gaussians - 1, 0)], _batches(source)
    with (
        progress_bar("checking intervals", _BATCH * (_IMPROVEMENTS * (1 + len(tails)) + most)) as advance,
        np.errstate(all="ignore"),
    ):
        density = proposal.density_of(target, advance)
        if not gaussians:
            return _on_large_data(target, density, source.random(DRAWS), max(_WORK // work, _FEWEST))
        bulk = proposal.fitted(density, Gaussian.standard(target.size), islice(batches, _IMPROVEMENTS))
        parts = [
            proposal.fitted_to_tail(density, bulk, tail, islice(batches, _IMPROVEMENTS)) for tail in tails
        ]
        parts = [Gaussian(mean, _WIDENING * root) for mean, root in (bulk, *parts)]
        points, log_ratios = np.empty((0, target.size)), np.empty(0)
        for count, noise in enumerate(islice(batches, most), 1):
            drawn, log_proposal = proposal.from_mixture(parts, noise)
            points = np.vstack([points, drawn])
            log_ratios = np.append(log_ratios, density(drawn)[0] - log_proposal)
            picked = corrected(np.arange(len(points)), log_ratios, DRAWS)
            enough = picked.passed and picked.effective >= (_WANTED if count < spare else _ROUGH)
            if count >= _BATCHES[0] and (enough or (count >= spare and picked.pareto_k > LARGEST_K)):
                break
    if not picked.passed:  # unweighted, the tails' draws would be far too many
        return picked._replace(vectors=_vectors(target, bulk.points(source.random(DRAWS))))
    rows, repeats = np.unique(picked.vectors, return_counts=True)
    # The Gaussians' draws lie in runs, which would look like a chain that mixes badly.
    order = np.random.default_rng(seed).permutation(len(rows))
    return picked._replace(vectors=_vectors(target, points[rows[order]]).repeat(repeats[order], axis=0))


def _batches(source: qmc.MultivariateNormalQMC) -> Iterator[np.ndarray]:
    while True:
        yield source.random(_BATCH)


def _tails(target: Target) -> list[np.ndarray]:
    """The directions of the long tails, longest first: a large scale, a large w_e, and both ends of the ridge."""
    axes, packing = np.eye(target.size), target.design.packing
    return [*axes[packing.size :], axes[packing.at.w_e], axes[packing.at.u0], -axes[packing.at.u0]]


def _on_large_data(target: Target, density: Density, points: np.ndarray, count: int) -> Checked:
    """Only `count` draws can be weighed. If their ratios are nearly even, all of `points` stand as they are."""
    vectors, log_ratios = _vectors(target, points), np.empty(0)
    while (done := len(log_ratios)) < count:
        more = points[done : min(max(2 * done, _PILOT), count)]
        log_ratios = np.append(log_ratios, density(more)[0] + (more**2).sum(axis=1) / 2)
        checked = corrected(vectors[: len(log_ratios)], log_ratios, DRAWS)
        if checked.effective * count / len(log_ratios) < least_effective(count) / 2:
            break  # the rest would not bring it near a pass
    if checked.effective >= len(log_ratios) / 2:
        return checked._replace(vectors=vectors, passed=True)
    return checked if checked.passed else checked._replace(vectors=vectors)


def _vectors(target: Target, points: np.ndarray) -> np.ndarray:
    return np.array([target.vector(point) for point in points])


def _work(design: Design) -> int:
    """What an evaluation costs, in rough units of a contact in compiled code."""
    features = design.features.values, design.spreader_features.values
    cells = sum(x.size // (1 if sparse.issparse(x) else 10) for x in features)
    rows = 10 * design.n_people if design.periods is None else 5 * int(design.periods.at_risk.sum())
    work = cells + rows + len(design.network.row)
    if plain_evidence(design) is not None:
        return 10_000 + work
    return 200_000 + work * (3 if design.hosts is None else 25)
