"""`Standardiser`, for silent infections."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pals_pyro._data.contact_data import ContactData, dated_tests, events_of
from pals_pyro._data.contacts.links import kind_column
from pals_pyro._data.features.encoding import Encoder
from pals_pyro._design.infection import InfectionDesign, LineList
from pals_pyro._design.infection_cells import infection_cells
from pals_pyro._design.path_cells import pools_of
from pals_pyro._design.path_standardiser import PROFILE, SHARE_ILL, PathStandardiser
from pals_pyro._design.standardiser import require_data
from pals_pyro._errors import PalsError, flag

# Even a perfect test is wrong this often, so that a result which no time of infection can explain stops nothing.
_STRAY = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class InfectionStandardiser(PathStandardiser):
    """The spreader features multiply a person's infectiousness, and u0 is the log hazard of arriving infected."""

    @staticmethod
    def require(data: ContactData) -> Any:
        require_data(data)
        events = events_of(data)
        if events is None or (np.isinf(events.onset).all() and np.isnan(data.outcome).all()):
            raise PalsError(
                f"states='infection' needs the times at which people fell ill. Name their column with {flag('onset')}. "
                "For tests alone, use states='carriage'."
            )
        if data.spreader_ids is not data.ids and not data.spreader_ids.equals(data.ids):
            raise PalsError(f"With states='infection' people have no views. Leave out {flag('spreaders')}.")
        if (tests := dated_tests(data)) is None and not np.isnan(data.observed_spreader).all():
            raise PalsError(
                f"With states='infection' every result needs its time. Give a table of id, time and result with "
                f"{flag('tests')}, in place of {flag('observed_spreader')}."
            )
        return tests

    @cached_property
    def chances(self) -> dict[str, float]:
        profile = dict.fromkeys(PROFILE[: self.time_encoder.profile.n_parameters], np.nan)
        return {SHARE_ILL: self.settings.share_with_onset or np.nan} | self._sensitivities | profile

    def design(self, data: ContactData) -> Any:
        tests, time = self.require(data), self.time_encoder
        events = time.events(data)
        cells, known = infection_cells(data, events, time.incubation[1], time.profile.longest)
        features, log_dose = self._contacts(events.links)
        column = kind_column(events.links.features)
        kind: Any = None if column is None else events.links.features[column].array
        codes = np.full(len(log_dose), -1) if kind is None else kind.codes
        cells, pools = pools_of(events, cells, np.column_stack([features, codes]), log_dose)
        takes = sparse.csr_array(sparse.diags_array(1.0 * (known.at_risk | known.arriving)) @ pools.takes)
        takes.eliminate_zeros()
        # A test from the onset on may have been taken to confirm it, which would make tests look better than they are.
        tests = tests and tests.take(events.period_of(tests.time) < known.onset[tests.person])
        return self.assemble(
            **self._fields(data, replace(events, tests=tests), cells, np.zeros(data.n_people, bool)),
            pools=pools._replace(takes=takes, features=pools.features[:, :-1]),
            line_list=known._replace(
                contact_kind=pools.features[:, -1].astype(int),
                contact_kinds=[] if kind is None else list(map(str, kind.categories)),
            ),
        )

    def assemble(self, line_list: Any = (), **data: Any) -> InfectionDesign:
        time, delay = self.time_encoder, self.settings.reporting_delay
        return InfectionDesign(
            **data,
            line_list=LineList(*line_list),
            kinds=self.kinds,
            packing=self.packing,
            given=self._log_odds(self.chances),
            false_positive=np.maximum(1 - self._by_kind("specificity", 1.0), _STRAY),
            profile=time.profile,
            incubation=time.incubation,
            delay=delay and (delay[0] / time.axis.period, delay[1] / time.axis.period),
        )

    def _centred(self, parts: Any) -> list[tuple[np.ndarray, Encoder, list[np.ndarray]]]:
        return [
            (parts.u, self.spreader_encoder, [parts.w_e]),
            (parts.w, self.encoder, [parts.w0, parts.w_e, parts.u0]),
            (parts.v, self.time_encoder.contact, [parts.w_e]),
        ]
