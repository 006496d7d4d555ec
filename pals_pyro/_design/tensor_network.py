"""The contact network as flat tensors, for the Pyro programs: a hub costs only its own contacts."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np
import torch
from torch import Tensor

from pals_pyro._design.network import Network

Convert = Callable[[np.ndarray], Tensor]


def converter(like: Tensor) -> Convert:
    """Makes tensors on the device of `like`: floats with its dtype, and integers as indices."""
    return lambda array: torch.as_tensor(
        array, dtype=like.dtype if array.dtype.kind == "f" else torch.int64, device=like.device
    )


class TensorNetwork:
    """N people and their E untested contacts. A tested contact enters only through the totals."""

    def __init__(self, network: Network, result: np.ndarray, convert: Convert) -> None:
        """`result` is each contact's test, or NaN."""
        untested, positive = np.isnan(result), np.nan_to_num(result)
        # Sizes stay NumPy's, so that a traced program never reads one from a tensor.
        self.n_people, self.n_contacts = len(network.degree), int(untested.sum())
        self.sizes = np.bincount(network.person[untested], minlength=self.n_people)  # untested contacts
        self._degree, self._convert = network.degree, convert
        self._given, self.doses = (network, result), convert(network.doses[untested])
        self.positive_dose = convert(network.sum_by_person(positive * network.doses))
        self._slots: dict[int | None, _Slots] = {}

        self.person = convert(network.person[untested])
        self.degree = convert(network.degree.astype(float))
        self.n_untested = convert(self.sizes.astype(float))
        self.n_positive = convert(network.sum_by_person(positive))

    def scaled(self, factor: Tensor) -> TensorNetwork:
        """With each contact's dose, tested or not, multiplied by its `factor`."""
        (network, result), convert, other = self._given, self._convert, copy(self)
        dose, positive = convert(network.doses) * factor, np.flatnonzero(result == 1)
        total = dose.new_zeros(*dose.shape[:-1], self.n_people)
        other.doses = dose[..., convert(np.flatnonzero(np.isnan(result)))]
        other.positive_dose = total.index_add(
            -1, convert(network.person[positive]), dose[..., convert(positive)]
        )
        return other

    def sum_by_person(self, values: Tensor) -> Tensor:
        """From shape (..., E) to (..., N)."""
        return values.new_zeros((*values.shape[:-1], self.n_people)).index_add(-1, self.person, values)

    def spreading(self, z: Tensor) -> Tensor:
        """The total dose of each person's spreading contacts, tested or not. From shape (..., E) to (..., N)."""
        return self.sum_by_person(z * self.doses) + self.positive_dose

    def count_distribution(self, p: Tensor, most: int | None = None) -> Tensor:
        """The Poisson-binomial distribution of how many untested contacts spread. From (..., E) to (counts, ..., N).

        Someone with more than `most` contacts is skipped, and gets a count of 0.
        """
        if most not in self._slots:
            counted = self.sizes if most is None else np.where(self._degree > most, 0, self.sizes)
            self._slots[most] = _Slots(self.sizes, counted, self._convert)
        slots = self._slots[most]
        padded = torch.cat([p, p.new_zeros(*p.shape[:-1], 1)], -1).index_select(-1, slots.contacts)
        running, finished, size = p.new_ones(1, *p.shape[:-1], self.n_people), [], self.n_people
        zero = torch.zeros_like(running)
        for k, chance in enumerate(padded.split(slots.sizes, -1) if slots.sizes else ()):
            if (active := slots.sizes[k]) < size:
                (running, done), size = running.split([active, size - active], -1), active
                finished.append(torch.cat([done, done.new_zeros(len(slots.sizes) - k, *done.shape[1:])]))
                zero = zero[..., :size]
            running = torch.lerp(torch.cat([running, zero]), torch.cat([zero, running]), chance)
        return torch.cat([running, *reversed(finished)], -1).index_select(-1, slots.unsort)


class _Slots:
    """Everyone's first contact, then everyone's second and so on, with the people sorted by falling degree.

    People with no contact left drop out once they are many. Until then they get a padding contact, after the last.
    """

    def __init__(self, sizes: np.ndarray, counted: np.ndarray, convert: Convert) -> None:
        order, padding = np.argsort(-counted, kind="stable"), sizes.sum()
        first, counted = (sizes.cumsum() - sizes)[order], counted[order]
        self.sizes, size, contacts = list[int](), len(order), [first[:0]]
        for k, active in enumerate((len(order) - np.bincount(counted).cumsum()[:-1]).tolist()):
            size = active if active < 0.7 * size else size
            self.sizes.append(size)
            contacts.append(np.where(k < counted[:size], first[:size] + k, padding))
        self.contacts, self.unsort = convert(np.concatenate(contacts)), convert(order.argsort())
