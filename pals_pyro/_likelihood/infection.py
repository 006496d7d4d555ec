"""The layout in which each person is infected once or never, and only a share fall ill."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pals_pyro._design.infection import InfectionDesign
from pals_pyro._likelihood.base import SHARES
from pals_pyro._likelihood.paths import Paths, Sampler, whole

if TYPE_CHECKING:
    from pals_pyro._likelihood.kernels.infection import Clues
    from pals_pyro._likelihood.kernels.paths import Arrays

_LEAST_VISITS = 0.06  # the chance that a quick sweep draws someone who is far from any infection
_SPARE_LAGS = 2  # that a tally covers past the profile, which the next weights may stretch


class Infection(Paths):
    design: InfectionDesign
    infers: ClassVar = Paths.infers | dict.fromkeys(("exact", "enumeration"), "paths.enumeration")
    refusals: ClassVar = {
        "svi": "With states='infection' there is no guide for SVI. Use method='gibbs' or method='cavi'.",
    }
    spacing: ClassVar = 3

    def sampler(self) -> Sampler:
        return _Sampler(self)

    def spreading(self, chains: np.ndarray, vector: np.ndarray) -> np.ndarray:
        from pals_pyro._chains import since_rising  # Numba is slow to import

        design = self.design
        return since_rising(chains, design.starts, design.cells.period, 1.0 * design.infectious(vector))

    def onset_risk(self, draws: Iterable[tuple[np.ndarray, Sampler]], ahead: np.ndarray) -> np.ndarray:
        """For those who are no case yet, the chance of an onset to come. `ahead` is its `onset_chance`. Shape (N,)."""
        design, risks = self.design, []
        for vector, paths in draws:
            share = design.chances(vector)[0]
            chances = (
                self.caught(paths.chains) * share * ahead / np.maximum(1 - share * design.on_record, 1e-300)
            )
            risks.append(np.bincount(design.cells.person, chances, design.n_people))
        return np.mean(risks, axis=0)

    @cached_property
    def arrays(self) -> Arrays:
        matrix, offset, _ = self.design.outside
        arrays = self._arrays(matrix, offset, spreading=True)
        average = np.uint32(len(offset))  # the row whose rate is 1
        return arrays._replace(
            susceptibility_at=np.where(self.design.is_source, average, arrays.susceptibility_at)
        )

    @cached_property
    def clues(self) -> Clues:
        from pals_pyro._likelihood.kernels.infection import Clues

        design, (person, period, *_), (gives, takes, *_) = self.design, self.design.cells, self.design.pools
        position = np.arange(len(person)) - design.starts[person]
        first = np.flatnonzero((np.diff(design.outside_at, prepend=-2) != 1) | (position == 0))
        learnt = design.line_list.at_risk | design.line_list.arriving
        first = np.union1d(first, np.flatnonzero(np.diff(learnt, prepend=False)))
        is_ill = design.line_list.outcome == 1
        spans = np.column_stack([design.starts[:-1], design.starts[1:]])
        cells = np.flatnonzero(is_ill[person] & (design.on_record > 0))
        ill = np.flatnonzero(is_ill)
        spans[ill, 0] = cells[np.searchsorted(person[cells], ill)]
        spans[ill, 1] = cells[np.searchsorted(person[cells], ill, "right") - 1] + 1
        return Clues(
            whole(person),
            period.astype(np.int64),
            np.repeat(position, np.diff(gives.indptr)).astype(np.int32),
            whole(takes.tocsc().indices),
            design.on_record,
            is_ill,
            design.is_seen,
            spans,
            len(design.outside[1]),
            np.column_stack(
                [person[first], first, np.append(first[1:], len(person)), design.outside_at[first]]
            )[learnt[first]],
        )


class _Sampler(Sampler):
    def __init__(self, layout: Infection) -> None:
        from pals_pyro._likelihood.kernels import infection

        self._kernels, self._design, self._data = infection, layout.design, (layout.arrays, layout.clues)
        n_cells, n_pools = layout.design.pools.gives.shape
        self.chains, self._caught = np.tile([0.0, 1.0], (n_cells, 1)), layout.design.starts[1:].copy()
        self._work = np.zeros(n_pools), np.zeros((n_pools, 2)), layout.clues.takers.copy()
        self._lags = 0  # that the tally of these paths covers

    @property
    def states(self) -> np.ndarray:
        return np.arange(len(self.chains)) > self._caught[self._design.cells.person]

    def levels(self, vector: np.ndarray) -> np.ndarray:
        design, (person, period, *_) = self._design, self._design.cells
        g, cells = np.append(design.levels(vector)[0], 0.0), np.flatnonzero(self.states)
        levels = np.zeros(len(person))
        levels[cells] = g[np.minimum(period[cells] - period[self._caught[person[cells]]], len(g) - 1)]
        return levels

    def sweep(self, vector: np.ndarray, rng: np.random.Generator, *, quick: bool = False) -> None:
        g, uniforms = self._design.levels(vector)[0], rng.random((len(self._caught), 3))
        least, self._lags = _LEAST_VISITS if quick else 1.0, 0
        self._kernels.sweep(*self._data, vector, g, uniforms, least, self._caught, self.chains, self._work)

    def log_joint(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        g, slopes = self._design.levels(vector)
        total, gradient, by_g = self._kernels.log_joint(*self._data, vector, *self._tallied(g))
        self._design.profile_of(gradient)[:] += by_g[1 : len(g)] @ slopes
        return total, gradient

    def figures(self, vector: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
        """The shares are of those who fell ill, each of whom is given one route."""
        design, (g, caught, tallied) = self._design, self._tallied(self._design.levels(vector)[0])
        hazards = self._kernels.routes(self._data[0], vector, g, caught, tallied, 1.0 * design.is_case)
        ends = np.array(hazards)[:, self._data[1].is_ill].cumsum(axis=0)
        infected = self._caught < design.starts[1:]
        route = (ends < rng.random(ends.shape[1]) * ends[-1]).sum(axis=0)
        shares = dict(zip(SHARES, np.bincount(route, minlength=len(SHARES)) / len(route), strict=True))
        return shares | {
            "infections": infected.sum(),
            "undetected_infections": (infected & ~design.is_seen).sum(),
        }

    def _tallied(self, g: np.ndarray) -> tuple[Any, ...]:
        """g, as long as the tally reaches; the paths; and their tally."""
        if len(g) > self._lags:
            self._lags = len(g) + _SPARE_LAGS
            self._tally = self._kernels.tally(*self._data, self._lags, self._caught)
        return np.concatenate([g, np.zeros(self._lags - len(g))]), self._caught, self._tally
