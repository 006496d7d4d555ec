"""A fit applied to one data set. Whatever several answers need is worked out once."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._results.draws import evenly
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.posterior import Inference, Posterior
from pals_pyro._results.record import FitRecord


class Answers:
    """For a fit without onsets; `TimedAnswers` has those with them.

    Sources and isolation compare a person's risk as it is to their risk with one contact still present but not
    spreading, in any of that contact's rows. They rest on the model's assumptions, and are not causal findings.
    """

    def __init__(self, record: FitRecord, data: ContactData) -> None:
        self.record, self.data, self.design = record, data, record.design(data)
        self.labelled, self.likelihood = LabelledDesign.of(data, self.design), likelihood_of(self.design)
        self.posterior: Posterior | None = None  # by the fit's own engine

    @cached_property
    def vectors(self) -> np.ndarray:
        """The weights that answers about spreaders and sources average over."""
        record = self.record
        if record.state_draws is not None:
            return record.state_draws
        if record.solution.draws is not None:
            return evenly(record.solution.draws, budgets.STATE_DRAWS[1])
        # Shared states turn on how many spread, and the mode can lie at either end of what the data allow.
        if self.design.shared and record.draws is not None:
            return record.draws.afforded(budgets.STATE_DRAWS, self.likelihood.work)
        return record.solution.vector[None]

    @cached_property
    def inference(self) -> Inference:
        return Inference(self.likelihood, self.vectors)

    @cached_property
    def risk(self) -> pd.Series:
        """Each person's chance of infection."""
        return pd.Series(
            self.record.mean_risk(self.likelihood, by_person=True), self.data.ids, name="p_infection"
        )

    @cached_property
    def modelled(self) -> Likelihood:
        """That of the people who have an outcome."""
        return likelihood_of(self.design.for_training())

    @cached_property
    def outcome_risk(self) -> np.ndarray:
        """P(y = 1) in each of their rows."""
        return self.record.mean_risk(self.modelled)

    def sources(self, top: int | None) -> pd.DataFrame:
        network, pooled = self.design.merged.network, self.inference.pooled
        of_case = self.design.outcome[network.person] == 1
        case, source = network.person[of_case], network.row[of_case]
        table = self._ranked(
            pd.DataFrame({"case": case, "source": source, "p_source": pooled.blame[of_case]}), top
        )
        return table.assign(
            p_spreader=self.inference.spreader[table["source"]],
            source=self.labelled.host_ids[table["source"]],
        )

    def isolation(self) -> pd.DataFrame:
        network = self.design.merged.network
        at_risk = ((self.data.outcome != 1) & ~self.data.auxiliary)[network.person]
        source, size = network.row[at_risk], self.design.hosts.size
        averted = np.bincount(source, self.inference.pooled.blame[at_risk], size)
        return self._by_benefit(averted, self.inference.spreader, np.bincount(source, minlength=size))

    def _ranked(self, table: pd.DataFrame, top: int | None) -> pd.DataFrame:
        """A source below 0 stands for many people, so it is not ranked against one contact. Outside is last."""
        source = table["source"]
        table = table.iloc[np.lexsort([-table["p_source"], np.minimum(source, 0), source < 0, table["case"]])]
        table.insert(1, "rank", table.groupby("case").cumcount() + 1)
        table = table[table["rank"] <= (top or np.inf)].reset_index(drop=True)
        return table.assign(case=self.data.ids[table["case"]])

    def _by_benefit(
        self, averted: np.ndarray, spreader: np.ndarray, met: np.ndarray, hosts: Any = slice(None)
    ) -> pd.DataFrame:
        """`met` is each of these hosts' number of contacts at risk."""
        table = {
            "id": self.labelled.host_ids[hosts],
            "infections_averted": averted.astype(float),
            "p_spreader": spreader,
            "contacts_at_risk": met,
        }
        return pd.DataFrame(table).sort_values(
            "infections_averted", ascending=False, kind="stable", ignore_index=True
        )
