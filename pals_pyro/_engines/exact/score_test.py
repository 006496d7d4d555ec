"""Do the outcomes depend on exposure at all?

A likelihood-ratio test has no usual null distribution here, because u vanishes from the model at w_e = 0.
So two score tests are made at the fit without exposure: whether its residuals rise with r, and whether they
follow the contacts' features in any direction. With few cases, and features that are rare or skewed, one
case can make a score look large, and no Gaussian describes it. So outcomes are simulated from that fit, and
the better of the data's two ranks among the simulations is itself ranked. With onsets there are more
scores of the first sort, for recently ill contacts, and the best of all the ranks is ranked. Where each person has
one state, cases that cluster round a shared contact are evidence too.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._engines.exact.climb import climb
from pals_pyro._engines.exact.clustering import clustering_p_value
from pals_pyro._engines.starts import starting_points
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.kernels.scores import ScoreColumns

_TINY = 1e-6
_BATCH, _MOST_BATCHES = 2_000, 10  # of simulations
# Simulations as extreme as the data, which give the p-value to about 6%. No batch may end with this count at
# p = 0.05: stopping there would decide the borderline cases one way.
_ENOUGH = 250
# The most influential people's outcomes are drawn one by one, up to this many cases a simulation. Each of the
# others then counts for so little that their sum is Gaussian.
_EVENTS = 100


def exposure_p_value(likelihood: Likelihood, prior: Prior) -> float:
    """The p-value of "exposure has no effect", for a design in which every outcome is known."""
    design, apart = likelihood.design, likelihood.per_contact
    if not len(design.with_crowds.row):
        return 1.0
    # A narrow prior could leave people's own features in the residuals, where similar contacts would echo them.
    own_scale = max(prior.susceptibility_scale, 1 / np.sqrt(max(design.features.mean_squares.sum(), 1.0)))
    prior = replace(prior, susceptibility_scale=own_scale)
    null = cache(lambda: _fit_without_exposure(apart.sample, prior))
    by_contact = _by_contact(apart.design, _Scores(apart.scores(own_scale, null)), prior)
    if apart is likelihood:
        return by_contact
    # The two scores are uncorrelated, so Šidák's correction suits the better of them.
    return 1 - (1 - min(by_contact, clustering_p_value(likelihood, null()))) ** 2


def _by_contact(design: Design, scores: "_Scores", prior: Prior) -> float:
    if not scores.varies.any():
        return 1.0

    def statistics(values: np.ndarray) -> np.ndarray:
        each = _squares(values, scores.rising)
        if prior.positive:
            each[:, : scores.rising] = values[:, : scores.rising]
        return each[:, scores.varies]

    # One seed for all data would give them all the same Monte Carlo error. These counts ignore the order of rows.
    cases, degree = design.outcome == 1, design.network.degree
    rng = np.random.default_rng(
        [design.n_people, cases.sum(), degree.sum(), degree[cases].sum(), degree @ degree]
    )
    table = statistics(scores.observed[None])
    for simulated in islice(scores.simulate(rng), _MOST_BATCHES):
        table = np.vstack([table, statistics(simulated)])
        best_rank = rankdata(-table, "max", axis=0).min(axis=1)
        if (as_extreme := np.count_nonzero(best_rank <= best_rank[0])) > _ENOUGH:
            break
    return float(as_extreme / len(table))


def _fit_without_exposure(likelihood: Likelihood, prior: Prior) -> np.ndarray:
    """Only tests say anything about u here. Without them, everyone keeps the neutral chance of spreading."""
    at, null = prior.packing.at, replace(prior, l1=False, exposure_scale=_TINY)
    start = starting_points(likelihood, null, 1)[0]
    start[at.w0], start[at.w_e] = start[at.w0] + start[at.w_e] / 2, 0.0
    vector = climb(likelihood, null, start).vector
    if not len(likelihood.design.tests.rows):
        vector[at.u0], vector[at.u] = start[at.u0], 0.0
    return vector


class _Scores:
    """Σ (y_i − risk_i) g_i, where g_i is a row of raw columns less the part that the own columns explain.

    The rising raw columns are tested one by one, and the others together.
    """

    def __init__(self, table: ScoreColumns) -> None:
        outcome, risk, columns, precision, rising = table
        self._risk, self._columns, self.rising = risk, columns, rising
        self._variance = variance = risk * (1 - risk)

        own_size, size = (each.shape[1] for each in columns(np.arange(1)))
        chunks = np.array_split(
            np.arange(len(risk)), 1 + len(risk) * (own_size + size) // budgets.CHUNK_CELLS
        )
        penalty = np.diag(precision)
        normal, cross = penalty.copy(), np.zeros((own_size, size))
        for people in chunks:
            own, raw = self._columns(people)
            normal += own.T * variance[people] @ own
            cross += own.T * variance[people] @ raw
        explained = np.linalg.solve(normal, cross)
        # The prior leaves a little of the own features in g. Fitting the risks takes that out of the residuals
        # too, so simulations, which are not refitted, use a g from which it is taken twice.
        self._explained_twice = explained + np.linalg.solve(normal, penalty @ explained)

        self.observed, self._covariance, squares = np.zeros(size), np.zeros((size, size)), []
        for people in chunks:
            own, raw = self._columns(people)
            residual, g = outcome[people] - risk[people], raw - own @ self._explained_twice
            self.observed += residual @ raw - residual @ own @ explained
            self._covariance += g.T * variance[people] @ g
            squares.append(_squares(g, rising))
        totals = variance @ np.vstack(squares)
        self.varies = totals > 1e-12 * variance.sum()  # whether each of the tests has anything to test
        self._influence = (np.vstack(squares) / np.where(self.varies, totals, np.inf)).max(axis=1)

    def simulate(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Batches of scores without exposure, shape (simulations, 1 + K). The cost does not grow with N."""
        sign = 1 if self._risk.mean() <= 0.5 else -1  # the rarer outcome is the one that is drawn
        chance = self._risk if sign == 1 else 1 - self._risk
        rate = -np.log1p(-np.minimum(chance, 1 - _TINY))  # one Poisson hit or more has that chance
        order = np.argsort(-self._influence, kind="stable")[
            : budgets.SCORE_CELLS // sum(self._explained_twice.shape)
        ]
        people = order[rate[order].cumsum() <= _EVENTS]
        own, raw = self._columns(people)
        g, total = raw - own @ self._explained_twice, rate[people].sum()
        values, vectors = np.linalg.eigh(self._covariance - g.T * self._variance[people] @ g)
        # The floor splits ties with the data evenly, which rounding would not.
        others = vectors * np.sqrt(np.maximum(values, 1e-12 * self._covariance.diagonal().mean())) @ vectors.T

        while True:
            # The number of cases says nothing about exposure. Where it is small enough to matter, it is held.
            hits = np.full(_BATCH, round(total)) if len(people) == len(rate) else rng.poisson(total, _BATCH)
            by_person = rng.multinomial(hits.sum(), rate[people] / total)
            hit, starts = (
                rng.permutation(np.arange(len(people)).repeat(by_person)),
                np.append(0, hits.cumsum()),
            )
            drawn = sparse.csr_array((np.ones(len(hit)), hit, starts), (_BATCH, len(people)))
            drawn.sum_duplicates()
            one_by_one = drawn.sign() @ g - chance[people] @ g
            yield sign * one_by_one + rng.standard_normal((_BATCH, len(others))) @ others


def _squares(scores: np.ndarray, rising: int) -> np.ndarray:
    """For each row, the squares of the first scores, and the squared length of the rest."""
    return np.column_stack([scores[:, :rising] ** 2, (scores[:, rising:] ** 2).sum(axis=1)])
