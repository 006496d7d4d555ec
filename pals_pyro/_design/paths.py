"""A data set in which each person has a hidden path, as the engines read it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.packing import PathPacking
from pals_pyro._design.spells import require_room


class Cells(NamedTuple):
    """The C periods in which someone has a state, in order of person and time.

    They are the periods in which a person was present, the one after each stay, and any other in which they were
    tested. So what is caught in a period always shows in the next cell, and time away costs nothing.
    """

    person: np.ndarray
    period: np.ndarray
    present: np.ndarray  # whether they could catch it and pass it on
    place: np.ndarray  # the position in `places` of one group that they were in, or −1


class Pools(NamedTuple):
    """Contacts, as P totals. In one period, the carriers who give to a pool add to the hazard of all who take from it.

    A group or a place is one pool, to which each member both gives and takes. Listed contacts fill a pool that has a
    single taker. Nobody infects themselves, since only those who don't carry are at risk.
    """

    gives: sparse.csr_array  # (C, P)
    takes: sparse.csr_array  # (C, P)
    sort: np.ndarray  # (P,), its row of the next two
    features: np.ndarray  # standardised
    log_dose: np.ndarray

    @property
    def n_pairs(self) -> np.ndarray:
        """How many contacts each pool stands for, counting each direction."""
        return self.gives.sum(axis=0) * self.takes.sum(axis=0) - self.gives.multiply(self.takes).sum(axis=0)


class Results(NamedTuple):
    """The tests, in order of cell. With onsets, each period until one is a test too, of the last kind."""

    cell: np.ndarray
    kind: np.ndarray
    positive: np.ndarray

    def take(self, rows: np.ndarray) -> Results:
        return Results(*(each[rows] for each in self))


class Rates(NamedTuple):
    """The model's chances and hazards, at some weights."""

    entry: np.ndarray  # (N,), for carriage σ(u0 + u·x)
    susceptibility: np.ndarray  # (N,), exp(w·x)
    outside: np.ndarray  # α, at `outside_at`
    transmission: np.ndarray  # (P,), β
    stays: float  # the chance that carriage lasts another period
    infectivity: np.ndarray  # (N,), for infection exp(u·x)
    sensitivity: np.ndarray  # by kind


@dataclass(frozen=True, eq=False)
class PathDesign:
    features: Matrix  # (N, D), for susceptibility
    spreader_features: Matrix  # (N, K), for carrying on entry, or for infectivity
    cells: Cells
    pools: Pools
    results: Results
    trend: np.ndarray  # (periods + 1, B)
    origin: float  # the time at which period 0 ends
    places: list[str]
    kinds: list[str]  # of test
    packing: PathPacking
    # As log odds: that carriage lasts another period, and each kind's sensitivity. NaN for those that are learnt.
    given: np.ndarray
    false_positive: np.ndarray  # by kind

    shared = True  # all of a person's contacts meet the same path
    spreading = "carrying"  # what the timeline gives the chance of

    @property
    def n_people(self) -> int:
        return self.features.shape[0]

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each person's cells begin, and then where all end. Shape (N + 1,)."""
        return np.searchsorted(self.cells.person, np.arange(self.n_people + 1))

    @cached_property
    def followed(self) -> np.ndarray:
        """Which people have a cell. Shape (N,)."""
        return np.diff(self.starts) > 0

    @cached_property
    def after_present(self) -> np.ndarray:
        """Which cells follow a period in which the person was present. Shape (C,)."""
        return np.roll(self.cells.present, 1)  # nobody is present in their last cell

    @cached_property
    def gap(self) -> np.ndarray:
        """The periods since the cell before, or inf for a person's first. Shape (C,)."""
        is_first = np.diff(self.cells.person, prepend=-1) > 0
        return np.where(is_first, np.inf, np.diff(self.cells.period, prepend=0))

    @cached_property
    def tests(self) -> Results:
        """`results`, without those that stand for onsets."""
        return self.results.take(self.results.kind < len(self.kinds))

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every contact in every period: the cell that takes, the cell that gives, and their pool."""
        gives, takes = self.pools.gives.T.tocsr(), self.pools.takes.tocoo()
        fix = "Use method='gibbs', which needs no pairs."
        require_room(
            np.diff(gives.indptr)[takes.col].sum(), "periods of contact", budgets.MOST_CONTACT_PERIODS, fix
        )
        take, giver = gives[takes.col].nonzero()
        other = takes.row[take] != giver
        return takes.row[take][other], giver[other], takes.col[take][other]

    def chances(self, vectors: np.ndarray) -> np.ndarray:
        """`given` as probabilities, filled in from one vector or a stack of them."""
        log_odds = np.tile(self.given, (*vectors.shape[:-1], 1))
        log_odds[..., np.isnan(self.given)] = self.packing.split(vectors).path
        return expit(log_odds)

    def rates(self, vector: np.ndarray) -> Rates:
        weights, pools, chances = self.packing.split(vector), self.pools, self.chances(vector)
        return Rates(
            expit(weights.u0 + self.spreader_features.dot(weights.u)),
            np.exp(self.features.dot(weights.w)),
            np.exp(weights.w0 + self.trend @ weights.trend),
            np.exp(weights.w_e + pools.features @ weights.v + pools.log_dose)[pools.sort],
            chances[0],
            np.ones(self.n_people),
            chances[1:],
        )

    @property
    def outside_at(self) -> np.ndarray:
        return self.cells.period * self.cells.present

    def hazards(self, rates: Rates, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From outside, and from cells that spread at these `levels`, for someone who doesn't. Each has shape (C,)."""
        person, _, present, _ = self.cells
        own, shed = rates.susceptibility[person] * present, rates.infectivity[person] * levels
        from_pools = self.pools.takes @ (rates.transmission * (shed @ self.pools.gives))
        return own * rates.outside[self.outside_at], own * from_pools

    def seen_until(self, period: Any) -> Self:
        """The same cells, without the results of later periods."""
        seen = self.cells.period[self.results.cell] <= period
        return replace(self, results=self.results.take(seen))

    def require_whole(self, n_people: int) -> None:
        """The compiled steps check no index, so a saved design must be checked before they read it."""
        person, _, present, _ = self.cells
        gives, takes, sort, features, _ = self.pools
        cell, kind, _ = self.results
        limits = (
            (person, n_people),
            (self.outside_at, len(self.rates(np.zeros(self.packing.size)).outside)),
            (sort, len(features)),
            (cell, len(person)),
        )
        is_whole = (
            all(
                ((values >= 0) & (values < limit)).all()
                for values, limit in (*limits, (kind, len(self.false_positive)))
            )
            and gives.shape == takes.shape == (len(person), len(sort))
            and self.n_people == self.spreader_features.shape[0] == n_people
            and len(cell) == len(kind) == len(self.results.positive)
            and (np.diff(person) >= 0).all()
            and (self.gap[self.after_present] == 1).all()
            and present[takes.tocoo().row].all()
            and (takes.data == 1).all()
        )
        if not is_whole:
            raise ValueError("its paths don't match their people")

    def for_training(self) -> Self:
        return self
