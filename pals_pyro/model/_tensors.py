"""A design, or a minibatch of its people, as flat tensors: a hub costs only its own contacts."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import pad

from pals_pyro._data.encoding import Matrix
from pals_pyro._design.design import Design
from pals_pyro._errors import PalsError

MOST_COUNTED_CONTACTS = 500
_MOST_PADDING = 20  # times the contacts, for the table of counts, once it is large enough to matter
_SMALL_TABLE = 200_000


class TensorMatrix:
    """Standardised features, dense or sparse."""

    def __init__(self, matrix: Matrix) -> None:
        self._offset = torch.tensor(matrix.offset)
        if isinstance(matrix.values, np.ndarray):
            self._values = torch.from_numpy(matrix.values)
        else:
            entries = sparse.coo_array(matrix.values)
            self._values = torch.sparse_coo_tensor(
                torch.tensor(np.stack(entries.coords)),
                torch.tensor(entries.data),
                entries.shape,
                check_invariants=False,
            ).coalesce()

    def times(self, weights: Tensor) -> Tensor:
        """X·weights, from shape (D,) or (..., 1, D) to (rows,) or (..., rows)."""
        flat = weights.reshape(weights.shape[:-1].numel(), weights.shape[-1])
        product = (self._values @ flat.T - flat @ self._offset).T
        return product.reshape(*weights.shape[:-2], self._values.shape[0])


class Tensors:
    """The untested contacts of the `people` in a batch. A tested contact enters only through counts."""

    def __init__(self, everyone: Design, people: np.ndarray | None, rank: np.ndarray) -> None:
        # rank[k]: how many untested contacts come before contact k in the whole design.
        self.everyone, self._rank, self.n_contacts = everyone, rank, int(rank[-1])
        self.design = design = everyone if people is None else everyone.take(people)
        network = design.network
        result = design.observed[network.row]
        self.untested = untested = np.isnan(result)
        time = np.ones(len(result)) if network.dose is None else network.dose
        positions = np.arange(len(result)) if people is None else everyone.network.contacts_of(people)
        tests = design.tested[design.test_weight[design.tested] > 0]
        rows, theirs = np.arange(len(design.observed)), design.theirs
        if people is not None:
            rows = np.union1d(network.row[untested], tests)
            theirs = theirs.take(rows)

        self.scale = everyone.n_people / design.n_people
        self.people = torch.arange(design.n_people) if people is None else torch.tensor(people)
        self.contacts = torch.tensor(rank[positions[untested]])
        self.own, self.theirs = TensorMatrix(design.own), TensorMatrix(theirs)
        self.person = torch.tensor(network.person[untested])
        self.row = torch.tensor(np.searchsorted(rows, network.row[untested]))
        self.time = torch.tensor(time[untested])
        self.degree = torch.tensor(network.degree.astype(float))
        self.n_untested = torch.tensor(network.sum_by_person(untested.astype(float)))
        self.n_positive = torch.tensor(network.sum_by_person(np.nan_to_num(result)))
        self.positive_time = torch.tensor(network.sum_by_person(np.nan_to_num(result) * time))
        self.outcome = torch.tensor(design.outcome)
        self.tests = (
            torch.tensor(np.searchsorted(rows, tests)),
            torch.tensor(design.observed[tests]),
            torch.tensor(design.test_weight[tests]),
        )

    @classmethod
    def whole(cls, design: Design) -> Tensors:
        return cls(
            design, None, np.concatenate([[0], np.cumsum(np.isnan(design.observed[design.network.row]))])
        )

    def take(self, people: np.ndarray) -> Tensors:
        n_people = self.everyone.n_people
        if (
            people.ndim != 1
            or people.dtype.kind not in "iu"
            or not len(people)
            or people.min() < 0
            or people.max() >= n_people
        ):
            raise PalsError(f"A minibatch is a list of at least one position, from 0 to {n_people - 1}.")
        return Tensors(self.everyone, people.astype(np.int64), self._rank)

    def per_contact(self, untested_values: Tensor) -> np.ndarray:
        """A value for every contact: the one given where it is untested, otherwise the test's result."""
        values = self.design.observed[self.design.network.row]
        values[self.untested] = untested_values.detach().numpy()
        return values

    @cached_property
    def _by_slot(self) -> tuple[Tensor, list[int], Tensor]:
        """Everyone's first contact, then second and so on, with the people sorted by falling degree."""
        counts = self.n_untested.long()
        most, cells = int(counts.max()), len(counts) * int(counts.max())
        if most > MOST_COUNTED_CONTACTS or cells > max(
            _SMALL_TABLE, _MOST_PADDING * (len(self.person) + len(counts))
        ):
            raise PalsError(
                f"Someone has {most:,} untested contacts, too many to enumerate their count beside the "
                f"average of {counts.double().mean():.0f} (the limits are {MOST_COUNTED_CONTACTS}, and "
                f"{_MOST_PADDING} times the average). Use guide='mean_field' or method='exact'."
            )
        order = counts.argsort(descending=True, stable=True)
        first, active = (counts.cumsum(0) - counts)[order], [int((counts > k).sum()) for k in range(most)]
        return (
            torch.cat([first[:0], *(first[:size] + k for k, size in enumerate(active))]),
            active,
            order.argsort(),
        )

    def log_count_distribution(self, p: Tensor) -> Tensor:
        """The log Poisson-binomial distribution of each person's count, shape (N, most + 1)."""
        contacts, active, unsort = self._by_slot
        running, finished = p.new_ones(1, len(unsort)), []
        for k, chance in enumerate(p[contacts].split(active) if active else ()):
            if len(chance) < running.shape[1]:
                running, done = running.split([len(chance), running.shape[1] - len(chance)], dim=1)
                finished.append(pad(done, (0, 0, 0, len(active) - k)))
            moved, zero = running * chance, p.new_zeros(1, len(chance))
            running = torch.cat([running - moved, zero]) + torch.cat([zero, moved])
        # The floor keeps an impossible count's log finite: −inf would poison the gradients.
        return torch.cat([running, *reversed(finished)], dim=1).T[unsort].clamp(min=1e-100).log()
