"""A fit with onsets applied to one data set: who infected whom, who falls ill next, and whom to isolate."""

import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, until, with_events
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.standardiser import require_data
from pals_pyro._errors import UnfamiliarWarning, count, warn
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.timed import Past, Timed
from pals_pyro._results.answers import Answers
from pals_pyro._results.onsets.forecast import forecast
from pals_pyro._results.onsets.isolation import benefit
from pals_pyro._results.onsets.late_reports import LateReports, late_reports
from pals_pyro._results.posterior import Inference
from pals_pyro._results.record import FitRecord

OUTSIDE, OTHERS = "outside", "others"
ROUTES = ("case", "hidden", OUTSIDE)
UNREPORTED = (
    "reports look late, so the forecast allows for cases who are not yet on record. If the outbreak really slowed, "
    "add --complete (in Python, complete=True)."
)
REACH = 0.95  # isolation lasts until a new case would have done this share of their spreading


class TimedAnswers(Answers):
    likelihood: Timed
    modelled: Timed

    def __init__(self, record: FitRecord, data: ContactData) -> None:
        require_data(data)
        encoder = record.require_onsets("This")
        self.events = replace(encoder.events(data), axis=encoder.axis)
        super().__init__(record, data)

    @property
    def isolation_periods(self) -> int:
        weights = self.design.packing.split(self.record.solution.vector)
        return self.likelihood.design.periods.profile.reach(weights.profile, REACH)

    def sources(self, top: int | None) -> pd.DataFrame:
        """See `Block.blame`."""
        inference, design = self.inference, self.likelihood.design
        if design.crowds and (named := top or design.n_people) > design.crowds.named:
            crowds = replace(design.crowds, named=named)
            inference = Inference(likelihood_of(replace(design, crowds=crowds)), self.vectors)
        return self._sources(inference, top)

    @cached_property
    def all_sources(self) -> pd.DataFrame:
        """Each case's chances add up to 1, but a crowd's less likely members have one row for each route."""
        return self._sources(self.inference, None)

    def _sources(self, inference: Inference, top: int | None) -> pd.DataFrame:
        table = self._ranked(inference.states.blame.reset_index(), top)
        names = np.append(self.labelled.host_ids.to_numpy(object), [OTHERS, OUTSIDE])
        table["source"] = pd.Series(names[table["source"]], dtype=object)
        return table.assign(route=np.array(ROUTES)[table.pop("route")])

    def forecast(self, after: Any, periods: int, seed: int, complete: bool) -> pd.Series:
        after = self.events.end if after is None else self.events.axis.read(after, "after")
        ahead, before_dip = self._ahead(after, periods), None if complete else self.record.weights_before_dip
        vectors = self.vectors if before_dip is None else before_dip[None]
        missed, simulated = np.empty(0), ahead
        if not complete and after == self.events.end and (late := self.late_reports) is not None:
            missed, simulated = 1 - late.reported, self._ahead(after, periods, len(late.reported))
            warn(f"For the last {count(len(missed), 'period')}, {UNREPORTED}")
        risk = forecast(
            ahead, simulated, missed, vectors, self._pasts(after, vectors), np.random.default_rng(seed)
        )
        return pd.Series(risk, self.data.ids[ahead.design.periods.at_risk > 0], name="p_infection")

    @cached_property
    def late_reports(self) -> LateReports | None:
        late = late_reports(self.modelled, self.record.solution.vector) if self.design.known.any() else None
        return late if late is not None and late.end == self.events.period_of(self.events.end) else None

    def isolation(self) -> pd.DataFrame:
        events, periods, counted = self.events, self.isolation_periods, ~self.data.auxiliary
        ahead, averted, spreading = self._ahead(events.end, periods), np.zeros(()), np.zeros(())
        for vector, past in zip(self.vectors, self._pasts(events.end, self.vectors), strict=True):
            own, highest = benefit(ahead.design, ahead.spared(vector, past), counted, periods)
            averted, spreading = averted + own / len(self.vectors), spreading + highest / len(self.vectors)
        if self.design.shared:  # a state that lasts says more than the contacts to come
            spreading = np.where(events.onset <= events.end, spreading, self.inference.spreader)
        met = ahead.design.count_met(counted & (ahead.design.periods.at_risk > 0))
        return self._by_benefit(averted, spreading, met)

    def _ahead(self, after: float, periods: int, back: int = 0) -> Timed:
        """The data as they were known at `after`, with everyone at risk followed for `periods` more."""
        data, events = self.data, self.events
        assert data.spreader_person is not None
        known = events.ahead(
            after, periods, ~((data.outcome == 1) & np.isinf(events.onset)), data.spreader_person, back
        )
        return self._likelihood_for(np.full(data.n_people, np.nan), known)

    def _pasts(self, after: float, vectors: np.ndarray) -> list[Past]:
        """For each of `vectors`, what the onsets up to `after` say of who spreads unseen."""
        events = self.events
        inference = self.inference if vectors is self.vectors else Inference(self.likelihood, vectors)
        if after != events.end:
            outcome = until(self.data, after).outcome
            inference = Inference(self._likelihood_for(outcome, events.until(after)), vectors)
        return [partial(inference.spreader_at, k) for k in range(len(vectors))]

    def _likelihood_for(self, outcome: np.ndarray, events: EventTimes) -> Timed:
        # The whole data have had their warning.
        with warnings.catch_warnings(action="ignore", category=UnfamiliarWarning):
            return likelihood_of(self.record.design(with_events(replace(self.data, outcome=outcome), events)))


def likeliest(sources: pd.DataFrame) -> pd.DataFrame:
    """From all of `likely_sources`, one row a case: the likeliest source by their likeliest route."""
    by_route = sources.groupby(["case", "route"], sort=False)["p_source"].transform("sum")
    ranked = sources.assign(by_route=by_route, named=sources["p_spreader"].notna()).sort_values(
        ["by_route", "named", "p_source"], ascending=False, kind="stable"
    )
    return sources[sources.index.isin(ranked.drop_duplicates("case").index)]
