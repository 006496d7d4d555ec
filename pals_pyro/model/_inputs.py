"""The data and weights that the Pyro models and guides read, as float64 tensors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor

from pals_pyro._design.design import Design
from pals_pyro._design.layout import StandardWeights
from pals_pyro._design.prior import Prior
from pals_pyro._design.rules import BetaRule, Rule
from pals_pyro._errors import PalsError
from pals_pyro.model._tensors import Tensors


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """Data and weights for the Pyro models and guides. Build it with `PALS.to_pyro`.

    Below, N is the number of people and E the number of their untested contacts, in row-major order. For a
    minibatch they count the batch alone, while `n_people` and `n_contacts` count everyone.
    """

    _tensors: Tensors
    weights: StandardWeights
    """Tensors `u0`, `u`, `w0`, `w`, `w_e` and `rule`, for standardised features."""
    _prior: Callable[[], Prior] | None = None
    _observe: bool = True
    _anchor: StandardWeights | None = None  # the weights at which a joint fit made its variational parameters

    @classmethod
    def _build(cls, design: Design, vector: np.ndarray, prior: Callable[[], Prior] | None = None) -> Inputs:
        return cls(Tensors.whole(design), design.layout.split(torch.tensor(vector)), prior)

    def with_weights(self, **weights: Tensor) -> Inputs:
        """A copy with some of `weights` replaced, for instance by a `pyro.param`."""
        return replace(self, weights=self.weights._replace(**weights))

    def without_outcomes(self) -> Inputs:
        """A copy for which the models sample y instead of observing it."""
        return replace(self, _observe=False)

    def minibatch(self, people: Any) -> Inputs:
        """The people at these positions and their contacts, scaled to stand for everyone."""
        return replace(self, _tensors=self._tensors.take(np.asarray(people)))

    @contextmanager
    def people(self) -> Iterator[Tensor]:
        """The plate over people. Yields their positions, to index parameters with."""
        with pyro.plate("people", len(self.degree), dim=-1), poutine.scale(scale=self._tensors.scale):
            yield self._tensors.people

    @contextmanager
    def contacts(self) -> Iterator[Tensor]:
        """The plate over untested contacts. Yields their positions, to index parameters with."""
        size = len(self.person) or None  # Pyro can't size a plate at 0
        with pyro.plate("contacts", size, dim=-1), poutine.scale(scale=self._tensors.scale):
            yield self._tensors.contacts

    @property
    def n_people(self) -> int:
        return self._tensors.everyone.n_people

    @property
    def n_contacts(self) -> int:
        return self._tensors.n_contacts

    @property
    def person(self) -> Tensor:
        """The person at risk in each untested contact, shape (E,)."""
        return self._tensors.person

    @property
    def degree(self) -> Tensor:
        """Each person's number of contacts, tested or not, shape (N,)."""
        return self._tensors.degree

    @property
    def outcome(self) -> Tensor | None:
        """y, NaN where it is not modelled, shape (N,). None after `without_outcomes`."""
        return self._tensors.outcome if self._observe else None

    @cached_property
    def contact_logit(self) -> Tensor:
        """u0 + u·x_j, shape (E,)."""
        return self._row_logit[..., self._tensors.row]

    @cached_property
    def susceptibility_logit(self) -> Tensor:
        """w0 + w·x_i, shape (N,)."""
        return self.weights.w0 + self._tensors.own.times(self.weights.w)

    @cached_property
    def count_logits(self) -> Tensor:
        """The log prior of each person's number of spreading untested contacts, shape (N, most + 1)."""
        return self.log_count_distribution(self.contact_logit.sigmoid())

    def log_count_distribution(self, p: Tensor) -> Tensor:
        """The same, if untested contacts spread independently with probabilities `p`, shape (E,)."""
        return self._tensors.log_count_distribution(p)

    def sum_by_person(self, values: Tensor) -> Tensor:
        """Sum a value per untested contact, shape (..., E), into shape (..., N)."""
        return values.new_zeros((*values.shape[:-1], len(self.degree))).index_add(-1, self.person, values)

    def concentration(self, count: Tensor) -> tuple[Tensor, Tensor]:
        """(a + S, b + n − S), when `count` untested contacts spread, and S adds those who tested positive.

        A count above a person's number of untested contacts is padding, and is lowered to stay valid.
        """
        rule = BetaRule.required(self._rule, "A Beta distribution for theta")
        spreading = torch.minimum(count, self._tensors.n_untested) + self._tensors.n_positive
        return rule.a + spreading, rule.b + self.degree - spreading

    @property
    def _rule(self) -> Rule:
        return self._tensors.everyone.rule

    @cached_property
    def _row_logit(self) -> Tensor:
        return self.weights.u0 + self._tensors.theirs.times(self.weights.u)

    def _everyone(self) -> Inputs:
        """The whole data set at the same weights, for starting parameters from inside a minibatch."""
        weights = StandardWeights(*(part.detach() for part in self.weights))
        return replace(self, _tensors=Tensors.whole(self._tensors.everyone), weights=weights)

    def _require_prior(self) -> Prior:
        if self._prior is None:
            raise PalsError(
                "These inputs have fixed weights and no prior. Build them with PALS.to_pyro(data)."
            )
        return self._prior()

    def __repr__(self) -> str:
        return f"Inputs({len(self.degree):,} people, {len(self.person):,} untested contacts)"
