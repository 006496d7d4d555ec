"""Data with hidden paths, as the Pyro programs read them. Every contact is written out, in code of their own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from pals_pyro._design.paths import PathDesign


class Period(NamedTuple):
    """The people who have a cell in one period, and their contacts in the period before."""

    number: int
    cells: Tensor
    people: Tensor
    was_present: Tensor
    gap: Tensor  # the periods since each one's cell before, or 0 if they have none
    taker: Tensor  # for each contact, a position in `people`
    giver: Tensor  # the other person
    pool: Tensor

    @property
    def site(self) -> str:
        return f"z_{self.number}"

    def updated(self, carrying: Tensor, z: Tensor) -> Tensor:
        """Everyone's latest state, once these people's are `z`."""
        return carrying.expand(*z.shape[:-1], -1).index_copy(-1, self.people, z)


class PathInputs:
    """The argument of `carriage_model` and its guides. `PALS.to_pyro` makes it.

    A cell is one person in one period: each in which they were present or tested, and the one after each stay. The C
    cells are in order of person and then of time.

    Attributes
    ----------
    periods : list
        In order. Each has its `site`, its `cells` and their `people`, who `was_present` in the period before, and
        `updated(carrying, z)`, which puts their new states among everyone's.
    n_cells : int
    nobody : torch.Tensor, shape (N,)
        Everyone's state before the first period.
    entry, susceptibility : torch.Tensor, shape (N,)
        σ(u0 + u·x) and exp(w·x).
    lasts : torch.Tensor
        The chance that carriage lasts another period.
    tested, results, sensitivity, false_positive : torch.Tensor
        For each test: its cell, its result, and its chance of being positive with and without carriage.
    """

    def __init__(self, design: PathDesign, vector: np.ndarray) -> None:
        tensor, (person, period, *_), (tested, kind, positive) = torch.tensor, design.cells, design.results
        self._design, self.n_cells, self.nobody = design, len(person), tensor(np.zeros(design.n_people))
        weights, pools, chances = design.packing.split(tensor(vector)), design.pools, tensor(design.given)
        chances = chances.masked_scatter(chances.isnan(), weights.path).sigmoid()
        self.entry = (weights.u0 + tensor(design.spreader_features.dense) @ weights.u).sigmoid()
        self.susceptibility = (tensor(design.features.dense) @ weights.w).exp()
        self._outside = (weights.w0 + tensor(design.trend) @ weights.trend).exp()
        self._beta = (weights.w_e + tensor(pools.features) @ weights.v + tensor(pools.log_dose)).exp()[
            pools.sort
        ]
        self.lasts, self.sensitivity = chances[0], chances[1:][kind]
        self.tested, self.results = tensor(tested), tensor(positive).double()
        self.false_positive = tensor(design.false_positive[kind])

        (taker, giver, pool), gap = design.pairs(), np.nan_to_num(design.gap, posinf=0)
        numbers = np.unique(period)
        self.periods = []
        for number, cells, met in zip(
            numbers, _by(period, numbers), _by(period[taker] + 1, numbers), strict=True
        ):
            own = cells, person[cells], design.after_present[cells], gap[cells]
            contacts = np.searchsorted(cells, taker[met] + 1), person[giver[met]], pool[met].astype(np.int64)
            self.periods.append(Period(int(number), *map(tensor, (*own, *contacts))))
        self._order = torch.cat([each.cells for each in self.periods]).argsort()

    def kept(self, period: Period) -> Tensor:
        """The chance that each person's state has lasted through their time away."""
        return (period.gap > 0) * self.lasts**period.gap

    def outside(self, period: Period) -> Tensor:
        """α in the period before."""
        return self._outside[min(max(period.number - 1, 0), len(self._outside) - 1)]

    def from_carriers(self, period: Period, carrying: Tensor) -> Tensor:
        """Σ_j β_ij · z_j in the period before, for each of its people."""
        terms = self._beta[period.pool] * carrying[..., period.giver]
        return torch.zeros_like(carrying[..., period.people]).index_add(-1, period.taker, terms)

    def by_cell(self, by_period: list[Tensor]) -> Tensor:
        """From a value for each period's people to one for each cell."""
        shape = torch.broadcast_shapes(*(each.shape[:-1] for each in by_period))
        return torch.cat([each.expand(*shape, -1) for each in by_period], -1)[..., self._order]


def design_of(inputs: PathInputs) -> PathDesign:
    return inputs._design  # noqa: SLF001


def chances_given(program: Callable[[Any], Any], inputs: PathInputs, z: Tensor) -> tuple[Tensor, Any]:
    """The chance that `program` gives each cell's state of being 1, when the states are z (..., C); and its sites."""
    states = {period.site: z[..., period.cells] for period in inputs.periods}
    sites: Any = poutine.trace(poutine.condition(program, states)).get_trace(inputs).nodes
    return inputs.by_cell([sites[name]["fn"].mean for name in states]).expand_as(z), sites


def joint_states(group: np.ndarray) -> tuple[np.ndarray, int]:
    """Each member's position in their group, and the size of the largest. State b gives them that bit of b."""
    order = np.argsort(group, kind="stable")
    position = np.empty(len(group), np.int64)
    position[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return position, int(position.max()) + 1


def _by(values: np.ndarray, numbers: np.ndarray) -> list[np.ndarray]:
    """The positions of the `values` that equal each of `numbers`."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.searchsorted(values[order], numbers[1:]))
