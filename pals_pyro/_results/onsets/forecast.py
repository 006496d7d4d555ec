"""Who falls ill next. It reads a design in which everyone at risk has the same H periods, from 1 to H."""

from typing import Any

import numpy as np
from scipy import sparse

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._design.crowds import Crowds
from pals_pyro._likelihood.kernels.blocks import Rates
from pals_pyro._likelihood.timed import Past, Timed


def forecast(
    ahead: Timed,
    simulated: Timed,
    missed: np.ndarray,
    vectors: np.ndarray,
    pasts: list[Past],
    rng: np.random.Generator,
) -> np.ndarray:
    """For those at risk: the risk if nobody else fell ill, which is exact, plus what simulated outbreaks add.

    Those begin sooner than `ahead` does, by a period for each of `missed`: the share of its cases not yet on record.
    """
    at_risk, periods = (
        np.flatnonzero(ahead.design.periods.at_risk),
        int(simulated.design.periods.at_risk.max()),
    )
    risk = np.mean([ahead.risks_ahead(*each)[at_risk] for each in zip(vectors, pasts, strict=True)], axis=0)
    if periods > 1:
        outbreaks = budgets.afforded(budgets.OUTBREAKS, periods * len(at_risk) + 1)
        count, scenarios = simulated.scenarios(vectors, pasts, outbreaks, rng)
        risk += (
            sum(
                _Future(rates, at_risk, periods, missed).added(outbreaks // count, rng) for rates in scenarios
            )
            / count
        )
    return np.clip(risk, 0, 1)


class _Future:
    """The coming periods of the n people at risk, at one vector of weights."""

    def __init__(self, rates: Rates, at_risk: np.ndarray, periods: int, missed: np.ndarray) -> None:
        self._rates, self._periods, network = rates, periods, rates.network
        blocks = [(block.total, *block.risks, block.spells.n_contacts) for block in rates]
        self._total, self._unexposed, exposed, self._n_contacts = (
            _by_period(each, periods) for each in zip(*blocks, strict=True)
        )
        self._excess = exposed - self._unexposed
        n, crowds = rates.design.n_people, rates.design.crowds
        place = np.full(len(network.degree), -1)  # among those at risk, and then the crowds
        self._width = len(at_risk) + len(place) - n
        place[np.append(at_risk, np.arange(n, len(place)))] = np.arange(self._width)
        self._hears = [_hears(crowds, place, len(at_risk), t + 1) for t in range(periods)] if crowds else None
        source, self._target = place[rates.design.hosts.of_row[network.row]], place[network.person]
        self._outgoing = np.argsort(source, kind="stable")
        self._firsts = np.searchsorted(source[self._outgoing], np.arange(len(at_risk) + 1))
        self._unknown = np.append(missed, np.ones(periods - len(missed)))
        self._without_new_cases = np.array(
            [self._chance(t, 0.0) * (t >= len(missed)) for t in range(periods)]
        )
        spared_from = np.cumprod(1 - self._without_new_cases[:0:-1], axis=0)[::-1]
        # What an onset adds to a person's count. One that came before the forecast only takes away their later risk.
        self._worth = np.vstack([spared_from, np.ones(len(at_risk))])
        self._worth[: len(missed)] -= 1

    def added(self, outbreaks: int, rng: np.random.Generator) -> np.ndarray:
        """The risk that new cases add, in simulated outbreaks."""
        added = np.zeros(self._total.shape[1])
        batch = max(budgets.CHUNK_CELLS // (len(added) + len(self._target) + 1), 1)
        for done in range(0, outbreaks, batch):
            added += self._simulate(min(batch, outbreaks - done), rng) / outbreaks
        return added

    def _chance(self, t: int, change: Any) -> np.ndarray:
        counts = None if self._n_contacts is None else self._n_contacts[t]
        return (
            self._unexposed[t]
            + self._excess[t] * self._rates.rule.from_sum(self._total[t] + change, counts)[0]
        )

    def _simulate(self, outbreaks: int, rng: np.random.Generator) -> np.ndarray:
        """Summed over the outbreaks. A period's extra risk counts for those who would have stayed well after it."""
        n, width, rates = self._total.shape[1], self._width, self._rates
        listens, added = np.ones((outbreaks, width), bool), np.zeros(n)
        well = listens[:, :n]
        cell, contact, onset = np.empty((3, 0), int)  # the contacts of the new cases
        for t in range(self._periods):
            gained = rates.term(contact, t + 1, t - onset) - rates.term(contact, t + 1, 0)
            change = np.bincount(cell, gained, outbreaks * width).reshape(outbreaks, width)
            chance = self._chance(
                t, change[:, :n] + change[:, n:] @ self._hears[t] if self._hears else change
            )
            chance *= self._unknown[t]
            added += ((chance - self._without_new_cases[t]) * well).sum(axis=0) * self._worth[t]
            outbreak, person = np.nonzero(well & (rng.random(well.shape) < chance))
            well[outbreak, person] = False
            case, position = expand(self._firsts[person], self._firsts[person + 1])
            met = self._outgoing[position]
            new = (outbreak[case] * width + self._target[met], met, np.full(len(met), t))
            cell, contact, onset = (
                np.append(*each) for each in zip((cell, contact, onset), new, strict=True)
            )
            cell, contact, onset = (each[listens.ravel()[cell]] for each in (cell, contact, onset))
        return added


def _hears(crowds: Crowds, place: np.ndarray, n: int, period: int) -> sparse.csr_array:
    """Which of the n people at risk are in each crowd in this period. Shape (G, n)."""
    person = place[crowds.member]
    here = (person >= 0) & (crowds.periods.share(np.arange(len(person)), np.array(period)) > 0)
    places = crowds.network.person[here], person[here]
    return sparse.csr_array((np.ones(here.sum()), places), (len(crowds.network.degree), n))


def _by_period(by_block: tuple[Any, ...], periods: int) -> Any:
    """Values for the rows of each block, or None for each, as shape (H, n)."""
    return None if by_block[0] is None else np.concatenate(by_block).reshape(-1, periods).T.copy()
