"""A line list with silent infections, as its Pyro program reads it."""

import numpy as np
import torch
from torch import Tensor

from pals_pyro._data.times.events import NEVER
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.path_cells import keys_of
from pals_pyro.model._path_inputs import PathInputs, Period


class InfectionInputs(PathInputs):
    """The argument of `infection_model`. It has the cells, periods and tests of `PathInputs`.

    Attributes
    ----------
    infectivity : torch.Tensor, shape (N,)
        exp(u·x).
    share_with_onset : torch.Tensor
    ill, known, dated : torch.Tensor, shape (N,)
        Who fell ill, of whom that is known, and which cases have an onset. Someone who fell ill outside their follow-up
        is not `known`: they are sure to be infected, at any time that their onset allows.
    test_person, test_period : torch.Tensor
    """

    def __init__(self, design: InfectionDesign, vector: np.ndarray) -> None:
        super().__init__(design, vector)
        tensor, (person, period, *_), known = torch.tensor, design.cells, design.line_list
        weights, (low, high) = design.packing.split(tensor(vector)), design.incubation
        self.infectivity = (tensor(design.spreader_features.dense) @ weights.u).exp()
        self.susceptibility[design.is_source], self.share_with_onset = 1.0, self.lasts
        self.ill, self.known = tensor(known.outcome == 1).double(), tensor(~np.isnan(known.outcome))
        self.dated, self._onset = self.known & tensor(known.onset < NEVER), tensor(known.onset)
        self.test_person, self.test_period = (tensor(each[design.results.cell]) for each in (person, period))
        self._g = tensor(np.append(design.levels(vector)[0], 0.0))
        self._incubation = torch.arange(low, high + 1)

        left = tensor(np.where(design.is_source[person], known.onset[person] - low - period + 1.0, 0.0))
        as_source = torch.where((left > 0) & (left <= high - low + 1), -(-1 / left).log1p(), 0.0).clamp(
            max=50
        )
        arriving = weights.u0.exp() / (high + 1) * tensor(known.arriving)
        self._outside = self._outside[period * known.at_risk] * tensor(known.at_risk) + arriving + as_source
        self._reported = tensor((known.at_risk | known.arriving) & (period <= known.until[person])).double()
        if design.delay is not None:
            (mean, sd), waited = design.delay, tensor(known.recorded - period + 0.5).clamp(min=0)
            self._reported *= torch.special.gammainc(tensor((mean / sd) ** 2), waited * mean / sd**2).clamp(
                min=1e-6
            )
        self._keys = tensor(keys_of(person, period))
        self._first_keys = tensor(keys_of(np.arange(design.n_people), 0))

    def outside(self, period: Period) -> Tensor:
        """α in the period before, for each of its people. Until their entry it is that of being infected already."""
        return self._outside[period.cells - 1] * period.was_present

    def profile(self, lag: Tensor) -> Tensor:
        """g, which is 0 until the period after the infection."""
        return self._g[lag.clamp(0, len(self._g) - 1).long()]

    def on_record(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """For people infected at s who fall ill: the chance that the list has them, and has them at their own onset."""
        onset = s.clamp(max=NEVER).long()[..., None] + self._incubation
        cell = torch.searchsorted(self._keys, keys := self._first_keys[:, None] + onset).clamp(
            max=self.n_cells - 1
        )
        chances = self._reported[cell] * (self._keys[cell] == keys)
        return chances.mean(-1), (chances * (onset == self._onset[:, None])).mean(-1)
