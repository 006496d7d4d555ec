"""A design together with the user's ids."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.design import Design
from pals_pyro._design.network import Network
from pals_pyro._design.standardiser import hosts_of


@dataclass(frozen=True, eq=False)
class LabelledDesign:
    """The fields after `design` are those of `ContactData`."""

    design: Design
    ids: pd.Index
    spreader_ids: pd.Index
    spreader_person: np.ndarray | None

    @classmethod
    def of(cls, data: ContactData, design: Design) -> "LabelledDesign":
        return cls(design, data.ids, data.spreader_ids, data.spreader_person)

    @cached_property
    def shared(self) -> Design:
        """The design with one state per person, whether or not the model has that."""
        if self.design.hosts is not None:
            return self.design
        return replace(self.design, hosts=hosts_of(self.spreader_person, self.design.network.matrix.shape))

    @property
    def host(self) -> np.ndarray:
        """The position in `host_ids` of each spreader row's person."""
        return hosts_of(self.spreader_person, self.design.network.matrix.shape).of_row

    def blank_without_rows(self, spreader: np.ndarray) -> np.ndarray:
        """A value for each host, with NaN for those who have no spreader row."""
        return np.where(np.bincount(self.host, minlength=len(spreader)) > 0, spreader, np.nan)

    @property
    def host_ids(self) -> pd.Index:
        return self.spreader_ids if self.spreader_person is None else self.ids

    @cached_property
    def host_network(self) -> Network:
        """One contact for each person and each host whom they met, in however many rows."""
        if self.design.periods is None:
            return self.shared.merged.network
        return self.design.network.merge(self.host, len(self.host_ids))

    @property
    def contact_ids(self) -> pd.MultiIndex:
        """The person at risk and the spreader row, for each entry of the contact matrix."""
        network = self.design.network
        if self.design.periods is not None:  # a pair may be there several times
            network = network.merge(np.arange(len(self.spreader_ids)), len(self.spreader_ids))
        return pd.MultiIndex(
            [self.ids, self.spreader_ids],
            [network.person, network.row],
            names=["id", "contact"],
            verify_integrity=False,
        )
