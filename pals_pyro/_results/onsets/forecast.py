"""Who falls ill next. It reads a design in which everyone at risk has the same H periods, from 1 to H."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro._data.contact_data import ContactData, with_events
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.standardiser import require_data
from pals_pyro._engines.exact.blocks import Rates
from pals_pyro._engines.pooling.over_time import OverTime, staying_well
from pals_pyro._engines.pooling.propagation import tolerance_for, warn_unless
from pals_pyro._errors import UnfamiliarWarning
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord

_OUTBREAKS = (50, 2_000)  # the fewest and most that are simulated
_WORK = 200_000_000  # person-periods in all of them, between those limits
_BATCH = 4_000_000  # people and contacts in the outbreaks that are simulated side by side
_STATE_DRAWS = (50, 200)  # of shared states, each of which serves several outbreaks


def ahead(record: FitRecord, data: ContactData, after: Any, periods: int) -> LabelledDesign:
    """`data` as they were known at `after`, which is by default their end, and followed for `periods` more."""
    events, after = _events_at(record, data, after)
    undated_case = (data.outcome == 1) & np.isinf(events.onset)
    assert data.spreader_person is not None
    known = events.ahead(after, periods, ~undated_case, data.spreader_person)
    return record.labelled(with_events(replace(data, outcome=np.full(data.n_people, np.nan)), known))


def hidden_by(record: FitRecord, data: ContactData, after: Any) -> list[np.ndarray]:
    """At each of `record.state_vectors`, everyone's log odds of spreading unseen, from the onsets up to `after`."""
    events, after = _events_at(record, data, after)
    outcome = np.where(np.isfinite(events.onset) & (events.onset > after), 0.0, data.outcome)
    known = with_events(replace(data, outcome=outcome), events.until(after))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnfamiliarWarning)  # `ahead` gives it
        design = record.design(known)
    solver = OverTime(design, tolerance_for(record.state_vectors))
    beliefs = [solver.at(vector).beliefs for vector in record.state_vectors]
    warn_unless(all(each.converged for each in beliefs))
    return [each.prior + each.incoming for each in beliefs]


def _events_at(record: FitRecord, data: ContactData, after: Any) -> tuple[EventTimes, float]:
    require_data(data)
    time_encoder = record.require_onsets("forecast")
    events = replace(time_encoder.events(data), axis=time_encoder.axis)
    return events, events.end if after is None else time_encoder.axis.read(after, "after")


def forecast(record: FitRecord, data: ContactData, after: Any, periods: int, seed: int) -> pd.Series:
    labelled = ahead(record, data, after, periods)
    design, vectors, rng = labelled.design, record.state_vectors, np.random.default_rng(seed)
    assert design.periods is not None
    at_risk = np.flatnonzero(design.periods.at_risk)
    outbreaks = int(np.clip(_WORK // (periods * len(at_risk) + 1), *_OUTBREAKS))
    if design.hosts is None:
        futures = (_Future(Rates(design, vector), labelled.host, at_risk, periods) for vector in vectors)
        risk = sum(each.alone + each.added(outbreaks // len(vectors), rng) for each in futures) / len(vectors)
    else:
        hidden, solve, risk = hidden_by(record, data, after), staying_well(design), np.zeros(len(at_risk))
        for vector, logit in zip(vectors, hidden, strict=True):
            spared = np.concatenate([alone.log_likelihood for _, alone in solve(vector, logit)])
            risk -= np.expm1(spared[at_risk]) / len(vectors)
        draws = int(np.clip(outbreaks // 10, *_STATE_DRAWS)) if periods > 1 else 0
        for k, luck in enumerate(_even_luck(draws, design.hosts.size, rng)):
            rates = Rates(design, vectors[k % len(vectors)])
            rates.chance[:, 0] = (luck < expit(hidden[k % len(vectors)]))[labelled.host]
            risk += _Future(rates, labelled.host, at_risk, periods).added(outbreaks // draws, rng) / draws
    return pd.Series(np.clip(risk, 0, 1), labelled.ids[at_risk], name="p_infection")


def _even_luck(draws: int, people: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Uniform numbers. Over the draws, each person's are evenly spread, in an order of their own."""
    if draws:
        first = rng.random(people)
        stride = rng.choice(np.flatnonzero(np.gcd(np.arange(draws), draws) == 1), people)
        yield from ((first + k * stride / draws) % 1 for k in range(draws))


class _Future:
    """The coming periods of the n people at risk, at one vector of weights."""

    def __init__(self, rates: Rates, host: np.ndarray, at_risk: np.ndarray, periods: int) -> None:
        self._rates, self._periods, network = rates, periods, rates.design.network
        blocks = [(block.total, *block.risks, block.spells.n_contacts) for block in rates]
        self._total, self._unexposed, exposed, self._n_contacts = (
            _by_period(each, periods) for each in zip(*blocks, strict=True)
        )
        self._excess = exposed - self._unexposed
        place = np.full(rates.design.n_people, -1)
        place[at_risk] = np.arange(len(at_risk))
        source, self._target = place[host[network.row]], place[network.person]
        self._outgoing = np.argsort(source, kind="stable")
        self._firsts = np.searchsorted(source[self._outgoing], np.arange(len(at_risk) + 1))
        self._alone = np.array([self._chance(t, 0.0) for t in range(periods)])
        spared_from = np.vstack([np.cumprod(1 - self._alone[::-1], axis=0)[::-1], np.ones(len(at_risk))])
        self._spared_later = spared_from[1:]
        self.alone = 1 - spared_from[0]  # the risk if nobody else fell ill, which is exact

    def added(self, outbreaks: int, rng: np.random.Generator) -> np.ndarray:
        """The risk that new cases add to that, in simulated outbreaks."""
        added, batch = np.zeros(len(self.alone)), max(_BATCH // (len(self.alone) + len(self._target) + 1), 1)
        for done in range(0, outbreaks if self._periods > 1 else 0, batch):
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
        n, rates = len(self.alone), self._rates
        well, added = np.ones((outbreaks, n), bool), np.zeros(n)
        cell, contact, onset = np.empty((3, 0), int)  # the contacts of the new cases
        for t in range(self._periods):
            gained = rates.term(contact, t + 1, t - onset) - rates.term(contact, t + 1, 0)
            chance = self._chance(t, np.bincount(cell, gained, well.size).reshape(well.shape))
            added += ((chance - self._alone[t]) * well).sum(axis=0) * self._spared_later[t]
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
