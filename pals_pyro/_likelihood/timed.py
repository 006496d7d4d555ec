"""The layout with onsets: the model's four steps, once for each person in each period at risk.

    1. p_jt = σ(u0 + u·x_j) until j's onset, and σ(c0 + u·x_j)·g(t − onset_j) after it
    2. and 3. r_it = P(eta = 1) from the rule, over i's contacts in period t
    4. P(y_it = 1) = r_it·σ(a_it + w_e) + (1 − r_it)·σ(a_it), with a_it = w0 + w·x_i + trend(t)

Given the earlier onsets, people are independent in each period, so the likelihood is the product over rows.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import TimedDesign
from pals_pyro._design.optimise import Objective
from pals_pyro._design.prior import Prior
from pals_pyro._likelihood.base import LatentStates, Likelihood
from pals_pyro._likelihood.kernels.blocks import Block, Rates
from pals_pyro._likelihood.kernels.information import Columns, information, plain
from pals_pyro._likelihood.kernels.over_periods import information_roots, read_states, weigh_outcomes
from pals_pyro._likelihood.kernels.scores import ScoreColumns, period_scores
from pals_pyro._likelihood.one_period import NEEDS_NO_REFEREE

# (w_e, u0 less the prior's mean, the profile's mean in periods)
_STARTS = ((3.0, 0.0, 5.0), (3.0, 2.0, 12.0), (5.0, -2.0, 12.0), (5.0, 0.0, 2.5))
_NO_MEAN_FIELD = (
    "is derived for the paper's one period, and can't take data with onsets. There a case's chance of spreading "
    "changes from period to period, and a contact may count for part of one, so the paper's updates don't hold. The "
    "states sum out exactly instead. Use method='exact' or 'nuts', or 'svi' with a guide such as 'auto_normal'."
)
REFUSALS = {
    "cavi": f"CAVI {_NO_MEAN_FIELD}",
    "svi": f"SVI over the latent states {_NO_MEAN_FIELD}",
    "enumeration": "method='enumeration' can't take data with onsets, whose states are too many. Use method='exact'.",
    "latent draws": "latent=True would draw a state for every contact in every period, so it can't take data with "
    "onsets. Use fit.posterior(data) and fit.likely_sources(data).",
}

# Gives each host's chance of spreading unseen, from the onsets before a design's periods. Only lasting states ask.
Past = Callable[[], np.ndarray]


class Spared(NamedTuple):
    """A block in which nobody falls ill."""

    block: Block
    log_chance: np.ndarray  # of that, for each of its people
    # Where states last: the hosts who may spread unseen, and how far `log_chance` rises for each pair without them.
    hosts: np.ndarray = np.empty(0, int)
    log_gain: np.ndarray = np.empty(0)


class Timed(Likelihood):
    """Beside the common interface, it has what forecasts and the figures of transmission need."""

    design: TimedDesign
    fixes_exposure = False  # c0 and τ make up for a change in w_e
    refusals: ClassVar = REFUSALS | {"gibbs": NEEDS_NO_REFEREE}

    def evidence(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        design = self.design
        rates, at = Rates(design, vector), design.packing.at
        value, gradient, hidden = weigh_outcomes(rates, rates)
        hidden[design.tests.rows] += design.tests.slope(rates.logit)
        gradient[at.u0] = hidden.sum()
        gradient[at.u] += design.spreader_features.transposed_dot(hidden)
        return value + design.tests.log_p(rates.logit), gradient

    def information(self, vector: np.ndarray, *, dense: bool, most_people: int | None = None) -> np.ndarray:
        return information(self.design, vector, self._information_root, dense, most_people)

    def infer(self, vector: np.ndarray) -> LatentStates:
        design, rates = self.design, Rates(self.design, vector)
        spreading, periods, pi, value, blame = read_states(design, rates)
        # A host's chance is a mean over their contacts before any onset, or if there are none, over their rows.
        host, size = design.hosts
        unseen, unseen_periods = (
            np.bincount(host[design.with_crowds.row], x[:, 0], size) for x in (spreading, periods)
        )
        with np.errstate(invalid="ignore"):
            prior = np.bincount(host, rates.chance[:, 0], size) / design.hosts.n_rows
            spreader = np.where(unseen_periods > 0, unseen / unseen_periods, prior)
        phi: Any = None if design.crowds else design.mean_by_pair(spreading.sum(axis=1), periods.sum(axis=1))
        return LatentStates(phi, pi, value + design.tests.log_p(rates.logit), spreader=spreader, blame=blame)

    def risks(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([block.risk() for block in Rates(self.design, vector)])

    def log_likelihoods(self, vector: np.ndarray) -> np.ndarray:
        blocks = Rates(self.design, vector)
        return np.concatenate([each.spells.by_person(np.log(each.outcomes()[0])) for each in blocks])

    def starts(self, prior: Prior) -> list[np.ndarray]:
        points = [np.array([w_e, prior.mean[1] + u0, *prior.mean[2:]]) for w_e, u0, _ in _STARTS]
        for point, (*_, mean) in zip(points, _STARTS, strict=True):
            point[prior.packing.profile][:1] = np.log(mean)
        return points

    def scores(self, own_scale: float, null: Callable[[], np.ndarray]) -> ScoreColumns:
        return period_scores(self.design, own_scale)

    @property
    def sample(self) -> Self:
        return self._sample or self

    @property
    def counts(self) -> tuple[float, float]:
        periods = self.design.periods
        return periods.weight @ self.design.outcome, periods.weight @ periods.at_risk

    @property
    def size(self) -> int:
        return super().size if self.sample is self else int(self.design.periods.at_risk.sum())

    @property
    def work(self) -> int:
        return 200_000 + self._work_per_cell * self._cells(5 * int(self.design.periods.at_risk.sum()))

    @property
    def check_work(self) -> int:
        return budgets.TIMED_CHECK_WORK if self.compiled() else super().check_work

    @property
    def for_effects(self) -> Self:
        design = (self.sampled(budgets.FIGURE_PERIODS) or self).design
        return type(self)(replace(design.untested, outcome=np.zeros(design.n_people)))

    def burden(self, vector: np.ndarray) -> float:
        return -(self.compiled() or self.evidence)(vector)[0]  # as nobody falls ill

    def compiled(self) -> Objective | None:
        return self._compiled if self.closed_form else None

    @cached_property
    def _compiled(self) -> Objective | None:
        from pals_pyro._likelihood.kernels.compiled_periods import compiled_periods  # Numba is slow to import

        return compiled_periods(self.design)

    def infection_risks(self, vector: np.ndarray) -> np.ndarray:
        """From entry to exit, given when the others fell ill."""
        return self._to_exit.risks_ahead(vector, None)

    def noise(self, expected: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Callable[..., Any]]:
        return expected, lambda count: rng.poisson(expected[:, None], (len(expected), count))

    def blocks(self, vector: np.ndarray) -> Iterable[Block]:
        """The four steps in every row, with any states that last at their posterior."""
        return Rates(self.design, vector)

    def spared(self, vector: np.ndarray, past: Past | None) -> Iterator[Spared]:
        """The same, for a design with no outcomes. Without a `past`, states that last are at their prior."""
        for block in Rates(self.design, vector):
            with np.errstate(divide="ignore"):
                log_chance = block.spells.by_person(np.log1p(-block.risk()))
            yield Spared(block, log_chance)

    def risks_ahead(self, vector: np.ndarray, past: Past | None) -> np.ndarray:
        """Each person's chance of an onset in any of their periods, if nobody else falls ill in them."""
        return 0.0 - np.expm1(np.concatenate([each.log_chance for each in self.spared(vector, past)]))

    def scenarios(
        self, vectors: np.ndarray, pasts: list[Past], outbreaks: int, rng: np.random.Generator
    ) -> tuple[int, Iterator[Rates]]:
        """How many draws of the weights, and of any states that last, to simulate outbreaks from; and those."""
        return len(vectors), (Rates(self.design, vector) for vector in vectors)

    def sampled(self, least: int) -> Self | None:
        """A weighted sample with so many periods in each stratum, if that is much smaller than the whole.

        Cases, their contacts and everyone else are sampled apart, so that a small outbreak is not lost.
        """
        design, periods, network = self.design, self.design.periods, self.design.network
        if periods.at_risk.sum() <= 5 * least or periods.weight.max() > 1:
            return None
        near = network.sum_by_person(1.0 * (periods.onset < periods.last[network.person])) > 0
        stratum = np.where(design.outcome == 1, 2, near)
        people, at_risk = np.bincount(stratum)[stratum], np.bincount(stratum, periods.at_risk)[stratum]
        share = np.minimum(np.maximum(least / np.maximum(at_risk, 1), budgets.STRATUM_PEOPLE / people), 1)
        if share.mean() > 0.9:
            return None
        chosen = np.flatnonzero(np.random.default_rng(0).random(design.n_people) < share)
        weighted = replace(design, periods=replace(periods, weight=periods.weight / share))
        return type(self)(weighted.take(chosen).for_training())

    @cached_property
    def _sample(self) -> Self | None:
        return self.sampled(budgets.STRATUM_PERIODS)

    @cached_property
    def _to_exit(self) -> Self:
        periods = self.design.periods
        return type(self)(
            replace(self.design.without_outcomes(), periods=replace(periods, last=periods.exit))
        )

    def _information_root(self, vector: np.ndarray, most: int | None, chunk: int) -> Iterator[list[Columns]]:
        return (
            [plain(slice(None), root)] for root in information_roots(self.design, vector, most is not None)
        )
