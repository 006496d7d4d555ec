"""Everything learnt about time from the training data, and the design's periods that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData, events_of
from pals_pyro._data.contacts.crowds import pairs_behind
from pals_pyro._data.contacts.links import GROUP, kind_column
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._data.times.axis import TimeAxis
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.crowds import Crowds
from pals_pyro._design.network import Network
from pals_pyro._design.periods import RiskPeriods, in_periods
from pals_pyro._design.profile import Profile
from pals_pyro._design.rules.base import additive
from pals_pyro._design.settings import Settings, rule_of
from pals_pyro._design.spells import require_room
from pals_pyro._design.trend import Trend
from pals_pyro._errors import PalsError
from pals_pyro._weights import Weights, names_of

_LARGE_GROUP = 20  # people; in a larger one, each meets the others less


@dataclass(frozen=True, eq=False)
class TimeEncoder:
    axis: TimeAxis
    trend: Trend
    contact: Encoder  # of the contacts' features
    profile: Profile
    incubation: tuple[int, int]  # in periods

    @classmethod
    def of(cls, axis: TimeAxis, trend: Trend, contact: Encoder, settings: Settings) -> TimeEncoder:
        low, high = (int(each / axis.period + 0.5) for each in settings.incubation)
        require_room(high, "periods of incubation", budgets.MOST_PERIODS)
        return cls(axis, trend, contact, Profile.of(settings.serial_interval, axis.period), (low, high))

    @classmethod
    def learn(
        cls, data: ContactData, people: np.ndarray, settings: Settings, weights: Weights | None
    ) -> TimeEncoder | None:
        """From the people in this mask, or None for data with no onsets. Given `weights`, it matches them."""
        if (events := events_of(data)) is None:
            _refuse_time(settings, weights)
            return None
        _require_few_periods(events)
        rule, links, axis = additive(rule_of(settings)), events.links, events.axis
        features = links.features if rule.uses_time else links.features[[]]
        if GROUP in features and not _has_large_groups(features[GROUP], weights):
            features = features.drop(columns=GROUP)
        contact = Encoder.learn(
            features, pairs_behind(links, people), None if weights is None else names_of(weights.contact)
        )
        knots = None if settings.trend else np.array([events.origin])
        if weights is not None:
            times = [axis.read(time, "Each time of the trend") for time in weights.trend.index]
            knots = np.array(times or [events.origin])
            if (np.diff(knots) <= 0).any():
                raise PalsError("The times of the trend must rise. Sort them, and give each once.")
        return cls.of(axis, Trend.learn(events, people, knots), contact, settings)

    def events(self, data: ContactData) -> EventTimes:
        """That of `data`, which must tell the time as the training data did."""
        events = events_of(data)
        if events is None:
            raise PalsError("The fit used onsets, but these data have none. Read them with onset=.")
        if events.axis.period != self.axis.period:
            raise PalsError(
                f"The fit's risks are for periods of {self.axis.period:g}, and these data have periods of "
                f"{events.axis.period:g}. Read them with period={self.axis.period:g}."
            )
        if events.axis != self.axis and np.isfinite([events.onset, events.entry, events.exit]).any():
            was, now = ("dates", "numbers") if self.axis.dated else ("numbers", "dates")
            raise PalsError(f"The fit's times were {was}, and these are {now}. Give {was}.")
        return events

    def periods(
        self, data: ContactData, time_unit: float | None
    ) -> tuple[Network, RiskPeriods, Crowds | None]:
        events = self.events(data)
        _require_few_periods(events)
        links = in_periods(events, time_unit is not None)
        assert data.spreader_person is not None
        features = (
            self.contact.transform(links.features).values
            if self.contact.columns
            else np.empty((len(links), 0))
        )
        column = kind_column(links.features)
        kind = pd.Categorical(np.full(len(links), np.nan)) if column is None else links.features[column].array
        ends = events.origin + self.axis.period * np.arange(max(events.followed_until.max(), 0) + 1)
        size = max(data.n_people, links.target.max(initial=0) + 1)
        dose = None if links.time is None or time_unit is None else links.time / time_unit
        network = Network.of(links.target, links.source, (size, data.contacts.shape[1]), dose)

        def with_crowds(by_person: np.ndarray, value: int) -> np.ndarray:
            return np.pad(by_person, (0, size - data.n_people), constant_values=value)

        periods = RiskPeriods(
            with_crowds(events.first, 1),
            with_crowds(events.last, len(ends) - 1),
            with_crowds(events.followed_until, len(ends) - 1),
            np.ones(size),
            links.start,
            links.end,
            events.period_of(events.onset)[data.spreader_person[links.source]],
            features,
            kind.codes,
            list(map(str, kind.categories)),
            events.origin,
            self.trend.columns(ends),
            self.profile,
            self.incubation,
        )
        return Crowds.parted(network, periods, data.n_people)


def _has_large_groups(log_others: pd.Series, weights: Weights | None) -> bool:
    """Whether the size of a shared group is a feature of its contacts."""
    if weights is not None:
        return GROUP in weights.contact
    return bool(log_others.max() > np.log(_LARGE_GROUP - 0.5) and log_others.nunique() > 1)


def _require_few_periods(events: EventTimes) -> None:
    span = f"periods, from {events.axis.text(events.origin)} to {events.axis.text(events.end)}"
    require_room((events.end - events.origin) / events.axis.period, span, budgets.MOST_PERIODS)


def _refuse_time(settings: Settings, weights: Weights | None) -> None:
    if settings.serial_interval is not None or settings.incubation != (0, 0):
        raise PalsError(
            "A serial interval or an incubation needs data with onsets. Name their column with --onset "
            "(in Python, onset=), or leave these out."
        )
    if weights is not None and (weights.case or len(weights.contact) or len(weights.trend)):
        raise PalsError(
            "These weights are for data with onsets, and these data have none. Read them with onset=."
        )
