"""CAVI for hidden paths: q has one Markov chain for each person. docs/derivations.md derives each step."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import entr, xlogy

from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.paths import PathDesign
from pals_pyro.cavi._infection import InfectionTerms
from pals_pyro.cavi._series import LEAST, series

_FURTHEST = 300.0  # a log likelihood ratio; past it, one of a cell's two states would round to 0


class PathTerms:
    """The data and the weights, and the terms of the log joint that follow from them alone."""

    def __init__(self, design: PathDesign, vector: np.ndarray) -> None:
        self.design, self.vector, rates, size = design, vector, design.rates(vector), len(design.gap)
        (taker, giver, pool), (cell, kind, positive) = design.pairs(), design.results
        added = rates.susceptibility[design.cells.person[taker]] * rates.transmission[pool]
        # Row j holds what cell j adds to the hazard of each other cell, if it carries.
        self.added = sparse.csr_array((added, (giver, taker)), (size, size))
        self.outside = design.hazards(rates, np.zeros(size))[0]
        self.nodes, self.node_weights = series(self.outside[design.cells.present].min(initial=1.0))

        entry, kept = rates.entry[design.cells.person], rates.stays**design.gap
        carries = np.column_stack([entry * (1 - kept), entry * (1 - kept) + kept])
        carries[design.after_present, 1] = rates.stays
        self.log_moves = np.log(np.stack([1 - carries, carries], axis=-1))  # (C, before, now)
        self.log_results = np.zeros((size, 2))
        chance = np.column_stack([design.false_positive[kind], rates.sensitivity[kind]])
        np.add.at(self.log_results, cell, xlogy(1, np.where(positive[:, None], chance, 1 - chance)))


@dataclass(frozen=True, eq=False, repr=False)
class PathState:
    """q(z) = Π_i q(path of i), at some weights. No step changes the state that it is given.

    A cell is one person in one period, as in `pals_pyro.model.PathInputs`.

    Attributes
    ----------
    chains : numpy.ndarray, shape (C, 2)
        The chance of carrying in each cell after not carrying, and after carrying. With silent infections, to carry
        is to have been infected before that cell.
    carrying : numpy.ndarray, shape (C,)
        q(z = 1).
    fixed
        The data and weights, in the form that the steps read. What is inside it is not public.
    """

    chains: np.ndarray
    fixed: PathTerms | InfectionTerms

    @cached_property
    def carrying(self) -> np.ndarray:
        from pals_pyro._chains import marginals  # Numba is slow to import

        return marginals(np.ascontiguousarray(self.chains, float), self.fixed.design.starts)

    def __repr__(self) -> str:
        return f"PathState({self.fixed.design.n_people:,} people, {len(self.chains):,} cells)"


def nobody_carries(design: PathDesign, vector: np.ndarray) -> PathState:
    """The starting point."""
    fixed = (
        InfectionTerms(design, vector) if isinstance(design, InfectionDesign) else PathTerms(design, vector)
    )
    return PathState(np.zeros((len(fixed.outside), 2)), fixed)


def update_paths(state: PathState, people: Iterable[int] | None = None) -> PathState:
    """Give each person in turn the best chain given the others', so that the ELBO can't fall.

    log q(path of i) = E log p(own moves) + log p(own results) + E log p(contacts' moves), up to a constant, with each E
    over everyone else's chain.

    Parameters
    ----------
    state : PathState
    people : iterable of int, optional
        Their positions in the data. By default everyone.
    """
    from pals_pyro._chains import chain_of, marginals  # Numba is slow to import

    fixed = state.fixed
    design = state.fixed.design
    people = range(design.n_people) if people is None else people
    if isinstance(fixed, InfectionTerms):
        return replace(state, chains=fixed.updated(state.chains, people))
    chains = state.chains.copy()
    carrying = state.carrying.copy()
    hazard, log_escapes = _expectations(fixed, carrying)
    next_moves = np.roll(
        _pairs(state)[:, 0], -1, axis=0
    )  # each cell's chances of escaping, and of catching it
    for i in people:
        own = slice(*design.starts[i : i + 2])
        contacts = fixed.added[own].tocoo()
        giver, taker, added = contacts.row, contacts.col, contacts.data
        # 1. What carrying does to the contacts' chances of escaping, and of catching it.
        without = log_escapes[taker] - _log_factors(fixed, carrying[own][giver], added)
        helps = (np.exp(without) * -np.expm1(-np.outer(added, fixed.nodes))) @ fixed.node_weights
        to_others = next_moves[taker, 1] * helps - next_moves[taker, 0] * added
        # 2. With the person's own moves and results, that makes a hidden Markov model. Its posterior is the new chain.
        log_potentials = _log_moves(fixed, hazard, log_escapes, own) + fixed.log_results[own, None]
        log_potentials[..., 1] += np.bincount(giver, to_others, len(log_potentials)).clip(
            -_FURTHEST, _FURTHEST
        )[:, None]
        chain = chains[own] = chain_of(np.exp(log_potentials))
        # 3. Tell the contacts.
        new = marginals(chain, np.array([0, len(chain)]))
        hazard[taker] += (new - carrying[own])[giver] * added
        log_escapes[taker] = without + _log_factors(fixed, new[giver], added)
        carrying[own], rises = new, np.append(chain[1:, 0], 0.0)[: len(new)]
        next_moves[own] = (1 - new[:, None]) * np.column_stack([1 - rises, rises])
    return replace(state, chains=chains)


def path_elbo(state: PathState) -> float:
    """E log p(paths, results) − E log q."""
    pairs, chains, fixed = _pairs(state), state.chains, state.fixed
    if isinstance(fixed, InfectionTerms):
        return fixed.elbo(chains)
    moves = (pairs * _log_moves(fixed, *_expectations(fixed, state.carrying), slice(0, len(chains)))).sum()
    now = pairs.sum(axis=1)
    results = now[now > 0] @ fixed.log_results[now > 0]
    return float(moves + results + (pairs.sum(axis=2) * (entr(chains) + entr(1 - chains))).sum())


def _pairs(state: PathState) -> np.ndarray:
    """q(z before, z now), shape (C, 2, 2)."""
    before = np.roll(state.carrying, 1) * np.isfinite(state.fixed.design.gap)
    return np.column_stack([1 - before, before])[..., None] * np.stack(
        [1 - state.chains, state.chains], axis=-1
    )


def _expectations(fixed: PathTerms, carrying: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """E h in each cell, shape (C,), and log E exp(−x·h) at each of the series' nodes x."""
    contacts = fixed.added.tocoo()
    log_escapes = -np.outer(fixed.outside, fixed.nodes)
    for k, node in enumerate(fixed.nodes):
        factors = _log_factors(fixed, carrying[contacts.row], contacts.data, node)
        log_escapes[:, k] += np.bincount(contacts.col, factors.ravel(), len(log_escapes))
    return fixed.outside + carrying @ fixed.added, log_escapes


def _log_factors(
    fixed: PathTerms, carrying: np.ndarray, added: np.ndarray, node: float | None = None
) -> np.ndarray:
    """log E exp(−x·added·z) for each contact, at one node x or at all."""
    passes = -np.expm1(-np.outer(added, fixed.nodes if node is None else node))
    return np.log1p(-np.minimum(carrying[:, None] * passes, 1 - LEAST))


def _log_moves(fixed: PathTerms, hazard: np.ndarray, log_escapes: np.ndarray, cells: slice) -> np.ndarray:
    """E log p(z now | z before) for these cells, shape (cells, 2, 2)."""
    log_moves, at_risk = fixed.log_moves[cells].copy(), fixed.design.after_present[cells]
    before = cells.start + np.flatnonzero(at_risk) - 1
    log_moves[at_risk, 0] = np.column_stack(
        [-hazard[before], -np.exp(log_escapes[before]) @ fixed.node_weights]
    )
    return log_moves
