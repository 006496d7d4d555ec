"""The exact fit's draws: the Laplace fit in `Target`'s coordinates, improved and then checked.

In those coordinates a Gaussian already follows the posterior's ridge and the doubt about the scales. It still misses
the long tails, where the likelihood has levelled off. Pareto k can't see what no draw reaches, so each such tail gets a
Gaussian of its own, as far as there is time for.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.stats import qmc, truncnorm

from pals_pyro import _budgets as budgets
from pals_pyro._budgets import DRAWS
from pals_pyro._design.optimise import whitening
from pals_pyro._design.prior import Prior
from pals_pyro._engines.sampling import proposal
from pals_pyro._engines.sampling.importance import Checked, corrected, least_effective, untied
from pals_pyro._engines.sampling.proposal import Density, Gaussian
from pals_pyro._engines.sampling.target import Target
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._progress import progress_bar

_BATCH, _IMPROVEMENTS, _BATCHES = 256, 3, (4, 32)  # the last are the fewest and most for the check itself
_WANTED, _ROUGH, _HOPELESS = 1_000, 300, 5  # effective draws
_WIDENING = 1.1  # a proposal had better be too wide
_IN_REACH = 0.75  # of the pace that a pass needs; a small sample tends to overstate its own
_FEWEST, _PILOT = 64, 16  # evaluations, however large the data: to pass, and to fail


def exact_draws(likelihood: Likelihood, prior: Prior, mode: np.ndarray, seed: int) -> Checked:
    """Their noise is quasi-random, so that intervals move little with the seed. `pareto_k` is None if unchecked."""
    precision, rng = likelihood.precision(prior, mode), np.random.default_rng(seed)
    if len(mode) > budgets.MOST_CHECKED_WEIGHTS:
        return Checked(plain_draws(precision, prior, mode, rng), None, 0.0, False)
    checked = _from_target(target := Target.around(likelihood, prior, mode, precision), seed)
    # If hardly any count, nothing says that they are better than plain ones; but those would leave a sheared ridge.
    if not checked.passed and checked.effective < _HOPELESS and target.coordinates.shear is None:
        return checked._replace(vectors=plain_draws(precision, prior, mode, rng))
    # Each Gaussian's draws lie in a run, and quasi-random ones in a pattern. Repeats stay together, as in a chain.
    points = checked.vectors
    distinct = np.append(0, (points[1:] != points[:-1]).any(axis=1).cumsum())
    points = points[np.argsort(rng.permutation(DRAWS)[distinct], kind="stable")]
    # Ties are parted here, where the ridge is straight. Among the weights, a nudge would leave it.
    weighed = (
        None
        if checked.passed or checked.weighed is None
        else np.array(list(map(target.vector, checked.weighed)))
    )
    return checked._replace(
        vectors=np.array(list(map(target.vector, untied(points, False, seed)))), weighed=weighed
    )


def plain_draws(
    precision: np.ndarray, prior: Prior, mode: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """From the Laplace fit as it is, cut off at w_e = 0 where the prior is."""
    root, noise = whitening(precision), rng.standard_normal((DRAWS, len(mode)))
    if prior.positive:
        noise[:, 0] = truncnorm.rvs(-mode[0] / root[0, 0], np.inf, size=DRAWS, random_state=rng)
    return mode + noise @ root.T


def _from_target(target: Target, seed: int) -> Checked:
    """Its `vectors` are the target's points."""
    work, source = target.likelihood.work, qmc.MultivariateNormalQMC(np.zeros(target.size), rng=seed)
    budget = target.likelihood.check_work
    spare, most = np.clip(np.array([budgets.SPARE_WORK, budget]) // (work * _BATCH), *_BATCHES)
    # Up to half as many evaluations go to fitting the Gaussians as to the check.
    gaussians = budget // (work * _BATCH * 2 * _IMPROVEMENTS)
    tails, batches = _tails(target)[: max(gaussians - 1, 0)], _batches(source)
    with (
        progress_bar("checking intervals", None) as advance,
        np.errstate(all="ignore"),
    ):
        density = proposal.density_of(target, advance)
        if not gaussians:
            return _on_large_data(density, source.random(DRAWS), max(budget // work, _FEWEST))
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
            picked = corrected(points, log_ratios, DRAWS)
            enough = picked.passed and picked.effective >= (_WANTED if count < spare else _ROUGH)
            hopeless = picked.effective * most / count < _IN_REACH * least_effective(most * _BATCH)
            if count >= _BATCHES[0] and (enough or (count >= spare and hopeless)):
                break
    # Unweighted, the tails' draws would be far too many.
    return picked if picked.passed else picked._replace(vectors=bulk.points(source.random(DRAWS)))


def _batches(source: qmc.MultivariateNormalQMC) -> Iterator[np.ndarray]:
    while True:
        yield source.random(_BATCH)


def _tails(target: Target) -> list[np.ndarray]:
    """The directions of the long tails, longest first: a large scale, a large w_e, and both ends of the ridge."""
    axes, packing = np.eye(target.size), target.prior.packing
    return [*axes[packing.size :], axes[packing.at.w_e], axes[packing.at.u0], -axes[packing.at.u0]]


def _on_large_data(density: Density, points: np.ndarray, count: int) -> Checked:
    """Only `count` draws can be weighed. If their ratios are nearly even, all of `points` stand as they are."""
    log_ratios = np.empty(0)
    while (done := len(log_ratios)) < count:
        more = points[done : min(max(2 * done, _PILOT), count)]
        log_ratios = np.append(log_ratios, density(more)[0] + (more**2).sum(axis=1) / 2)
        checked = corrected(points[: len(log_ratios)], log_ratios, DRAWS)
        if checked.effective * count / len(log_ratios) < _IN_REACH * least_effective(count):
            break  # the rest would not bring it near a pass
    if checked.effective >= len(log_ratios) / 2:
        return checked._replace(vectors=points, passed=True)
    return checked if checked.passed else checked._replace(vectors=points)
