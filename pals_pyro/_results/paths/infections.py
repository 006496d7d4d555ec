"""A fit with silent infections applied to one data set: who infected whom, who falls ill next, and whom to test."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from pals_pyro._likelihood import likelihood_of
from pals_pyro._results.onsets.answers import OUTSIDE, REACH
from pals_pyro._results.paths.answers import PathAnswers
from pals_pyro._results.paths.sources import infectors


class InfectionAnswers(PathAnswers):
    @property
    def isolation_periods(self) -> int:  # type: ignore[override]
        g = self.design.levels(self.record.solution.vector)[0]
        return int(np.searchsorted(g.cumsum(), REACH * g.sum()))

    @cached_property
    def risk(self) -> pd.Series:
        """The chance of infection, seen or not, from the others' paths."""
        design, person, (gives, takes, *_) = self.design, self.design.cells.person, self.design.pools
        own_pools, risks = gives.multiply(takes), []
        for vector, paths in self._drawn(design):
            rates, levels = design.rates(vector), paths.levels(vector)
            own = (
                (rates.susceptibility * rates.infectivity)[person] * levels * (own_pools @ rates.transmission)
            )
            risks.append(
                -np.expm1(-np.bincount(person, sum(design.hazards(rates, levels)) - own, design.n_people))
            )
        return pd.Series(np.mean(risks, axis=0), self.data.ids, name="p_infection").mask(design.is_source)

    def forecast(self, after: Any, periods: int, seed: int, complete: bool) -> pd.Series:
        design, now = self._ahead(self._within(after), periods)
        if complete:
            design = replace(design, delay=None)
        layout, (person, period, *_), at_risk = likelihood_of(design), design.cells, design.line_list.at_risk
        risk = layout.onset_risk(self._drawn(design, seed), design.onset_chance(at_risk & (period > now)))
        there = person[at_risk & (period == now + 1) & ~design.is_case[person]]
        return pd.Series(risk[there], self.data.ids[there], name="p_infection")

    @cached_property
    def infectors(self) -> pd.DataFrame:
        """For everyone, by position: the chance that they were infected, and by this source."""
        return infectors(self.design, self._drawn(self.design))

    @cached_property
    def all_sources(self) -> pd.DataFrame:
        design, ids, table = self.design, self.data.ids, self.infectors
        infected = np.bincount(table["case"], table["p_source"], design.n_people)
        table = self._ranked(table[design.is_seen[table["case"]]], None)
        source = table["source"].to_numpy()
        return table.assign(
            source=pd.Series(np.append(ids.to_numpy(object), OUTSIDE)[source], dtype=object),
            p_spreader=np.append(np.where(design.is_case, 1, infected.clip(0, 1)), np.nan)[source],
            route=np.select([source < 0, design.is_case[source]], [OUTSIDE, "case"], "hidden"),
        )

    @cached_property
    def _isolation(self) -> pd.DataFrame:
        """For those who are there at the end: how many they would go on to infect, and their last test."""
        design, now = self._ahead(self.events.end, self.isolation_periods)
        (person, period, present, _), (gives, takes, *_) = design.cells, design.pools
        layout, today, later, totals = likelihood_of(design), present & (period == now), period > now, []
        for vector, paths in self._drawn(design):
            rates, levels = design.rates(vector), paths.levels(vector)
            # A taker's chance of catching it is shared among their sources, by hazard.
            felt = (
                ~paths.states
                * later
                * rates.susceptibility[person]
                * exprel(-sum(design.hazards(rates, levels)))
            )
            caused = np.bincount(
                person, levels * (gives @ (rates.transmission * (felt @ takes))), design.n_people
            )
            totals.append(
                [(rates.infectivity * caused)[person[today]], layout.spreading(paths.chains, vector)[today]]
            )
        # Their contacts in the next period who are not cases.
        at_risk, cells = 1.0 * ~design.is_case[person], np.flatnonzero(today) + 1
        met = gives[cells].sign()
        others = met @ (at_risk @ takes) - at_risk[cells] * met.multiply(takes[cells]).sum(axis=1)
        averted, infectious = np.mean(totals, axis=0)
        table = self._by_benefit(averted, infectious, others.astype(int), person[today])
        return table.join(self._last_tests, on="id")

    def _extended(self, after: float, periods: int) -> Any:
        """Reports are late from the end of the data, however early the forecast starts."""
        design = super()._extended(after, periods)
        return replace(design, line_list=design.line_list._replace(recorded=self.design.line_list.recorded))
