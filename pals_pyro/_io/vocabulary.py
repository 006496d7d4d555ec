"""What the text of one column means, given the user's codes and the file's labels."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pals_pyro._io import cells


class Vocabulary:
    """Each method takes some of the column's text, and gives one value for each cell.

    Parameters
    ----------
    meanings : dict
        "missing", "yes" or "no", for each code that the user named.
    labels : dict
        The label of each code, from Stata or SPSS. Naming either one names both.
    """

    def __init__(self, meanings: dict[str, str], labels: dict[str, str]) -> None:
        self.meanings, self.labels = dict(meanings), labels
        for code, label in labels.items():
            both = cells.to_codes(pa.array([code, label])).to_pylist()
            if option := meanings.get(both[0]) or meanings.get(both[1]):
                self.meanings |= dict.fromkeys(both, option)
            elif cells.says_unknown(pa.array([label]))[0]:
                self.meanings[both[0]] = "missing"

    def named(self, text: pa.Array) -> np.ndarray:
        """The meaning that a cell was given, or else ""."""
        if not self.meanings:
            return np.full(len(text), "")
        found = pc.index_in(cells.to_codes(text), pa.array(list(self.meanings), text.type))
        return np.array([*self.meanings.values(), ""])[found.fill_null(-1).to_numpy()]

    def unknown(self, text: pa.Array, as_category: bool = False) -> np.ndarray:
        """The one notion of unknown, for every table.

        `as_category` spares words such as "unknown", since a feature's being unknown can itself tell something.
        """
        usual, named = cells.is_missing(text) | cells.is_error(text), self.named(text)
        if not as_category:
            usual |= cells.says_unknown(text)
        return np.where(named == "", usual, named == "missing")

    def unlabelled(self, text: pa.Array) -> pa.Array:
        """With its code in place of each label."""
        code_of = {label: code for code, label in self.labels.items()}
        return (
            pa.array([code_of.get(cell, cell) for cell in text.to_pylist()], text.type) if code_of else text
        )

    def states(self, text: pa.Array, *, sure: bool = False) -> np.ndarray:
        """0.0, 1.0, or NaN for anything but no and yes. Where one is `sure` of the kind, more spellings count."""
        states = cells.to_states(text, rarer=sure)
        if sure and self.labels:
            by_code, by_label = (
                cells.to_states(pa.array(list(each)), rarer=True)
                for each in (self.labels, self.labels.values())
            )
            codes = self.unlabelled(text)
            states = pd.Series(by_label, list(self.labels)).reindex(codes.to_pylist()).to_numpy()
            if not (by_code + by_label == 1).any():  # no label contradicts its code, as 1 for "No" does
                states = np.where(np.isnan(states), cells.to_states(codes), states)
        named = self.named(text)
        return np.select([named == "no", named == "yes"], [0.0, 1.0], states)

    def clashes(self, text: pa.Array, states: np.ndarray) -> np.ndarray:
        """Which cells are different numbers with one of these `states`, not all of which the user named."""
        named, number = self.named(text) != "", cells.matches(cells.to_codes(text), r"-?\d+")
        return number & np.isin(states, np.intersect1d(states[number & named], states[number & ~named]))
