"""Between the user's scale and the engines': data one way, weights both ways."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, count_tests, dated_tests, events_of
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._design.design import Design, Hosts, TimedDesign
from pals_pyro._design.network import Network
from pals_pyro._design.packing import WeightPacking
from pals_pyro._design.prior import PROFILE_MEAN, PROFILE_SHAPE
from pals_pyro._design.rules import Rule
from pals_pyro._design.settings import Settings, is_per_person, rule_of
from pals_pyro._design.swabs import Tests
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._errors import PalsError, examples, suggest
from pals_pyro._weights import Weights, names_of

_CASE = ("intercept", "profile_mean", "profile_shape")


class Side(NamedTuple):
    at: slice
    names: list[Any]
    encoder: Encoder | None = None  # of the features that the weights multiply


def require_data(data: object) -> None:
    if not isinstance(data, ContactData):
        raise PalsError(
            f"Expected ContactData, not {type(data).__name__}. "
            "Build it with ContactData.from_tables, from_networkx or from_arrays."
        )


def refuse_dated_tests(data: ContactData, settings: Settings) -> None:
    if dated_tests(data) is not None:
        raise PalsError(
            f"These data have dated tests, and with states={settings.states!r} nobody's state changes. Use --states "
            "carriage (in Python, PALS('any', states='carriage')) or --states infection, or give the results with no "
            "dates, in columns named by --observed-spreader (in Python, observed_spreader=)."
        )


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Everything learnt about the scale of the training data."""

    encoder: Encoder  # of people as someone at risk
    spreader_encoder: Encoder
    time_unit: float | None  # the median contact time, where the rule uses contact times
    settings: Settings
    time_encoder: TimeEncoder | None = None  # with onsets

    @classmethod
    def learn(cls, data: ContactData, settings: Settings, weights: Weights | None = None) -> Standardiser:
        """Learn from the people and spreader rows that are in the likelihood, or from all if there are none.

        Given `weights`, categories are coded to match their names.
        """
        refuse_dated_tests(data, settings)
        people = data.modelled
        rows = (people @ data.contacts > 0) | (_test_weight(data, settings) > 0)
        people, rows = (mask if mask.any() else ~mask for mask in (people, rows))
        names = (
            [None, None]
            if weights is None
            else [names_of(weights.susceptibility), names_of(weights.spreader)]
        )
        own = Encoder.learn(data.features, people, names[0])
        if weights is None and data.spreader_features is data.features and np.array_equal(people, rows):
            spreaders = own
        else:
            spreaders = Encoder.learn(data.spreader_features, rows, names[1])
        time_unit = median_time(data, people) if rule_of(settings).uses_time else None
        return cls(own, spreaders, time_unit, settings, TimeEncoder.learn(data, people, settings, weights))

    @cached_property
    def rule(self) -> Rule:
        return rule_of(self.settings)

    @cached_property
    def packing(self) -> WeightPacking:
        sizes = [len(self.spreader_encoder.mean), len(self.encoder.mean), len(self.rule.parameters)]
        if (time_encoder := self.time_encoder) is not None:
            sizes += [
                1 + time_encoder.profile.n_parameters,
                len(time_encoder.contact.mean),
                len(time_encoder.trend.mean),
            ]
        return WeightPacking(*sizes)

    @cached_property
    def sides(self) -> dict[str, Side]:
        """The parts of the weight vector that hold several weights, under the names of `Weights`' fields."""
        packing, at, time = self.packing, self.packing.at, self.time_encoder
        sides = {
            "spreader": Side(at.u, self.spreader_encoder.names, self.spreader_encoder),
            "susceptibility": Side(at.w, self.encoder.names, self.encoder),
            "rule": Side(at.rule, [parameter.name for parameter in self.rule.parameters]),
        }
        if time is not None:
            sides["case"] = Side(packing.case, ["(intercept)", *_CASE[1 : packing.n_case]])
            sides["contact"] = Side(packing.contact, time.contact.names, time.contact)
            sides["trend"] = Side(packing.trend, [time.axis.text(knot) for knot in time.trend.knots[1:]])
        return sides

    @property
    def labels(self) -> pd.MultiIndex:
        """The side and name of each entry of the weight vector."""
        pairs = [("exposure", "exposure")]
        for side, (_, names, _) in self.sides.items():
            intercept = ["(intercept)"] if side in ("spreader", "susceptibility") else []
            pairs += [(side, str(name)) for name in [*intercept, *names]]
        return pd.MultiIndex.from_tuples(pairs, names=["side", "name"])

    def design(self, data: ContactData) -> Design:
        """Encode `data`, whose features are of the kinds that were learnt: see `as_trained`."""
        require_data(data)
        refuse_dated_tests(data, self.settings)
        own = self.encoder.transform(data.features)
        if self.spreader_encoder is self.encoder and data.spreader_features is data.features:
            spreaders = own
        else:
            spreaders = self.spreader_encoder.transform(data.spreader_features)
        time = None
        if self.time_unit is not None:
            if data.contact_time is None:
                raise PalsError("The fit used contact times, but these data have none. Give contact_time.")
            time = data.contact_time / self.time_unit
        outcome = np.where(data.modelled, data.outcome, np.nan)
        settings = self.settings
        tests = Tests(
            count_tests(data), _test_weight(data, settings), settings.sensitivity, settings.specificity
        )
        rest = (
            outcome,
            tests,
            self.rule,
            Hosts.of(data.spreader_person, *data.contacts.shape),
            is_per_person(settings),
        )
        if self.time_encoder is None:
            return Design(own, spreaders, Network(data.contacts, time), *rest)
        network, periods, crowds = self.time_encoder.periods(data, self.time_unit)
        design = TimedDesign(own, spreaders, network, *rest, periods, crowds)
        return design if design.feels_one_total else design.written_out

    def to_user_scale(self, vectors: np.ndarray) -> np.ndarray:
        """Weight vectors, stacked along the last axis, for the features as the user gave them."""
        return self.constrained(self.in_user_units(vectors))

    def in_user_units(self, vectors: np.ndarray) -> np.ndarray:
        """The linear part of `to_user_scale`."""
        packing, at, result = self.packing, self.packing.at, np.array(vectors)
        for intercept, slopes, encoder in ((at.u0, at.u, self.spreader_encoder), (at.w0, at.w, self.encoder)):
            result[..., slopes] /= encoder.scale
            result[..., intercept] -= result[..., slopes] @ encoder.mean
        if (time_encoder := self.time_encoder) is not None:
            result[..., packing.case.start] -= result[..., at.u] @ self.spreader_encoder.mean
            if packing.n_contact:  # they multiply the hazard, which is the rule's first parameter
                result[..., packing.contact] /= time_encoder.contact.scale
                result[..., at.rule.start] -= result[..., packing.contact] @ time_encoder.contact.mean
            steps = result[..., packing.trend] / time_encoder.trend.scale
            result[..., at.w0] -= steps @ time_encoder.trend.mean
            result[..., packing.trend] = steps.cumsum(axis=-1)
        return result

    def constrained(self, vectors: np.ndarray) -> np.ndarray:
        """The rest of it, which turns the rule's and the profile's parameters one by one."""
        packing, result = self.packing, np.array(vectors)
        for k, parameter in enumerate(self.rule.parameters, packing.at.rule.start):
            result[..., k] = parameter.to_user(result[..., k], self.time_unit or 1.0)
        if self.time_encoder is not None and self.time_encoder.profile.n_parameters:
            mean, shape = packing.profile.start, packing.profile.start + 1
            result[..., mean] = self.time_encoder.axis.period * np.exp(result[..., mean])
            result[..., shape] = 1 + np.exp(result[..., shape])
        return result

    def named(self, user_vector: np.ndarray) -> Weights:
        """A vector on the user's scale, as `Weights`."""
        packing, timed = self.packing, dict[str, Any]()
        parts = packing.split(user_vector)
        if (time_encoder := self.time_encoder) is not None:
            timed["case"] = dict(zip(_CASE, user_vector[packing.case], strict=False))
            timed["contact"] = pd.Series(user_vector[packing.contact], time_encoder.contact.names)
            if packing.n_trend:
                knots = time_encoder.axis.labels(time_encoder.trend.knots)
                timed["trend"] = pd.Series([0.0, *user_vector[packing.trend]], knots)
        return Weights(
            parts.u0,
            pd.Series(parts.u, index=self.spreader_encoder.names),
            parts.w0,
            pd.Series(parts.w, index=self.encoder.names),
            parts.w_e,
            {p.name: value for p, value in zip(self.rule.parameters, parts.rule, strict=True)},
            **timed,
        )

    def vector(self, weights: Weights) -> np.ndarray:
        """`Weights` as the engines' vector."""
        if weights.path:
            raise PalsError(
                "These weights are for hidden paths. Use PALS('any', states='carriage'), or 'infection'."
            )
        u, w = (
            aligned(weights.spreader, self.spreader_encoder),
            aligned(weights.susceptibility, self.encoder),
        )
        names = [parameter.name for parameter in self.rule.parameters]
        for name, value in weights.rule.items():
            if name not in names:
                raise PalsError(
                    f"The {self.rule.name!r} rule has no parameter {name!r}. {suggest(name, names)}"
                )
            if not 0 <= value <= 1:
                raise PalsError(f"{name} is a probability: give a value from 0 to 1, not {value}.")
        rule = [
            p.from_user(weights.rule.get(p.name, p.default), self.time_unit or 1.0)
            for p in self.rule.parameters
        ]
        vector = np.concatenate(
            [
                [weights.exposure, weights.spreader_intercept + u @ self.spreader_encoder.mean],
                u * self.spreader_encoder.scale,
                [weights.susceptibility_intercept + w @ self.encoder.mean],
                w * self.encoder.scale,
                rule,
                np.zeros(self.packing.size - self.packing.at.rule.stop),
            ]
        )
        if self.time_encoder is not None:
            self._add_time(vector, weights, self.time_encoder, u @ self.spreader_encoder.mean)
        return vector

    def _add_time(
        self, vector: np.ndarray, weights: Weights, time_encoder: TimeEncoder, mean_logit: float
    ) -> None:
        packing, period, trend = self.packing, time_encoder.axis.period, time_encoder.trend
        names = _CASE[: packing.n_case]
        for name in weights.case:
            if name not in names:
                hint = (
                    "The model's serial_interval fixes the profile."
                    if name in _CASE
                    else suggest(name, names)
                )
                raise PalsError(f"case can't have a weight {name!r}. {hint}")
        case = dict(zip(_CASE, (0.0, PROFILE_MEAN * period, PROFILE_SHAPE), strict=True)) | weights.case
        if not (case["profile_mean"] > 0 and case["profile_shape"] > 1):
            raise PalsError("A profile needs a profile_mean above 0 and a profile_shape above 1.")
        profile = np.log([case["profile_mean"] / period, case["profile_shape"] - 1])[: len(names) - 1]
        vector[packing.case] = [case["intercept"] + mean_logit, *profile]
        if len(weights.contact):
            v = aligned(weights.contact, time_encoder.contact)
            vector[packing.contact] = v * time_encoder.contact.scale
            vector[packing.at.rule.start] += v @ time_encoder.contact.mean
        if len(weights.trend):
            steps = np.diff(weights.trend)
            vector[packing.trend] = steps * trend.scale
            vector[packing.at.w0] += weights.trend.iloc[0] + steps @ trend.mean


def _test_weight(data: ContactData, settings: Settings) -> np.ndarray:
    """How many times each spreader row's test counts in the objective."""
    count = data.modelled.astype(float) @ data.contacts if settings.count_tests == "per_contact" else 1.0
    return ~np.isnan(data.observed_spreader) * count


def median_time(data: ContactData, people: np.ndarray) -> float | None:
    """The length of a typical contact of the people in this mask, if there are contact times."""
    if data.contact_time is None:
        return None
    times, chosen = data.contact_time, np.repeat(people, np.diff(data.contacts.indptr))
    if (events := events_of(data)) is not None and events.links.time is not None:
        times, chosen = events.links.time, people[events.links.target]
    times = times[chosen & (times > 0)]
    return float(np.median(times)) if len(times) else 1.0


def aligned(weights: pd.Series, encoder: Encoder) -> np.ndarray:
    names, given = encoder.names, names_of(weights)
    if given is not None and all(isinstance(name, str) for name in names):
        if mismatched := sorted(set(names) ^ set(given)):
            raise PalsError(
                f"The {weights.name} weights and the features differ in {examples(mismatched)}. "
                f"Give one weight for each of {examples(names, 20)}."
            )
        return weights[names].to_numpy()
    if len(weights) != len(names):
        raise PalsError(
            f"There are {len(weights)} {weights.name} weights for {len(names)} features. "
            "Give one per feature, without the intercept."
        )
    return weights.to_numpy()
