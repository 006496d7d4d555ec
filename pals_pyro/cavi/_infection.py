"""CAVI for silent infections: q has one time of infection for each person. docs/derivations.md derives the step."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.special import entr, softmax, xlogy

from pals_pyro._design.infection import InfectionDesign
from pals_pyro.cavi._series import LEAST, series


class InfectionTerms:
    """The data and the weights. q gives each cell a chance of being the one, and a person's last stands for never."""

    def __init__(self, design: InfectionDesign, vector: np.ndarray) -> None:
        self.design, self.vector, rates, size = design, vector, design.rates(vector), len(design.gap)
        taker, giver, pool = design.pairs()
        person, period, *_ = design.cells
        self._g = design.levels(vector)[0]
        added = (
            rates.susceptibility[person[taker]] * rates.transmission[pool] * rates.infectivity[person[giver]]
        )
        self._added = sparse.csr_array((added, (giver, taker)), (size, size))
        self.outside = design.hazards(rates, np.zeros(size))[0]
        self._nodes, self._node_weights = series(self.outside[self.outside > 0].min(initial=1.0))

        shown, g = design.chances(vector)[0] * design.on_record, np.append(self._g, 0.0)
        self._log_evidence = xlogy(1, np.where(design.line_list.outcome[person] == 1, shown, 1 - shown))
        for cell, kind, positive in zip(*design.results, strict=True):
            own, wrong = self._cells(person[cell]), design.false_positive[kind]
            chance = (
                wrong
                + (rates.sensitivity[kind] - wrong) * g[(period[cell] - period[own]).clip(0, len(g) - 1)]
            )
            self._log_evidence[own] += xlogy(1, chance if positive else 1 - chance)

    def updated(self, chains: np.ndarray, people: Iterable[int]) -> np.ndarray:
        """`update_paths`."""
        chains, (q, well, hazard, log_escapes) = chains.copy(), self._expectations(chains)
        for i in filter(self.design.followed.__getitem__, people):
            own = self._cells(i)
            taker, since, added, passes = self._contacts(own)
            old = np.append(q[own], 0.0)[since]
            # 1. What each time of infection does to the contacts' chances of escaping, and of catching it.
            without = log_escapes[taker] - _log_factors(old, passes)
            helps = np.einsum("ex,elx->el", np.exp(without) * self._node_weights, passes)
            to_others = q[taker, None] * helps - well[taker + 1, None] * added
            # 2. With the person's own hazard and evidence, that is their new q.
            log_q = self._log_own(own, hazard, log_escapes)
            q[own] = softmax(log_q + np.bincount(since.ravel(), to_others.ravel(), len(log_q) + 1)[:-1])
            well[own] = left = q[own][::-1].cumsum()[::-1]
            rises = np.divide(q[own], left, out=np.zeros(len(left)), where=left > 0)
            chains[own] = np.column_stack([np.append(0.0, rises[:-1]), np.ones(len(left))])
            # 3. Tell the contacts.
            new = np.append(q[own], 0.0)[since]
            hazard[taker] += ((new - old) * added).sum(axis=1)
            log_escapes[taker] = without + _log_factors(new, passes)
        return chains

    def elbo(self, chains: np.ndarray) -> float:
        q, _, hazard, log_escapes = self._expectations(chains)
        people = np.flatnonzero(self.design.followed).tolist()
        log_own = np.concatenate([self._log_own(self._cells(i), hazard, log_escapes) for i in people])
        return float(q[q > 0] @ log_own[q > 0] + entr(q).sum())

    def _cells(self, i: int) -> slice:
        return slice(*self.design.starts[i : i + 2])

    def _contacts(self, own: slice) -> tuple[np.ndarray, ...]:
        """Each taker; by lag, the position of the cell of infection and the hazard; and by node, 1 − exp(−x·hazard)."""
        contacts = self._added[own].tocoo()
        since, added = contacts.row[:, None] - np.arange(len(self._g)), np.outer(contacts.data, self._g)
        passes = -np.expm1(-added[..., None] * self._nodes)
        return contacts.col, np.where(since < 0, own.stop - own.start, since), added, passes

    def _expectations(self, chains: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each cell: q, the chance of no infection before it, E h, and log E exp(−x·h) at the series' nodes x."""
        well = np.concatenate(
            [each.cumprod() for each in np.split(1 - chains[:, 0], self.design.starts[1:-1])]
        )
        q = well * np.roll(np.where(np.isinf(self.design.gap), 1, chains[:, 0]), -1)
        hazard, log_escapes = self.outside.copy(), -np.outer(self.outside, self._nodes)
        for own in map(self._cells, range(self.design.n_people)):
            taker, since, added, passes = self._contacts(own)
            chances = np.append(q[own], 0.0)[since]
            hazard[taker] += (chances * added).sum(axis=1)
            log_escapes[taker] += _log_factors(chances, passes)
        return q, well, hazard, log_escapes

    def _log_own(self, own: slice, hazard: np.ndarray, log_escapes: np.ndarray) -> np.ndarray:
        """E log p(this time of infection, their onset and their tests | the others' times)."""
        catches = np.where(self.outside[own] > 0, -np.exp(log_escapes[own]) @ self._node_weights, -np.inf)
        return (
            np.append(catches[:-1], 0.0) - np.append(0.0, hazard[own].cumsum()[:-1]) + self._log_evidence[own]
        )


def _log_factors(chances: np.ndarray, passes: np.ndarray) -> np.ndarray:
    """log E exp(−x·hazard) for each contact and node."""
    return np.log1p(-np.minimum(np.einsum("el,elx->ex", chances, passes), 1 - LEAST))
