"""Objectives that optimise the local parameters, which belong to one person or contact, before the rest move.

Were a minibatch's left as they were at its people's last turn, they would pull the weights back to where those then
stood (Hoffman, Blei, Wang and Paisley, 2013).
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pals_pyro import _budgets as budgets
from pals_pyro._engines.svi.loop import Gradient
from pals_pyro._engines.svi.objectives import BATCH_STEPS, Objective
from pals_pyro._engines.svi.optimisers import Leaf, Rprop, differentiate
from pals_pyro._errors import PalsError, require_count
from pals_pyro.guides import Amortised, Enumerated, Guide, MeanField, Natural, Structured
from pals_pyro.guides._log_joint import LogJoint
from pals_pyro.guides._natural import NaturalParameters, natural_step, require_rate
from pals_pyro.model import Inputs
from pals_pyro.model._inputs import require_independent

_LOCAL_STEPS, _LOCAL_RATE = 10, 3.0  # of Rprop on a minibatch's local parameters; times the guide's rate
# Natural steps stop once no probability moves by more than this: for an answer, a step of the weights, and a batch.
_AT_REST, _SETTLED, _NEARLY_SETTLED = 1e-7, 1e-4, 5e-3
_MOST_BATCH_SWEEPS = 10


class LocalGradient(Objective):
    """On minibatches, for any guide. A few steps of Rprop settle the local parameters, and the loop moves the rest."""

    def parameters(self) -> dict[str, Tensor]:
        local = self._local()
        return {name: leaf for name, leaf in super().parameters().items() if name not in local}

    def steps(self) -> int:
        return BATCH_STEPS

    def settle(self, batch: Inputs, moved: bool = False) -> None:
        if local := [Leaf(value, _LOCAL_RATE * self.rate) for value in self._local().values()]:
            optimiser = Rprop(local)
            for _ in range(_LOCAL_STEPS):
                differentiate(super()._loss(_detached(batch), moved), local)
                optimiser.step()  # those outside the batch have no gradient, and stay

    def _local(self) -> dict[str, Tensor]:
        sizes = {self.inputs.n_people, self.inputs.n_contacts}
        return {name: leaf for name, leaf in super().parameters().items() if sizes & set(leaf.shape)}

    def _loss(self, batch: Inputs, moved: bool) -> Tensor:
        self.settle(batch, moved)
        return super()._loss(batch, moved)


class LocalPi(LocalGradient):
    """On minibatches, for `Structured`. Its only local factor is q(eta), which one natural step of 1 settles."""

    def settle(self, batch: Inputs, moved: bool = False) -> None:
        logit, people = self._local()["pi"], batch.positions[0]
        logit.data[people] = 0.0  # where the Fisher information is 1/4
        (gradient,) = torch.autograd.grad(
            self.elbo.differentiable_loss(self.guide.model, self.guide, _detached(batch)), logit
        )
        logit.data[people] = -4 * gradient[people] * len(people) / batch.n_people

    def _local(self) -> dict[str, Tensor]:
        return {"pi": Objective.parameters(self)["pi"]}

    def _following(self, batch: Inputs, moved: bool) -> AbstractContextManager[Any]:
        return nullcontext()


class LocalNatural(Objective):
    """For the paper's q. Natural gradients settle it, and for a minibatch they start from the prior each time.

    So nothing is kept for each person, and a step costs the same however many people there are.
    """

    def parameters(self) -> dict[str, Tensor]:
        return {
            name: leaf for name, leaf in super().parameters().items() if name not in NaturalParameters._fields
        }

    def steps(self) -> int:
        return self.guide.steps if self.batch_size is None else BATCH_STEPS

    def gradient(self) -> Gradient:
        return "exact" if self.batch_size is None else "minibatch"

    def solve(self, batch: Inputs, steps: int) -> tuple[NaturalParameters, np.ndarray, bool]:
        """The optimal factors, the seconds and ELBO after each step, and whether they came to rest."""
        began, history = time.perf_counter(), []

        def record(q: NaturalParameters) -> None:
            history.append((time.perf_counter() - began, float(joint.elbo(*q.parameters))))

        with torch.no_grad():
            joint = LogJoint(self._model, batch)
            q, at_rest = self._sweep(joint, NaturalParameters.at_prior(batch), steps, _AT_REST, record)
        return q, np.array(history), at_rest

    def _prepare(self) -> None:
        # `Enumerated` has the same ELBO as `MeanField`, but its model has no z to tabulate.
        natural = self.guide if isinstance(self.guide, Natural) else Natural()
        self._model = natural.model
        self._natural_rate = self.rate if natural is self.guide else natural.learning_rate
        require_rate("learning_rate", self._natural_rate)
        LogJoint(self._model, next(self.chunks())[0]).require_faithful()
        # Without minibatches, q starts as far from the prior as it ended at the last weights.
        self._offset: NaturalParameters | None = None

    def _loss(self, batch: Inputs, moved: bool) -> Tensor:
        joint, prior = LogJoint(self._model, batch), NaturalParameters.at_prior(batch)
        if self.batch_size is None:
            start = prior if self._offset is None else prior.shifted(self._offset)
            q, _ = self._sweep(joint, start, self.guide.steps, _SETTLED)
            self._offset = q.offset_from(prior)
        else:
            q, _ = self._sweep(joint, prior, _MOST_BATCH_SWEEPS, _NEARLY_SETTLED)
        return -joint.elbo(*q.parameters)

    def _sweep(
        self,
        joint: LogJoint,
        q: NaturalParameters,
        steps: int,
        tolerance: float,
        on_step: Callable[[NaturalParameters], None] | None = None,
    ) -> tuple[NaturalParameters, bool]:
        """Given theta, z and eta are independent, so they move together. Then theta answers."""
        for _ in range(steps):
            old, q = q, natural_step(joint, q, ("phi", "pi"), self._natural_rate)
            q = natural_step(joint, q, ("gamma",), self._natural_rate)
            if on_step is not None:
                on_step(q)
            moves = torch.cat([q.phi.sigmoid() - old.phi.sigmoid(), q.pi.sigmoid() - old.pi.sigmoid()])
            if moves.abs().max() < tolerance * self._natural_rate:
                return q, True
        return q, False


def objective_for(
    guide: Guide, inputs: Inputs, batch_size: int | None, rate: float | None, *, joint: bool
) -> Objective:
    """The objective that suits a guide, in a `joint` fit or at fixed weights."""
    if batch_size is not None:
        batch_size = require_count("batch_size", batch_size)
        require_independent("batch_size", inputs)
        if not guide.minibatches:
            raise PalsError(f"The {type(guide).__name__} guide can't take minibatches. Leave batch_size out.")
    if batch_size is None or batch_size >= inputs.n_people:
        return (LocalNatural if isinstance(guide, Natural) else Objective)(guide, inputs, None, rate)
    countable = inputs.person.bincount(minlength=1).max() <= budgets.MOST_COUNTED_CONTACTS
    # A subclass may have changed the family, so only the built-in classes themselves take a short cut.
    if isinstance(guide, Natural) or type(guide) is Enumerated or (type(guide) is MeanField and countable):
        return LocalNatural(guide, inputs, batch_size, rate)
    if type(guide) is Structured:
        return LocalPi(guide, inputs, batch_size, rate)
    # At fixed weights nothing goes stale, and a network has no local parameters.
    settles = joint and not isinstance(guide, Amortised)
    return (LocalGradient if settles else Objective)(guide, inputs, batch_size, rate)


def _detached(inputs: Inputs) -> Inputs:
    return inputs.with_weights(**{name: part.detach() for name, part in inputs.weights._asdict().items()})
