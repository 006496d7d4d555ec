"""`Standardiser`, for hidden paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pals_pyro._data.contact_data import ContactData, dated_tests
from pals_pyro._data.contacts.links import Links
from pals_pyro._data.features.columns import spelling
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._data.times.events import EventTimes
from pals_pyro._design.packing import PathPacking
from pals_pyro._design.path_cells import cells_of, keys_of, pools_of, results_of
from pals_pyro._design.paths import Cells, PathDesign
from pals_pyro._design.settings import Settings
from pals_pyro._design.standardiser import Side, Standardiser, aligned, median_time, require_data
from pals_pyro._design.time_encoder import TimeEncoder
from pals_pyro._errors import PalsError, examples, flag, suggest
from pals_pyro._weights import Weights, names_of

DURATION, SENSITIVITY, ONSET, SHARE_ILL = "duration", "sensitivity", "risk_of_onset", "share_with_onset"
PROFILE = ("profile_mean", "profile_shape")


@dataclass(frozen=True, eq=False, kw_only=True)
class PathStandardiser(Standardiser):
    """The engines see log hazards for an average person, and w_e as if all their contacts were carrying."""

    time_encoder: TimeEncoder
    kinds: list[str]  # of test
    has_onsets: bool
    contacts: float = 1.0  # of an average person in a period

    @classmethod
    def learn(cls, data: ContactData, settings: Settings, weights: Weights | None = None) -> PathStandardiser:
        """Learn from everyone."""
        tests, everyone = cls.require(data), np.ones(data.n_people, bool)
        kinds = np.unique(tests.kind).tolist() if tests else []
        own = Encoder.learn(
            data.features, everyone, None if weights is None else names_of(weights.susceptibility)
        )
        spreaders = Encoder.learn(
            data.spreader_features, everyone, None if weights is None else names_of(weights.spreader)
        )
        time: Any = TimeEncoder.learn(data, everyone, settings, weights)
        has_onsets = bool((data.outcome == 1).any()) or (weights is not None and ONSET in weights.path)
        unit = median_time(data, everyone)
        plain = cls(own, spreaders, unit, settings, time_encoder=time, kinds=kinds, has_onsets=has_onsets)
        pools, present = (design := plain.design(data)).pools, design.cells.present.sum()
        return replace(
            plain, contacts=float(np.exp(pools.log_dose)[pools.sort] @ pools.n_pairs / max(present, 1)) or 1.0
        )

    @staticmethod
    def require(data: ContactData) -> Any:
        """Refuse data that these states can't read, and return their tests."""
        require_data(data)
        if (tests := dated_tests(data)) is None:
            raise PalsError(
                f"states='carriage' needs dated tests. Give a table of id, time and result with {flag('tests')}, or "
                "use states='per_person' for tests with no dates."
            )
        return tests

    @cached_property
    def chances(self) -> dict[str, float]:
        """The path's own parameters by name, with NaN for those that are learnt. The sensitivities come second."""
        onset = {ONSET: np.nan} if self.has_onsets else {}
        return {DURATION: self.settings.duration or np.nan} | self._sensitivities | onset

    @property
    def _sensitivities(self) -> dict[str, float]:
        names = [SENSITIVITY + f": {kind}" * (len(self.kinds) > 1) for kind in self.kinds]
        return dict(zip(names, self._by_kind(SENSITIVITY, np.nan), strict=True))

    @cached_property
    def packing(self) -> PathPacking:
        time = self.time_encoder
        learnt = tuple(name for name, value in self.chances.items() if np.isnan(value))
        sizes = len(self.spreader_encoder.mean), len(self.encoder.mean), len(learnt)
        return PathPacking(
            *sizes, 0, len(time.contact.mean), len(time.trend.mean), learnt, self.settings.states
        )

    @cached_property
    def sides(self) -> dict[str, Side]:
        sides, path = super().sides, Side(self.packing.at.rule, list(self.packing.learnt))
        return {"path" if k == "rule" else k: path if k == "rule" else sides[k] for k in sides if k != "case"}

    def design(self, data: ContactData) -> Any:
        tests, events = self.require(data), self.time_encoder.events(data)
        ill = np.flatnonzero(np.isfinite(events.onset))
        seen = keys_of(
            np.append(tests.person, ill), events.period_of(np.append(tests.time, events.onset[ill]))
        )
        cells, pools = pools_of(
            events, cells_of(events.followed_periods, seen), *self._contacts(events.links)
        )
        watched = self.has_onsets & ((data.outcome == 0) | np.isfinite(events.onset))
        return self.assemble(**self._fields(data, events, cells, watched), pools=pools)

    def _contacts(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """Each one's features, and the log of its dose."""
        contact, log_dose = self.time_encoder.contact, np.full(len(links), -np.log(self.contacts))
        if self.time_unit is not None:
            if links.time is None:
                raise PalsError("The fit used contact times, but these data have none. Give contact_time.")
            log_dose += np.log(links.time / self.time_unit)
        features = contact.transform(links.features).dense if contact.columns else np.empty((len(links), 0))
        return features, log_dose

    def _fields(
        self, data: ContactData, events: EventTimes, cells: Cells, watched: np.ndarray
    ) -> dict[str, Any]:
        """Those of a design that both kinds of path make alike."""
        time, last = self.time_encoder, int(events.period_of(events.end))
        kind = self._positions(events.tests.kind if events.tests else np.empty(0, object))
        return {
            "features": self.encoder.transform(data.features),
            "spreader_features": self.spreader_encoder.transform(data.spreader_features),
            "cells": cells,
            "results": results_of(events, cells, kind, watched, len(self.kinds)),
            "trend": time.trend.columns(events.origin + time.axis.period * np.arange(max(last, 0) + 1)),
            "origin": events.origin,
            "places": list(events.places),
        }

    def assemble(self, **data: Any) -> PathDesign:
        """A design, from its fields that the data give and those that the settings do."""
        false_positive = np.append(1 - self._by_kind("specificity", 1.0), [0.0] * self.has_onsets)
        design = PathDesign(
            **data,
            kinds=self.kinds,
            packing=self.packing,
            given=self._log_odds(self.chances),
            false_positive=false_positive,
        )
        cell, kind, positive = design.results
        never_wrong = np.where(positive, false_positive[kind] == 0, design.given[1:][kind] == np.inf)
        if len(both := np.intersect1d(cell[never_wrong & positive], cell[never_wrong & ~positive])):
            raise PalsError(
                f"Positive and negative tests disagree in {len(both):,} person-periods, which perfect tests can't. "
                f"Leave out {flag(SENSITIVITY)} to have it learnt, or give one below 1."
            )
        return design

    def in_user_units(self, vectors: np.ndarray) -> np.ndarray:
        result, time = np.array(vectors), self.time_encoder
        parts = self.packing.split(result)  # views
        for slopes, encoder, intercepts in self._centred(parts):
            slopes /= encoder.scale
            for intercept in intercepts:
                intercept -= slopes @ encoder.mean
        steps = parts.trend / time.trend.scale
        parts.w0[...] -= steps @ time.trend.mean
        parts.w_e[...] -= np.log(self.contacts * (self.time_unit or 1.0))
        parts.trend[...] = steps.cumsum(axis=-1)
        return result

    def constrained(self, vectors: np.ndarray) -> np.ndarray:
        result = np.array(vectors)
        for k, name in enumerate(self.packing.learnt, self.packing.at.rule.start):
            value = result[..., k]
            least, unit = self._lengths.get(name, (0, 0))
            result[..., k] = least + unit * np.exp(value) if unit else expit(value)
        return result

    def named(self, user_vector: np.ndarray) -> Weights:
        parts, time = self.packing.split(user_vector), self.time_encoder
        return Weights(
            parts.u0,
            pd.Series(parts.u, self.spreader_encoder.names),
            parts.w0,
            pd.Series(parts.w, self.encoder.names),
            parts.w_e,
            path=dict(zip(self.packing.learnt, parts.path, strict=True)),
            contact=pd.Series(parts.v, time.contact.names),
            trend=pd.Series([0.0, *parts.trend], time.axis.labels(time.trend.knots))
            if len(parts.trend)
            else (),
        )

    def vector(self, weights: Weights) -> np.ndarray:
        learnt, time, vector = self.packing.learnt, self.time_encoder, np.zeros(self.packing.size)
        if set(weights.path) != set(learnt) or weights.rule or weights.case:
            raise PalsError(
                f"With states={self.settings.states!r}, the weights have no rule or case, and their path has what the "
                f"model does not give: {examples(learnt, 20) or 'nothing'}. "
                f"These have {examples(weights.path, 20) or 'nothing'}."
            )
        parts = self.packing.split(vector)  # views
        parts.w_e[...] = weights.exposure + np.log(self.contacts * (self.time_unit or 1.0))
        parts.u0[...], parts.w0[...] = weights.spreader_intercept, weights.susceptibility_intercept
        parts.path[...] = self._log_odds({name: weights.path[name] for name in learnt})
        given = weights.spreader, weights.susceptibility, weights.contact
        for (slopes, encoder, intercepts), values in zip(self._centred(parts), given, strict=True):
            if len(values) or values is not weights.contact:
                slopes += aligned(values, encoder)
            for intercept in intercepts:
                intercept += slopes @ encoder.mean
            slopes *= encoder.scale
        if len(weights.trend):
            parts.trend[...] = np.diff(weights.trend) * time.trend.scale
            parts.w0[...] += weights.trend.iloc[0] + np.diff(weights.trend) @ time.trend.mean
        return vector

    def _centred(self, parts: Any) -> list[tuple[np.ndarray, Encoder, list[np.ndarray]]]:
        """Each set of slopes, with the intercepts that its features' means move."""
        return [
            (parts.u, self.spreader_encoder, [parts.u0]),
            (parts.w, self.encoder, [parts.w0, parts.w_e]),
            (parts.v, self.time_encoder.contact, [parts.w_e]),
        ]

    @property
    def _lengths(self) -> dict[str, tuple[float, float]]:
        """The parameters that are no chances. Each is its least value, plus a unit times the weight's exponential."""
        period = self.time_encoder.axis.period
        return {DURATION: (period, period), PROFILE[0]: (0.0, period), PROFILE[1]: (1.0, 1.0)}

    def _log_odds(self, values: dict[str, float]) -> np.ndarray:
        axis, weights = self.time_encoder.axis, []
        for name, value in values.items():
            least, unit = self._lengths.get(name, (0, 0))
            if name == DURATION and value <= least:
                raise PalsError(
                    f"A duration of {value:g} is no longer than a period, of {axis.length(axis.period)}. Give a "
                    f"longer one, or a shorter {flag('period')}."
                )
            if unit and value <= least:
                raise PalsError(f"{name} must be above {least:g}, not {value}.")
            if not unit and (value <= 0 or value > 1):
                raise PalsError(f"{name} is a probability: give one above 0 and up to 1, not {value}.")
            weights.append(np.log((value - least) / unit) if unit else logit(value))
        return np.array(weights)

    def _by_kind(self, name: str, default: float) -> np.ndarray:
        given = getattr(self.settings, name)
        if not isinstance(given, Mapping):
            return np.full(len(self.kinds), default if given is None else given)
        for kind in set(given) - set(self.kinds):
            hint = suggest(kind, filter(None, self.kinds))
            raise PalsError(f"{name} names the kind {kind!r}, and no test is of that kind. {hint}")
        return np.array([given.get(kind, default) for kind in self.kinds])

    def _positions(self, kinds: np.ndarray) -> np.ndarray:
        """Tests with no kinds are of the fit's, if it has just one."""
        known = {spelling(kind): k for k, kind in enumerate(self.kinds)} | (
            {"": 0} if len(self.kinds) == 1 else {}
        )
        positions = pd.Series(kinds, dtype=object).map(spelling).map(known)
        if positions.isna().any():
            raise PalsError(
                f"The fit never saw tests of the kinds {examples(np.unique(kinds[positions.isna()]))}. "
                f"It knows {examples(self.kinds, 20)}. Rename them, leave those tests out, or fit again."
            )
        return positions.to_numpy(np.int64)
