"""A design together with the user's ids."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.design import Design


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

    @property
    def host_ids(self) -> pd.Index:
        return self.spreader_ids if self.spreader_person is None else self.ids

    @property
    def contact_ids(self) -> pd.MultiIndex:
        """The person at risk and the spreader row, for each entry of the contact matrix."""
        levels, codes = [self.ids, self.spreader_ids], [self.design.pairs.person, self.design.pairs.row]
        return pd.MultiIndex(levels, codes, names=["id", "contact"], verify_integrity=False)
