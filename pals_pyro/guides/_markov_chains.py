"""Mean field between people, and a Markov chain within each; and the exact ELBO of any such guide."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import torch
from pyro.distributions import Bernoulli, constraints
from torch import Tensor

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.groups import connected_groups
from pals_pyro._errors import PalsError
from pals_pyro.model._path_inputs import PathInputs, chances_given, design_of, joint_states

Program = Callable[[PathInputs], Any]
_TINY = 1e-300


def markov_chains(inputs: PathInputs) -> None:
    """The guide for `carriage_model`: q(z) = Π_i Π_t q(z_it | z_i,t−1), so each person reads only their own past.

    Its Pyro parameter `chains`, of shape (C, 2), is the chance of carrying in each cell after not carrying, and after
    carrying.
    """
    chains = pyro.param(
        "chains",
        lambda: inputs.nobody.new_tensor([0.05, 0.8]).repeat(inputs.n_cells, 1),
        constraints.unit_interval,
    )
    carrying = inputs.nobody
    for period in inputs.periods:
        before, (rises, lasts) = carrying[..., period.people], chains[period.cells].unbind(-1)
        z = pyro.sample(period.site, Bernoulli(torch.where(before == 1, lasts, rises)).to_event(1))
        carrying = period.updated(carrying, z)


class ChainELBO:
    """The ELBO of a guide with one Markov chain for each person, with no sampling. Give it to `SVI` as the loss.

    Each term of the model reads the states of one group of contacts in one period. This runs the model on all their
    joint states, once, and weighs the terms by q. So it is for small studies, and for fixed weights.
    """

    _programs: tuple[Any, ...] = ()

    def __call__(self, model: Program, guide: Program, inputs: PathInputs) -> Tensor:
        """Minus the ELBO."""
        if self._programs != (model, guide, inputs):
            _require_chains(guide, inputs)
            self._tabulate(model, inputs)
            self._programs = model, guide, inputs
        chains = chains_of(guide, inputs)
        q = torch.stack([1 - chains, chains], -1)  # (C, before, now)
        latest, before = torch.stack([1 - inputs.nobody, inputs.nobody], -1), []
        for period in inputs.periods:
            before.append(latest[period.people])
            latest = latest.index_copy(0, period.people, (before[-1][..., None] * q[period.cells]).sum(1))
        pairs = inputs.by_cell([each.T for each in before]).T[..., None] * q  # q(z before, z now)
        now = pairs.sum(1)
        slots = now.new_full((*self._shape, 2), 0.5).index_put(self._slot, now)  # a spare one is a fair coin
        joint = now.new_ones(len(slots), 1)
        for slot in slots.unbind(1):
            joint = (slot[..., None] * joint[:, None]).flatten(1)
        moves = torch.bmm(joint[self._group_before, None], self._moves).view_as(q)
        entropy = -(pairs * q.clamp(min=_TINY).log()).sum()
        return -((q * moves).sum() + (now[inputs.tested] * self._results).sum() + entropy)

    def _tabulate(self, model: Program, inputs: PathInputs) -> None:
        design = design_of(inputs)
        group = connected_groups(*design.pairs()[:2], inputs.n_cells)
        slot, size = joint_states(group)
        if inputs.n_cells * 2.0 ** min(size, 64) > budgets.MOST_TABLE_CELLS:
            raise PalsError(
                f"With states='carriage' the ELBO sums over each group's joint states, and {inputs.n_cells:,} periods "
                f"in groups of up to {size:,} people are too many. Use method='cavi', which has the same q."
            )
        self._slot, self._shape = (torch.tensor(group).long(), torch.tensor(slot)), (group.max() + 1, size)
        is_first = torch.tensor(np.isinf(design.gap))
        self._group_before = self._slot[0].roll(1)
        z = (torch.arange(2**size)[:, None] >> self._slot[1] & 1).double()
        with torch.no_grad():
            chance, sites = chances_given(model, inputs, z)
            log_p = Bernoulli(chance.T[..., None]).log_prob(z.new_tensor([0.0, 1.0]))  # (C, joint state, now)
            was = (z.roll(1, -1) * ~is_first).T[..., None]
            self._moves = torch.cat([(1 - was) * log_p, was * log_p], -1)
            self._results = sites["results"]["fn"].base_dist.log_prob(inputs.results)[[0, -1]].T


def chains_of(guide: Program, inputs: PathInputs) -> Tensor:
    """The guide's chance of carrying in each cell, after each state. Shape (C, 2)."""
    return chances_given(guide, inputs, inputs.nobody.new_tensor([[0.0], [1.0]]).expand(2, inputs.n_cells))[
        0
    ].T


def _require_chains(guide: Program, inputs: PathInputs) -> None:
    design = design_of(inputs)
    z = np.random.default_rng(0).integers(0, 2, (8, inputs.n_cells))
    before = np.roll(z, 1, -1) * np.isfinite(design.gap)
    try:
        chains = chains_of(guide, inputs)
    except KeyError as site:
        raise PalsError(
            f"The guide lacks the site {site}. Sample each `period.site`, as `markov_chains` does."
        ) from None
    if not chances_given(guide, inputs, torch.tensor(z).double())[0].allclose(
        chains[torch.arange(len(chains)), before]
    ):
        raise PalsError(
            "In this guide a state depends on more than the same person's state before it, so ChainELBO would be "
            "wrong. Use Pyro's Trace_ELBO in a loop of your own."
        )
