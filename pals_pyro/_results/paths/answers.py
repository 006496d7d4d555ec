"""A fit with hidden paths applied to one data set: who carries, who gave it to them, and what comes next."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData, until, with_events
from pals_pyro._design.paths import PathDesign
from pals_pyro._engines import registry
from pals_pyro._engines.paths import states
from pals_pyro._errors import PalsError, UnfamiliarWarning
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.paths import Sampler
from pals_pyro._results.answers import Answers
from pals_pyro._results.draws import evenly
from pals_pyro._results.paths.posterior import PathPosterior, times_of
from pals_pyro._results.paths.sources import ROUTES, origins
from pals_pyro._results.record import FitRecord


class PathAnswers(Answers):
    """Each answer draws these data's paths, while the fit's draws of the weights take turns."""

    design: Any
    isolation_periods = 1

    def __init__(self, record: FitRecord, data: ContactData) -> None:
        super().__init__(record, data)
        self.axis = (time := record.require_time("This")).axis
        self.events = replace(time.events(data), axis=self.axis)

    @cached_property
    def vectors(self) -> np.ndarray:
        assert self.record.solution.draws is not None
        return evenly(self.record.solution.draws, budgets.PATH_DRAWS)

    def infer(self, method: str | None, progress: bool | None, options: dict[str, Any]) -> PathPosterior:
        """Another `method` works at the fit's mean weights."""
        vector = self.vectors if method is None else self.record.solution.vector
        found = registry.infer(
            self.likelihood, vector, method or "gibbs", self.record.seed, progress, options
        )
        return PathPosterior(self.design, self.data.ids, self.axis, found)

    @cached_property
    def risk(self) -> pd.Series:
        blind = PathAnswers(self.record, self.data.hide(outcomes=np.ones(self.data.n_people, bool)))
        return blind.infer(None, None, {}).exposed.rename("p_infection")

    def forecast(self, after: Any, periods: int, seed: int, complete: bool) -> pd.Series:
        if complete:
            raise PalsError(
                "complete is for late reports of onsets, which states='carriage' does not model. Leave it out."
            )
        design, now = self._ahead(self._within(after), periods)
        found = states.infer(likelihood_of(design), self.vectors, seed=seed, progress=None, since=now + 1)
        there = design.cells.person[design.cells.present & (design.cells.period == now + 1)]
        return pd.Series(found.pi[there], self.data.ids[there], name="p_infection")

    def sources(self, top: int | None) -> pd.DataFrame:
        return self.all_sources[self.all_sources["rank"] <= (top or np.inf)].reset_index(drop=True)

    @cached_property
    def all_sources(self) -> pd.DataFrame:
        table = origins(self.design, self._drawn(self.design))
        table = table.sort_values(
            ["case", "p_source"], ascending=[True, False], kind="stable", ignore_index=True
        )
        table.insert(1, "rank", table.groupby("case").cumcount() + 1)
        route, ids = np.array(ROUTES, object)[table["route"]], self.data.ids
        source = np.where(table["source"] < 0, route, ids.to_numpy(object)[table["source"]])
        return table.assign(
            case=ids[table["case"]], source=pd.Series(source, dtype=object), route=route.astype(str)
        )

    def isolation(self) -> pd.DataFrame:
        return self._isolation.copy()

    @cached_property
    def _isolation(self) -> pd.DataFrame:
        """For those who are there at the end: what each would pass on in one more period, and their last test."""
        design, now = self._ahead(self.events.end, self.isolation_periods)
        (person, period, present, _), (gives, takes, *_) = design.cells, design.pools
        cells = np.flatnonzero(present & (period == now + 1))
        layout, givers, takers = likelihood_of(design), gives[cells], takes[cells].tocoo()
        taker, totals = cells[takers.row], np.zeros((2, len(cells)))
        for vector, paths in self._drawn(design):
            rates, z = design.rates(vector), paths.states
            # Without one carrier, a taker's chance of escaping would be exp(added) times as high.
            added = rates.susceptibility[person[taker]] * rates.transmission[takers.col]
            hazard = np.add(*design.hazards(rates, z))[taker]
            spared = (1 - z[taker]) * (np.exp(np.minimum(added - hazard, 0)) - np.exp(-hazard))
            totals[0] += z[cells] * (givers @ np.bincount(takers.col, spared, takes.shape[1]))
            totals[1] += layout.carrying(paths.chains)[cells - 1]
        met = givers.sign()
        others = met @ takes.sum(axis=0) - met.multiply(takes[cells]).sum(axis=1)
        averted, carrying = totals / budgets.PATH_SWEEPS
        table = self._by_benefit(averted, carrying, others.astype(int), person[cells])
        return table.join(self._last_tests, on="id")

    @property
    def _last_tests(self) -> pd.DataFrame:
        """The time of each person's last test, and whether any was positive then."""
        results = pd.Series(self.design.tests.positive).groupby(self.design.tests.cell).max()
        last = results.groupby(self.design.cells.person[results.index]).tail(1)
        columns = {
            "last_test": pd.array(times_of(self.design, self.axis, last.index.to_numpy())),
            "last_result": last.to_numpy(),
        }
        table = pd.DataFrame(columns).set_axis(self.data.ids[self.design.cells.person[last.index]])
        return table.assign(last_result=np.where(table["last_result"], "positive", "negative"))

    def _within(self, after: Any) -> float:
        after = self.events.end if after is None else self.axis.read(after, "after")
        if not self.events.origin <= after <= self.events.end:
            span = f"{self.axis.text(self.events.origin)} to {self.axis.text(self.events.end)}"
            raise PalsError(f"after must lie within the data, from {span}, so that it is known who is there.")
        return after

    def _ahead(self, after: float, periods: int) -> tuple[Any, int]:
        """The design in which whoever is there at `after` stays for `periods` more, and the period of that time."""
        now = int(self.events.period_of(after))
        return self._extended(after, periods).seen_until(now), now

    def _extended(self, after: float, periods: int) -> Any:
        events = self.events.until(after).extended(periods)
        # The whole data have had their warning.
        with warnings.catch_warnings(action="ignore", category=UnfamiliarWarning):
            return self.record.design(with_events(until(self.data, after), events))

    def _drawn(self, design: PathDesign, seed: int | None = None) -> Iterator[tuple[np.ndarray, Sampler]]:
        layout, rng = likelihood_of(design), np.random.default_rng(self.record.seed if seed is None else seed)
        return states.drawn(layout, self.vectors, budgets.PATH_SWEEPS // (1 + layout.spacing), rng)
