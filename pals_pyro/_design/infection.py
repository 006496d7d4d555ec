"""A line list in which each person has a hidden time of infection, or none, as the engines read it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammainc

from pals_pyro._data.times.events import NEVER
from pals_pyro._design.path_cells import keys_of
from pals_pyro._design.paths import PathDesign, Rates
from pals_pyro._design.profile import Profile

_SPENT = 0.01  # of the profile's peak; below it a person has stopped spreading
_INFECTIOUS = 0.2  # of that peak; from here up a person counts as infectious
_CERTAIN = 50.0  # a hazard
_EARLY = 1e-6  # the least chance that a case is reported by now


class LineList(NamedTuple):
    """What infection adds to the cells. Times are periods."""

    at_risk: np.ndarray  # (C,), after entry and until exit
    arriving: np.ndarray  # (C,), in the incubation before an entry, where someone may be infected already
    onset: np.ndarray  # (N,), or NEVER
    outcome: np.ndarray  # (N,), NaN if unknown. Someone who has an onset all the same is only a source.
    until: np.ndarray  # (N,), the last period whose onsets are known
    recorded: int  # when the list was drawn up
    contact_kind: np.ndarray  # of each sort of pool, as a position in `contact_kinds`, or −1
    contact_kinds: list[str]


@dataclass(frozen=True, eq=False)
class InfectionDesign(PathDesign):
    """A path is 0 until the period of infection, and 1 from the next cell on. The first of `given` is the share ill."""

    line_list: LineList
    profile: Profile
    incubation: tuple[int, int]
    delay: (
        tuple[float, float] | None
    )  # the mean and standard deviation of the periods from an onset to its report

    spreading = "being infectious"

    @cached_property
    def is_source(self) -> np.ndarray:
        """Those who fell ill outside their follow-up. Their infection is taken as given. Shape (N,)."""
        return (self.line_list.onset < NEVER) & np.isnan(self.line_list.outcome)

    @cached_property
    def is_case(self) -> np.ndarray:
        return self.is_source | (self.line_list.outcome == 1)

    @cached_property
    def is_seen(self) -> np.ndarray:
        """Those who fell ill or tested positive."""
        positive = self.cells.person[self.results.cell[self.results.positive]]
        return self.is_case | (np.bincount(positive, minlength=self.n_people) > 0)

    @cached_property
    def outside(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log hazards from outside, as `matrix @ vector + offset`, and which of them each cell has.

        They are α by period; exp(u0), shared among the periods of arriving; 0; and those of a source, which make every
        period of their incubation as likely as the next.
        """
        (low, high), (person, period, *_) = self.incubation, self.cells
        pick, n_periods = self.packing.split(np.eye(self.packing.size)), len(self.trend)
        left = np.where(self.is_source[person], self.line_list.onset[person] - low - period + 1, 0)
        fixed = np.log([_CERTAIN, *-np.log1p(-1 / np.arange(2, high - low + 2))])
        offset = np.concatenate([np.zeros(n_periods), np.full(high + 1, -np.log(high + 1)), [-np.inf], fixed])
        matrix = np.zeros((len(offset), self.packing.size))
        matrix[:n_periods] = self.trend @ pick.trend.T + pick.w0
        matrix[n_periods : n_periods + high + 1] = pick.u0
        at = np.select(
            [self.line_list.at_risk, self.line_list.arriving],
            [period, n_periods + period % (high + 1)],
            n_periods + high + 1 + left * ((left > 0) & (left <= len(fixed))),
        )
        return matrix, offset, at

    def onset_chance(self, counts: np.ndarray) -> np.ndarray:
        """If someone infected in each cell falls ill, the mean of `counts` in the cell of their onset. Shape (C,)."""
        keys, (low, high), total = keys_of(*self.cells[:2]), self.incubation, np.append(0, counts.cumsum())
        within = total[np.searchsorted(keys, keys + high, "right")] - total[np.searchsorted(keys, keys + low)]
        return within.clip(0, high - low + 1) / (high - low + 1)

    @cached_property
    def on_record(self) -> np.ndarray:
        """If someone infected in each cell falls ill, the chance of the list showing their onset. Shape (C,).

        For a case with a known onset it is that of this very onset. Their path's evidence is this times the share who
        fall ill. That of anyone else's path is 1 less that product.
        """
        (person, period, *_), known = self.cells, self.line_list
        watched = (
            (known.at_risk | known.arriving)
            & (period <= known.until[person])
            & ~np.isnan(known.outcome[person])
        )
        reported = np.ones(len(person))
        if self.delay is not None:
            mean, sd = self.delay
            reported = gammainc((mean / sd) ** 2, np.maximum(known.recorded - period + 0.5, 0) * mean / sd**2)
        onset = known.onset[person]
        return self.onset_chance(watched * ((onset == NEVER) | (period == onset)) * reported.clip(_EARLY))

    def profile_of(self, vector: np.ndarray) -> np.ndarray:
        """The profile's parameters, if it is learnt."""
        stop = self.packing.at.rule.stop
        return vector[..., stop - self.profile.n_parameters : stop]

    def levels(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g by the periods since infection, from 0 for as long as it lasts, and its slopes by the learnt parameters."""
        g, slopes = self.profile.values(self.profile_of(vector))
        reach = len(g) - (g[::-1] >= _SPENT).argmax()
        return np.concatenate([[0.0], g[:reach]]), g[:reach, None] * slopes[:reach]

    def infectious(self, vector: np.ndarray) -> np.ndarray:
        """Whether a person counts as infectious, by the periods since their infection."""
        g = self.levels(vector)[0]
        return g >= _INFECTIOUS * g.max()

    def rates(self, vector: np.ndarray) -> Rates:
        rates, (matrix, offset, _) = super().rates(vector), self.outside
        return rates._replace(
            susceptibility=np.where(self.is_source, 1.0, rates.susceptibility),
            outside=np.exp(matrix @ vector + offset),
            infectivity=np.exp(self.spreader_features.dot(self.packing.split(vector).u)),
        )

    @property
    def outside_at(self) -> np.ndarray:
        return self.outside[2]

    def seen_until(self, period: Any) -> Self:
        """Without the later results and onsets. Each person may have a `period` of their own."""
        known, until = self.line_list, np.minimum(self.line_list.until, period)
        later = (known.onset > until) & (known.onset < NEVER)
        undated = (
            (known.outcome == 1) & (known.onset == NEVER) & (until < np.minimum(known.until, known.recorded))
        )
        outcome = np.select([undated, later], [np.nan, 0 * known.outcome], known.outcome)
        known = known._replace(onset=np.where(later, NEVER, known.onset), outcome=outcome, until=until)
        return replace(super().seen_until(until[self.cells.person[self.results.cell]]), line_list=known)

    def require_whole(self, n_people: int) -> None:
        super().require_whole(n_people)
        if list(map(len, self.line_list[:5])) != [len(self.gap)] * 2 + [n_people] * 3:
            raise ValueError("its onsets don't match their people")
