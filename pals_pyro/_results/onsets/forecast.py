"""Who falls ill next. It reads a design in which everyone at risk has the same H periods, from 1 to H."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, with_timing
from pals_pyro._data.ranges import expand
from pals_pyro._design.standardiser import require_data
from pals_pyro._engines.exact.by_period import Rates
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord

_OUTBREAKS = (50, 2_000)  # the fewest and most that are simulated
_WORK = 200_000_000  # person-periods in all of them, between those limits
_BATCH = 4_000_000  # people and contacts in the outbreaks that are simulated side by side
VECTORS = 50  # of a fit with draws


def ahead(record: FitRecord, data: ContactData, after: Any, periods: int) -> LabelledDesign:
    """`data` as they were known at `after`, which is by default their end, and followed for `periods` more."""
    require_data(data)
    calendar = record.require_calendar("forecast")
    timing = calendar.timing(data)
    after = timing.end if after is None else calendar.clock.read(after, "after")
    undated_case = (data.outcome == 1) & np.isinf(timing.onset)
    assert data.spreader_person is not None
    known = replace(timing, clock=calendar.clock).ahead(after, periods, ~undated_case, data.spreader_person)
    return record.labelled(with_timing(replace(data, outcome=np.full(data.n_people, np.nan)), known))


def forecast(record: FitRecord, data: ContactData, after: Any, periods: int, seed: int) -> pd.Series:
    labelled = ahead(record, data, after, periods)
    design, vectors, rng = labelled.design, record.vectors(VECTORS), np.random.default_rng(seed)
    assert design.periods is not None
    at_risk = np.flatnonzero(design.periods.at_risk)
    outbreaks = int(np.clip(_WORK // (periods * len(at_risk) + 1), *_OUTBREAKS)) // len(vectors)
    risks = (
        _Future(Rates(design, vector), labelled.owner, at_risk, periods).risk(outbreaks, rng)
        for vector in vectors
    )
    return pd.Series(sum(risks) / len(vectors), labelled.ids[at_risk], name="p_infection")


class _Future:
    """The coming periods of the n people at risk, at one vector of weights."""

    def __init__(self, rates: Rates, owner: np.ndarray, at_risk: np.ndarray, periods: int) -> None:
        self._rates, self._periods, network = rates, periods, rates.design.network
        blocks = [(block.total, *block.risks, block.spells.n_contacts) for block in rates]
        self._total, self._unexposed, exposed, self._n_contacts = (
            _by_period(each, periods) for each in zip(*blocks, strict=True)
        )
        self._excess = exposed - self._unexposed
        place = np.full(rates.design.n_people, -1)
        place[at_risk] = np.arange(len(at_risk))
        source, self._target = place[owner[network.row]], place[network.person]
        self._outgoing = np.argsort(source, kind="stable")
        self._firsts = np.searchsorted(source[self._outgoing], np.arange(len(at_risk) + 1))

    def risk(self, outbreaks: int, rng: np.random.Generator) -> np.ndarray:
        """The risk if nobody else fell ill, which is exact, plus what new cases add in simulated outbreaks."""
        alone = np.array([self._chance(t, 0.0) for t in range(self._periods)])
        spared_from = np.vstack([np.cumprod(1 - alone[::-1], axis=0)[::-1], np.ones(alone.shape[1])])
        risk, batch = 1 - spared_from[0], max(_BATCH // (alone.shape[1] + len(self._target) + 1), 1)
        for done in range(0, outbreaks if self._periods > 1 else 0, batch):
            risk = risk + self._added(min(batch, outbreaks - done), alone, spared_from[1:], rng) / outbreaks
        return np.clip(risk, 0, 1)

    def _chance(self, t: int, change: Any) -> np.ndarray:
        counts = None if self._n_contacts is None else self._n_contacts[t]
        return (
            self._unexposed[t]
            + self._excess[t] * self._rates.rule.from_sum(self._total[t] + change, counts)[0]
        )

    def _added(
        self, outbreaks: int, alone: np.ndarray, spared_later: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Summed over the outbreaks. A period's extra risk counts for those who would have stayed well after it."""
        n, rates = alone.shape[1], self._rates
        well, added = np.ones((outbreaks, n), bool), np.zeros(n)
        cell, contact, onset = np.empty((3, 0), int)  # the contacts of the new cases
        for t in range(self._periods):
            gained = rates.term(contact, t + 1, t - onset) - rates.term(contact, t + 1, 0)
            chance = self._chance(t, np.bincount(cell, gained, well.size).reshape(well.shape))
            added += ((chance - alone[t]) * well).sum(axis=0) * spared_later[t]
            outbreak, person = np.nonzero(well & (rng.random(well.shape) < chance))
            well[outbreak, person] = False
            case, position = expand(self._firsts[person], self._firsts[person + 1])
            met = self._outgoing[position]
            new = (outbreak[case] * n + self._target[met], met, np.full(len(met), t))
            cell, contact, onset = (
                np.append(*each) for each in zip((cell, contact, onset), new, strict=True)
            )
            cell, contact, onset = (each[well.ravel()[cell]] for each in (cell, contact, onset))
        return added


def _by_period(by_block: tuple[Any, ...], periods: int) -> Any:
    """Values for the rows of each block, or None for each, as shape (H, n)."""
    return None if by_block[0] is None else np.concatenate(by_block).reshape(-1, periods).T.copy()
