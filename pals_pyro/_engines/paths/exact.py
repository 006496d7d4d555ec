"""The referee: forward and backward passes over each small group's joint states, with the Pyro model's own chances."""

from collections.abc import Iterator

import numpy as np
import torch

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.groups import connected_groups
from pals_pyro._design.paths import PathDesign
from pals_pyro._engines.pyro_scope import pyro_scope
from pals_pyro._errors import PalsError
from pals_pyro._likelihood.base import LatentStates
from pals_pyro._likelihood.paths import Paths
from pals_pyro.model import PathInputs, carriage_model
from pals_pyro.model._path_inputs import chances_given, joint_states


def infer(layout: Paths, vector: np.ndarray, *, seed: int) -> LatentStates:
    design, person = layout.design, layout.design.cells.person
    taker, giver, _ = design.pairs()
    group = connected_groups(person[taker], person[giver], design.n_people)
    slot, size = joint_states(group)
    if size > budgets.MOST_JOINT_PATHS or len(person) * 2**size > budgets.MOST_TABLE_CELLS:
        raise PalsError(
            f"With states='carriage' the exact pass takes small studies of groups of up to {budgets.MOST_JOINT_PATHS}. "
            f"These contacts join up to {size:,} people, over {len(person):,} periods in all. Use method='gibbs'."
        )
    with pyro_scope(seed):
        z = torch.tensor(np.arange(2**size)[:, None] >> slot[person] & 1).double()
        chance, sites = chances_given(carriage_model, PathInputs(design, vector), z)
        positive = sites["results"]["fn"].mean[[0, -1]].numpy().T
    evidence = np.ones((len(person), 2))
    np.multiply.at(
        evidence, design.results.cell, np.where(design.results.positive[:, None], positive, 1 - positive)
    )

    phi, (ever, caught), log_evidence = np.zeros((len(person), 2)), np.zeros((2, design.n_people)), 0.0
    for each in np.unique(group[person]):
        members, cells = np.flatnonzero(group == each), np.flatnonzero(group[person] == each)
        joint = _Group(design, cells, slot[person], len(members), chance.numpy(), evidence)
        filtered, total, (ever[members], caught[members]) = joint.forward()
        joint.backward(filtered, phi)
        log_evidence += total
    return LatentStates(phi, caught, log_evidence, spreader=ever)


class _Group:
    """A joint state is everyone's latest state, as the bits of one number."""

    def __init__(
        self,
        design: PathDesign,
        cells: np.ndarray,
        slot: np.ndarray,
        size: int,
        chance: np.ndarray,
        evidence: np.ndarray,
    ) -> None:
        self._design, self._slot, self._chance, self._evidence = design, slot, chance[: 2**size], evidence
        self._bits, period = np.arange(2**size) >> np.arange(size)[:, None] & 1, design.cells.period[cells]
        self._steps = [cells[period == number] for number in np.unique(period)]

    def _moves(self, order: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each period's cells, and p(joint state, results | joint state before)."""
        for cells in self._steps[::order]:
            chance, evidence = 1.0 * self._bits, np.ones((len(self._bits), 2))
            chance[self._slot[cells]] = self._chance[:, cells].T
            evidence[self._slot[cells]] = self._evidence[cells]
            moves = np.ones((chance.shape[1], 1))
            for p, (if_not, if_so) in zip(chance[..., None], evidence, strict=True):
                moves = np.hstack([moves * (1 - p) * if_not, moves * p * if_so])
            yield cells, moves

    def forward(self) -> tuple[list[np.ndarray], float, np.ndarray]:
        """The filter before each period, the log evidence, and the chances of ever carrying and of catching it."""
        bits, filtered, total = self._bits, [1.0 * (self._bits.sum(axis=0) == 0)], 0.0
        never_carried = never_caught = np.tile(filtered[0], (len(bits), 1))
        for cells, moves in self._moves(1):
            scale, at_risk = (filtered[-1] @ moves).sum(), np.zeros((len(bits), 1))
            at_risk[self._slot[cells], 0] = self._design.after_present[cells]
            never_carried = never_carried @ moves * (1 - bits) / scale
            never_caught = (
                never_caught @ moves - at_risk * ((never_caught * (1 - bits)) @ moves) * bits
            ) / scale
            filtered.append(filtered[-1] @ moves / scale)
            total += np.log(scale)
        return filtered, total, 1 - np.array([never_carried, never_caught]).sum(axis=2)

    def backward(self, filtered: list[np.ndarray], phi: np.ndarray) -> None:
        """Write the group's rows of `phi`."""
        later = np.ones(len(filtered[0]))
        for (cells, moves), before in zip(self._moves(-1), filtered[-2::-1], strict=True):
            pairs, bits = before[:, None] * moves * later, self._bits[self._slot[cells]]
            pairs /= pairs.sum()
            at_risk = self._design.after_present[cells]
            phi[cells, 0] = bits @ pairs.sum(axis=0)
            phi[cells[at_risk] - 1, 1] = ((1 - bits) @ pairs * bits).sum(1)[at_risk]
            later = moves @ later
            later /= later.sum()
