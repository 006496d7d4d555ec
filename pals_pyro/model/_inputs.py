"""The data and weights that the Pyro models and guides read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.distributions import Bernoulli
from torch import Tensor
from torch.nn.functional import logsigmoid

from pals_pyro._design.prior import Prior
from pals_pyro._design.rules import BetaRule
from pals_pyro._design.tensor_network import TensorNetwork
from pals_pyro._errors import PalsError, require_choice
from pals_pyro.model._batch import TensorBatch
from pals_pyro.model._counts import log_count_distribution, require_countable
from pals_pyro.model._priors import weight_priors

_REPLACED = {"spreader": ("u0", "u"), "susceptibility": ("w0", "w")}  # by each side's logits


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """Data and weights for the Pyro models and guides, in float64 on the CPU. Build it with `PALS.to_pyro`.

    Below, N is the number of people, M the number of spreader rows, and E the number of untested contacts, in
    row-major order. For a minibatch they count the batch alone, while `n_people` and `n_contacts` count everyone.

    "Untested" includes those whom an imperfect test leaves in doubt. With `states="per_person"` there is one spreader
    row for each person, with the mean features of their views.

    With onsets, a person in one period at risk takes the place of a person, and a contact in one period that of a
    contact; see `at_risk`. Only `features` and `with_logits` still have one row for each real person.
    """

    _batch: TensorBatch
    weights: Any
    """Tensors `u0`, `u`, `w0`, `w`, `w_e`, `rule` and with onsets `c0`, `profile`, `v`, `trend`, standardised."""
    _prior: Callable[[], Prior] | None = None
    _observe: bool = True
    _logits: dict[str, Tensor] = field(default_factory=dict)  # by side, in place of its regression
    _whole: Inputs | None = None  # of which this is a minibatch

    # Copies

    def with_weights(self, **weights: Tensor) -> Inputs:
        """A copy with some of `weights` replaced, for instance by a `pyro.param`."""
        for name in weights:
            require_choice("weight", name, self.weights._fields)
        return replace(self, weights=self.weights._replace(**weights))

    def with_logits(self, *, spreader: Tensor | None = None, susceptibility: Tensor | None = None) -> Inputs:
        """A copy with log odds of your own, such as a neural network's, in place of either regression.

        Parameters
        ----------
        spreader : torch.Tensor, shape (..., M), optional
            In place of u0 + u·x_j, for each row of `spreader_features`. With onsets a case adds c0 − u0 to it.
        susceptibility : torch.Tensor, shape (..., N), optional
            In place of w0 + w·x_i, for each row of `features`. With onsets the trend is added to it.
        """
        logits = dict(self._logits)
        for side, given, rows in (
            ("spreader", spreader, self._batch.rows),
            ("susceptibility", susceptibility, self._batch.person_rows),
        ):
            if given is None:
                continue
            if not isinstance(given, Tensor) or (
                not torch.jit.is_tracing() and given.shape[-1:] != rows.shape
            ):
                what = f"shape {tuple(given.shape)}" if isinstance(given, Tensor) else type(given).__name__
                raise PalsError(
                    f"{side} must be a tensor with one logit for each of {len(rows):,} rows, not {what}. "
                    "Compute it from the features of these same inputs, and squeeze a last dimension of 1."
                )
            logits[side] = given.to(self.degree)
        return replace(self, _logits=logits)

    def without_outcomes(self) -> Inputs:
        """A copy for which the models sample y instead of observing it."""
        return replace(self, _observe=False)

    def to(self, device: Any = None, dtype: torch.dtype | None = None) -> Inputs:
        """A copy on another device, or with another floating-point dtype, as for `torch.Tensor.to`."""
        if isinstance(device, torch.dtype):
            device, dtype = None, device
        like = self.degree.new_empty(0).to(device=device, dtype=dtype)
        if not like.is_floating_point():
            raise PalsError(f"dtype must be a floating-point type, such as torch.float32, not {dtype}.")
        return replace(
            self,
            _batch=self._batch.like(like),
            weights=self.weights._make(part.to(like) for part in self.weights),
            _logits={side: logit.to(like) for side, logit in self._logits.items()},
            _whole=self._whole and self._whole.to(device, dtype),
        )

    def minibatch(self, people: Any) -> Inputs:
        """The people at these positions and their contacts, scaled to stand for everyone."""
        require_independent("A minibatch", self)
        people = np.asarray(people.cpu() if isinstance(people, Tensor) else people)
        valid = people.ndim == 1 and people.dtype.kind in "iu" and len(people)
        if not valid or people.min() < 0 or people.max() >= self.n_people:
            raise PalsError(f"A minibatch is a list of at least one position, from 0 to {self.n_people - 1}.")
        if self._logits and self._whole is not None:
            raise PalsError(
                "A minibatch holds logits for its own people alone. Take this one from `everyone`."
            )
        batch = TensorBatch(self._batch.everyone, people.astype(np.int64), self.degree)
        rows = {"spreader": batch.rows, "susceptibility": batch.people}
        logits = {side: logit[..., rows[side]] for side, logit in self._logits.items()}
        return replace(self, _batch=batch, _logits=logits, _whole=self._whole or self)

    @property
    def everyone(self) -> Inputs:
        """The whole data set of which this is a minibatch, at the same weights. Otherwise these inputs themselves."""
        return (
            self
            if self._whole is None
            else replace(self._whole, weights=self.weights, _observe=self._observe)
        )

    # Plates and observations

    @contextmanager
    def people(self) -> Iterator[Tensor]:
        """The plate over people. Yields their positions, to index parameters with."""
        with (
            self._plate(self._batch.plates[0], self._batch.network.n_people),
            poutine.scale(scale=self._batch.scale),
        ):
            yield self._batch.people

    @contextmanager
    def contacts(self) -> Iterator[Tensor]:
        """The plate over untested contacts. Yields their positions, to index parameters with."""
        with (
            self._plate(self._batch.plates[1], self._batch.network.n_contacts),
            poutine.scale(scale=self._batch.scale),
        ):
            yield self._batch.contacts

    @contextmanager
    def states(self) -> Iterator[Tensor]:
        """The plate that z lives in: `contacts`, or with one state per person "spreaders", over the untested people."""
        if self._batch.source is None:
            with self.contacts() as positions:
                yield positions
        else:
            with self._plate("spreaders", self._batch.n_states):
                yield torch.arange(self._batch.n_states, device=self.degree.device)

    @property
    def positions(self) -> tuple[Tensor, Tensor]:
        """What the plates of people and of contacts yield, for use outside them."""
        return self._batch.people, self._batch.contacts

    def observe_outcomes(self, distribution: Bernoulli) -> Tensor:
        """`pyro.sample("y", distribution)`, observed where the outcome is modelled. Call it in the plate of people."""
        if self.outcome is None:
            return pyro.sample("y", distribution)
        with poutine.mask(mask=cast(torch.BoolTensor, ~self.outcome.isnan())):
            return pyro.sample("y", distribution, obs=self.outcome.nan_to_num())

    def observe_tests(self) -> None:
        """Observe each tested spreader row's result, at the site `z_tested`. Call it outside the plates.

        An imperfect test has z summed out, and a row's several tests count as one observation of them all.
        """
        batch = self._batch
        if batch.n_tests:
            logit = self._row_logit[..., batch.test_row]
            if batch.test_log_likelihood is not None:
                if_not, if_spreads = batch.test_log_likelihood
                seen = torch.logaddexp(logsigmoid(-logit) + if_not, logsigmoid(logit) + if_spreads)
                rest = (-seen.expm1()).clamp(min=torch.finfo(seen.dtype).tiny).log()
                logit = (2 * batch.test_result - 1) * (seen - rest)
            with self._plate("tests", batch.n_tests), poutine.scale(scale=batch.test_weight):
                pyro.sample("z_tested", Bernoulli(logits=logit), obs=batch.test_result)

    # Data

    @property
    def n_people(self) -> int:
        return self._batch.everyone.n_people

    @property
    def n_contacts(self) -> int:
        return self._batch.n_contacts

    @property
    def at_risk(self) -> tuple[Tensor, Tensor]:
        """For each entry of the plate of people: their position in the data, and the period (0 without onsets)."""
        return self._batch.at_risk

    @property
    def features(self) -> Tensor:
        """x_i, standardised, shape (N, D). Sparse features become dense, so read large ones from a minibatch."""
        return self._batch.features.dense

    @property
    def spreader_features(self) -> Tensor:
        """x_j, standardised, shape (M, K). A minibatch has the rows that its people met, and the tested ones."""
        return self._batch.spreader_features.dense

    @property
    def person(self) -> Tensor:
        """The person at risk in each untested contact, shape (E,)."""
        return self._batch.network.person

    @property
    def degree(self) -> Tensor:
        """Each person's number of contacts, tested or not, shape (N,)."""
        return self._batch.network.degree

    @property
    def n_positive(self) -> Tensor:
        """How many of each person's contacts tested positive, shape (N,)."""
        return self._batch.network.n_positive

    @property
    def outcome(self) -> Tensor | None:
        """y, NaN where it is not modelled, shape (N,). None after `without_outcomes`."""
        return self._batch.outcome if self._observe else None

    def by_contact(self, z: Tensor) -> Tensor:
        """From a value for each state in `states` to one for each untested contact, shape (..., E)."""
        return z if self._batch.source is None else z[..., self._batch.source]

    def sum_by_person(self, values: Tensor) -> Tensor:
        """Sum a value per untested contact, shape (..., E), into shape (..., N)."""
        self._require_per_contact(values)
        return self._batch.network.sum_by_person(values)

    # Terms of the model

    @cached_property
    def priors(self) -> dict[str, Any]:
        """The prior of each part of `weights` that is in use, as Pyro distributions."""
        if self._prior is None:
            raise PalsError(
                "These inputs have fixed weights and no prior. Build them with PALS.to_pyro(data)."
            )
        unused = [name for side in self._logits for name in _REPLACED[side]]
        return {
            name: each
            for name, each in weight_priors(self._prior(), self.degree).items()
            if name not in unused
        }

    @cached_property
    def contact_logit(self) -> Tensor:
        """u0 + u·x_j, and the log likelihood ratio of any imperfect tests. Shape (E,)."""
        return self._tested_logit.index_select(-1, self._batch.row)

    @property
    def state_logit(self) -> Tensor:
        """The same, for each state in `states`."""
        if self._batch.source is None:
            return self.contact_logit
        return self._tested_logit.index_select(-1, self._batch.state_row)

    @cached_property
    def susceptibility_logit(self) -> Tensor:
        """w0 + w·x_i, shape (N,)."""
        return self._person_logit

    @property
    def pseudo_counts(self) -> tuple[float, float] | None:
        """a and b of the paper's rule. None under the other rules, which have no Beta."""
        rule = self._batch.everyone.rule
        return (rule.a, rule.b) if isinstance(rule, BetaRule) else None

    def concentration(self, count: Tensor) -> tuple[Tensor, Tensor]:
        """(a + S, b + n − S), when `count` untested contacts spread, and S adds those who tested positive.

        A count above a person's number of untested contacts is padding, and is lowered to stay valid.
        """
        rule = BetaRule.required(self._batch.everyone.rule, "A Beta distribution for theta")
        spreading = torch.minimum(count, self._batch.network.n_untested) + self.n_positive
        return rule.a + spreading, rule.b + self.degree - spreading

    def exposure_given(self, z: Tensor) -> Tensor:
        """P(eta = 1 | z) under the exposure rule, from shape (..., E) to (..., N)."""
        self._require_per_contact(z)
        return self._batch.everyone.rule.tensor_given(z, self._network, self._rule_parameters)

    @property
    def prior_exposure(self) -> Tensor:
        """r = P(eta = 1), with z summed out in closed form, shape (N,)."""
        p = self.contact_logit.sigmoid()
        return self._batch.everyone.rule.tensor_exposure(p, self._network, self._rule_parameters)

    @cached_property
    def count_logits(self) -> Tensor:
        """The log prior of each person's number of spreading untested contacts, shape (N, most + 1)."""
        return self.log_count_distribution(self.contact_logit.sigmoid())

    def log_count_distribution(self, p: Tensor) -> Tensor:
        """The same, if untested contacts spread independently with probabilities `p`, shape (E,)."""
        require_countable(self._batch.network.sizes, padded=self._whole is None)
        return log_count_distribution(self._batch.network, p)

    @cached_property
    def _row_logit(self) -> Tensor:
        if "spreader" in self._logits:
            return self._logits["spreader"]
        return self.weights.u0 + self._batch.spreader_features.times(self.weights.u)

    @property
    def _person_logit(self) -> Tensor:
        if "susceptibility" in self._logits:
            return self._logits["susceptibility"]
        return self.weights.w0 + self._batch.features.times(self.weights.w)

    @property
    def _network(self) -> TensorNetwork:
        return self._batch.network

    @property
    def _tested_logit(self) -> Tensor:
        return self._row_logit if self._batch.test_shift is None else self._row_logit + self._batch.test_shift

    @property
    def _rule_parameters(self) -> Tensor:
        """Shape (P,) or (..., 1, P). A parallel `Predictive` leaves the 1 out."""
        rule = self.weights.rule
        return rule if rule.dim() == 1 else rule.squeeze(-2).unsqueeze(-2)

    def _require_per_contact(self, values: Tensor) -> None:
        if not torch.jit.is_tracing() and values.shape[-1:] != self.person.shape:
            raise PalsError(
                f"Expected one value for each of {len(self.person):,} untested contacts, not shape "
                f"{tuple(values.shape)}. Pyro can't enumerate z: use count_model for that."
            )

    def _plate(self, name: str, size: int) -> pyro.plate:
        # Pyro can't size a plate at 0.
        return pyro.plate(name, size or None, dim=-1, device=str(self.degree.device))

    def __repr__(self) -> str:
        people, contacts = (name.replace("_", " ") for name in self._batch.plates)
        return f"Inputs({len(self.degree):,} {people}, {len(self.person):,} untested {contacts})"


def is_shared(inputs: Inputs) -> bool:
    """Whether each person has one state."""
    return inputs._batch.source is not None  # noqa: SLF001


def require_independent(what: str, inputs: Inputs) -> None:
    if reason := inputs._batch.refusal:  # noqa: SLF001
        raise PalsError(f"{what} {reason}")
