"""A fit with onsets applied to one data set: who infected whom, who falls ill next, and whom to isolate."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, with_events
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.standardiser import require_data
from pals_pyro._errors import UnfamiliarWarning
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.timed import Past, Timed
from pals_pyro._results.answers import Answers
from pals_pyro._results.onsets.forecast import forecast
from pals_pyro._results.onsets.isolation import benefit
from pals_pyro._results.posterior import Inference
from pals_pyro._results.record import FitRecord

OUTSIDE = "outside"
ROUTES = ("case", "hidden", OUTSIDE)
_REACH = 0.95  # isolation lasts until a new case would have done this share of their spreading


class TimedAnswers(Answers):
    likelihood: Timed

    def __init__(self, record: FitRecord, data: ContactData) -> None:
        require_data(data)
        encoder = record.require_onsets("This")
        self.events = replace(encoder.events(data), axis=encoder.axis)
        super().__init__(record, data)

    @property
    def isolation_periods(self) -> int:
        weights = self.design.packing.split(self.record.solution.vector)
        return self.likelihood.design.periods.profile.reach(weights.profile, _REACH)

    def sources(self, top: int | None) -> pd.DataFrame:
        """See `Block.blame`."""
        table = self._ranked(self.inference.states.blame.reset_index(), top)
        names = np.append(self.labelled.host_ids.to_numpy(object), OUTSIDE)
        table["source"] = pd.Series(names[table["source"]], dtype=object)
        return table.assign(route=np.array(ROUTES)[table.pop("route")])

    def forecast(self, after: Any, periods: int, seed: int) -> pd.Series:
        after = self.events.end if after is None else self.events.axis.read(after, "after")
        ahead = self._ahead(after, periods)
        risk = forecast(ahead, self.vectors, self._pasts(after), periods, np.random.default_rng(seed))
        return pd.Series(risk, self.data.ids[ahead.design.periods.at_risk > 0], name="p_infection")

    def isolation(self) -> pd.DataFrame:
        events, periods, counted = self.events, self.isolation_periods, ~self.data.auxiliary
        ahead, averted, spreading = self._ahead(events.end, periods), np.zeros(()), np.zeros(())
        for vector, past in zip(self.vectors, self._pasts(events.end), strict=True):
            own, highest = benefit(ahead.design, ahead.spared(vector, past), counted, periods)
            averted, spreading = averted + own / len(self.vectors), spreading + highest / len(self.vectors)
        if self.design.shared:  # a state that lasts says more than the contacts to come
            spreading = np.where(events.onset <= events.end, spreading, self.inference.spreader)
        network = ahead.design.merged.network
        return self._by_benefit(averted, spreading, network.row[counted[network.person]])

    def _ahead(self, after: float, periods: int) -> Timed:
        """The data as they were known at `after`, with everyone at risk followed for `periods` more."""
        data, events = self.data, self.events
        assert data.spreader_person is not None
        known = events.ahead(
            after, periods, ~((data.outcome == 1) & np.isinf(events.onset)), data.spreader_person
        )
        return self._likelihood_for(np.full(data.n_people, np.nan), known)

    def _pasts(self, after: float) -> list[Past]:
        """For each of `vectors`, what the onsets up to `after` say of who spreads unseen."""
        events, inference = self.events, self.inference
        if after != events.end:
            outcome = np.where(np.isfinite(events.onset) & (events.onset > after), 0.0, self.data.outcome)
            inference = Inference(self._likelihood_for(outcome, events.until(after)), self.vectors)
        return [partial(inference.spreader_at, k) for k in range(len(self.vectors))]

    def _likelihood_for(self, outcome: np.ndarray, events: EventTimes) -> Timed:
        # The whole data have had their warning.
        with warnings.catch_warnings(action="ignore", category=UnfamiliarWarning):
            return likelihood_of(self.record.design(with_events(replace(self.data, outcome=outcome), events)))


def likeliest(sources: pd.DataFrame) -> pd.DataFrame:
    """From all of `likely_sources`, one row a case: the likeliest source by their likeliest route."""
    by_route = sources.groupby(["case", "route"], sort=False)["p_source"].transform("sum")
    ranked = sources.assign(by_route=by_route).sort_values(
        ["by_route", "p_source"], ascending=False, kind="stable"
    )
    return sources[sources.index.isin(ranked.drop_duplicates("case").index)]
