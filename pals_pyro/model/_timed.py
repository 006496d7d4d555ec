"""Data with onsets, as the same Pyro programs read them.

A person in one period at risk takes the place of a person, and a contact in one period that of a contact. The whole
table of contacts × periods is written out, in code that the exact engine does not share, so each checks the other.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import logsigmoid

from pals_pyro import _budgets as budgets
from pals_pyro._data.contacts.ranges import expand
from pals_pyro._data.features.encoding import Matrix
from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._design.network import Network
from pals_pyro._design.spells import require_room
from pals_pyro._design.tensor_network import TensorNetwork, converter
from pals_pyro._errors import PalsError
from pals_pyro.model._batch import TensorBatch, TensorMatrix
from pals_pyro.model._inputs import Inputs


class TimedBatch(TensorBatch):
    plates = ("periods_at_risk", "periods_of_contact")
    refusal = (
        "is for the paper's one period, and can't take data with onsets. Use `model` or `collapsed_model`."
    )

    def __init__(self, design: TimedDesign, like: Tensor) -> None:
        periods, network, convert, size = (
            design.periods,
            design.network,
            converter(like),
            len(design.rows.person),
        )
        first, last = periods.window(network.person)
        require_room(
            np.maximum(last - first + 1, 0).sum(), "periods of contact for Pyro", budgets.MOST_CONTACT_PERIODS
        )
        contact, period = expand(first, last + 1)
        row = (periods.at_risk.cumsum() - periods.at_risk - periods.first)[network.person[contact]] + period
        contact, period, row = (each[np.argsort(row, kind="stable")] for each in (contact, period, row))
        lag, share = np.maximum(period - periods.onset[contact], 0), periods.share(contact, period)

        # Tests and shared states speak only of those who are not yet cases. Past the profile, a case is settled at 0.
        hidden = design.merged if design.shared else design
        source = (design.hosts.of_row[network.row] if design.shared else network.row)[contact]
        result = np.where(
            lag > 0, np.where(lag > periods.profile.longest, 0.0, np.nan), hidden.tests.settled[source]
        )
        starts, shape = np.searchsorted(row, np.arange(size + 1)), (size, len(hidden.tests.settled))
        table = Network(
            sparse.csr_array((np.ones(len(row)), source, starts), shape), network.doses[contact] * share
        )
        flat = Design(*(getattr(hidden, name) for name in Design.__dataclass_fields__))
        super().__init__(replace(flat, network=table, outcome=design.rows.outcome), None, like, result)

        is_open, self.design = np.isnan(result), design
        self.person_rows, self.n_contacts = convert(np.arange(design.n_people)), int(is_open.sum())
        self.at_risk = convert(design.rows.person), convert(design.rows.period)
        self.network.degree, self.network.n_positive = (
            convert(table.sum_by_person(share * x)) for x in (1, result == 1)
        )
        self.contact, self.view = convert(contact), convert(network.row[contact[is_open]])
        self.lag, self.share = convert(lag[is_open]), convert(share[is_open])
        self.views = TensorMatrix(design.spreader_features, convert)
        self.contact_features, self.trend = (
            TensorMatrix(Matrix(each, np.zeros(each.shape[1])), convert)
            for each in (periods.features, periods.trend)
        )
        if self.source is not None:
            # Each period of contact with a case has a state of its own, after the people's.
            self.as_case = convert(np.flatnonzero(lag[is_open]))
            self.source[self.as_case] = self.n_states + convert(np.arange(len(self.as_case)))
            self.n_states += len(self.as_case)

    def like(self, tensor: Tensor) -> TimedBatch:
        return TimedBatch(self.design, tensor)


class TimedInputs(Inputs):
    _batch: TimedBatch

    @cached_property
    def contact_logit(self) -> Tensor:
        """σ(u0 + u·x_j) until j's onset, and σ(c0 + u·x_j)·g(t − onset_j) after it, as log odds."""
        batch, weights = self._batch, self.weights
        if "spreader" in self._logits:
            by_features = (self._row_logit - weights.u0).index_select(-1, batch.row)
        else:
            by_features = batch.views.times(weights.u).index_select(-1, batch.view)
        log_p = logsigmoid(weights.c0 + by_features) + self._log_profile.index_select(
            -1, (batch.lag - 1).clamp(min=0)
        )
        as_case = log_p - (-log_p.expm1()).clamp(min=torch.finfo(log_p.dtype).tiny).log()
        return torch.where(batch.lag > 0, as_case, self._tested_logit.index_select(-1, batch.row))

    @property
    def state_logit(self) -> Tensor:
        own = super().state_logit
        return (
            own
            if self._batch.source is None
            else torch.cat([own, self.contact_logit[..., self._batch.as_case]], -1)
        )

    @cached_property
    def susceptibility_logit(self) -> Tensor:
        """w0 + w·x_i + trend(t)."""
        person, period = self._batch.at_risk
        return self._person_logit[..., person] + self._batch.trend.times(self.weights.trend)[..., period]

    def sum_by_person(self, values: Tensor) -> Tensor:
        """With an incubation, a contact may count for only a share of a period."""
        self._require_per_contact(values)
        return self._batch.network.sum_by_person(values * self._batch.share)

    def concentration(self, count: Tensor) -> tuple[Tensor, Tensor]:
        raise PalsError(
            f"A count of spreading contacts, which the built-in guides read, {self._batch.refusal}"
        )

    @cached_property
    def _network(self) -> TensorNetwork:
        """Each contact's dose is multiplied by exp(v·its features)."""
        batch = self._batch
        return batch.network.scaled(batch.contact_features.times(self.weights.v).exp()[..., batch.contact])

    @property
    def _log_profile(self) -> Tensor:
        """log g, from lag 1 on."""
        profile, new = self._batch.design.periods.profile, self.degree.new_tensor
        if profile.given is not None:
            return new(np.log(np.maximum(profile.values(np.empty(0))[0], 1e-300)))
        parameters = self.weights.profile
        mean, k = (parameters.squeeze(-2) if parameters.dim() > 1 else parameters).exp().split(1, -1)
        x = new(np.arange(1, profile.longest + 1)) * (k + 1) / (k * mean)  # the lag over the peak's
        return k * (x.log() - x + 1)
