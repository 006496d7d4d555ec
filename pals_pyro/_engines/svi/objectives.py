"""The loss that the SVI loop sees: minus a guide's ELBO, on everyone or on a minibatch.

A parameter is local if it belongs to one person or contact, and otherwise shared. Were a minibatch's local parameters
left as they were at its people's last turn, they would pull the weights back to where those then stood. So they are
optimised first (Hoffman, Blei, Wang and Paisley, 2013).
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor

from pals_pyro._engines.svi.choose import require_parameters
from pals_pyro._engines.svi.following import FollowWeights
from pals_pyro._engines.svi.loop import Gradient, Leaf, Loss, Run, differentiate, rprop, run_svi
from pals_pyro._errors import PalsError, require_count, require_positive
from pals_pyro.guides import Amortised, Auto, Enumerated, Guide, MeanField, Natural, Structured
from pals_pyro.guides._log_joint import LogJoint
from pals_pyro.guides._natural import Factors, natural_step, require_rate
from pals_pyro.model import Inputs
from pals_pyro.model._counts import MOST_COUNTED_CONTACTS

_BATCH_STEPS = 600  # however many people there are
_CHUNK = 4_096  # people at a time, in a pass over everyone
_LOCAL_STEPS, _LOCAL_RATE = 10, 3.0  # of Rprop on a minibatch's local parameters; times the guide's rate
# Natural steps stop once no probability moves by more than this.
_SETTLED = 1e-7
_SETTLED_FOR_A_BATCH, _MOST_BATCH_SWEEPS = 5e-3, 10


class Objective:
    """The loop moves all the parameters together."""

    def __init__(self, guide: Guide, inputs: Inputs, batch_size: int | None, rate: float | None) -> None:
        self.guide, self.inputs, self.batch_size = guide, inputs, batch_size
        self.elbo: Any = guide.elbo()
        self.rate = guide.learning_rate if rate is None else rate
        require_positive("learning_rate", self.rate)
        self._batches = self._shuffled()
        self._prepare()

    def loss(self, weights: dict[str, Tensor] | None = None) -> Tensor:
        """For the next batch, at these weights or the inputs' own."""
        batch = next(self._batches)
        return self._loss(batch.with_weights(**weights) if weights else batch, moved=bool(weights))

    def parameters(self) -> dict[str, Tensor]:
        """The unconstrained parameters for the loop to move."""
        return dict(pyro.get_param_store().named_parameters())

    def steps(self) -> int:
        """The default length of a run."""
        if self.batch_size is None:
            return self.guide.steps
        if type(self) is not Objective or isinstance(self.guide, Amortised):
            return _BATCH_STEPS
        # A person's own parameters learn only while they are in the batch, so small batches need more steps.
        return int(self.guide.steps * (self.inputs.n_people / self.batch_size) ** 0.5)

    def gradient(self) -> Gradient:
        if self.batch_size is not None:
            return "minibatch"
        return "exact" if len({self.loss().item() for _ in range(3)}) == 1 else "sampled"

    def minimise(
        self,
        loss: Loss,
        weights: dict[str, Leaf],
        steps: int,
        progress: bool | None,
        after_step: Callable[[], None] | None = None,
    ) -> Run:
        """Run the loop over `parameters`, and over any `weights` that `loss` reads."""
        rate = Guide.learning_rate if isinstance(self.guide, Natural) else self.rate
        return run_svi(
            loss,
            {name: Leaf(value, rate) for name, value in self.parameters().items()} | weights,
            gradient=self.gradient(),
            steps=steps,
            n_people=self.inputs.n_people,
            progress=progress,
            after_step=after_step,
        )

    def chunks(self) -> Iterator[tuple[Inputs, float]]:
        """Everyone, in parts that fit in memory, each with its share of the people."""
        n_people = self.inputs.n_people
        if self.batch_size is None and not isinstance(self.guide, Amortised):
            yield self.inputs, 1.0
            return
        for people in torch.arange(n_people).split(max(self.batch_size or 0, _CHUNK)):
            yield self.inputs.minibatch(people), len(people) / n_people

    def _prepare(self) -> None:
        """Run the guide on everyone, so that its parameters exist at their full size. Then the model's, if any."""
        with torch.no_grad():
            trace = poutine.trace(self.guide).get_trace(self.inputs.with_weights())
            poutine.replay(self.guide.model, trace)(self.inputs.with_weights())
        require_parameters()

    def _loss(self, batch: Inputs, moved: bool) -> Tensor:
        with self._following(batch, moved):
            return self.elbo.differentiable_loss(self.guide.model, self.guide, batch)

    def _following(self, batch: Inputs, moved: bool) -> AbstractContextManager[Any]:
        follows = isinstance(self.guide, MeanField | Structured | Auto) and not isinstance(
            self.guide, Amortised
        )
        return FollowWeights(self.inputs, batch) if moved and follows else nullcontext()

    def _shuffled(self) -> Iterator[Inputs]:
        """Batches without end. Nobody is drawn twice until too few are left to fill one."""
        while self.batch_size is None:
            yield self.inputs
        while True:
            order = torch.randperm(self.inputs.n_people)
            for start in range(0, len(order) - self.batch_size + 1, self.batch_size):
                yield self.inputs.minibatch(order[start : start + self.batch_size])


class LocalGradient(Objective):
    """On minibatches, for any guide. A few steps of Rprop settle the local parameters, and the loop moves the rest."""

    def parameters(self) -> dict[str, Tensor]:
        return {name: leaf for name, leaf in super().parameters().items() if name not in self._local()}

    def settle(self, batch: Inputs, moved: bool = False) -> None:
        if local := [Leaf(value, _LOCAL_RATE * self.rate) for value in self._local().values()]:
            optimiser = rprop(local)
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
        return {name: leaf for name, leaf in super().parameters().items() if name not in Factors._fields}

    def gradient(self) -> Gradient:
        return "exact" if self.batch_size is None else "minibatch"

    def solve(self, batch: Inputs, steps: int) -> tuple[Factors, np.ndarray, bool]:
        """The optimal factors, the seconds and ELBO after each step, and whether they came to rest."""
        began, history = time.perf_counter(), []
        with torch.no_grad():
            joint = LogJoint(self._model, batch)
            for q, change in self._sweeps(joint, Factors.at_prior(batch), steps):
                history.append((time.perf_counter() - began, float(joint.elbo(*q.parameters))))
                if change < _SETTLED:
                    break
        return q, np.array(history), change < _SETTLED

    def _prepare(self) -> None:
        # `Enumerated` has the same ELBO as `MeanField`, but its model has no z to tabulate.
        natural = self.guide if isinstance(self.guide, Natural) else Natural()
        self._model = natural.model
        self._offset: Factors | None = (
            None  # from the prior, at the last weights: the next start, for everyone at once
        )
        self._natural_rate = self.rate if natural is self.guide else natural.learning_rate
        require_rate("learning_rate", self._natural_rate)
        LogJoint(self._model, next(self.chunks())[0]).require_faithful()

    def _loss(self, batch: Inputs, moved: bool) -> Tensor:
        joint, prior = LogJoint(self._model, batch), Factors.at_prior(batch)
        whole = self.batch_size is None
        start = prior if self._offset is None else prior.shifted(self._offset)
        with torch.no_grad():
            for q, change in self._sweeps(joint, start, self.guide.steps if whole else _MOST_BATCH_SWEEPS):  # noqa: B007
                if change < (1e3 * _SETTLED if whole else _SETTLED_FOR_A_BATCH):
                    break
        if whole:
            self._offset = q.offset_from(prior)
        return -joint.elbo(*q.parameters)

    def _sweeps(self, joint: LogJoint, q: Factors, steps: int) -> Iterator[tuple[Factors, float]]:
        """Given theta, z and eta are independent, so they move together. Then theta answers."""
        for _ in range(steps):
            old, q = q, natural_step(joint, q, ("phi", "pi"), self._natural_rate)
            q = natural_step(joint, q, ("gamma",), self._natural_rate)
            moves = torch.cat([q.phi.sigmoid() - old.phi.sigmoid(), q.pi.sigmoid() - old.pi.sigmoid()])
            yield q, float(moves.abs().max())


def objective_for(
    guide: Guide, inputs: Inputs, batch_size: int | None, rate: float | None, *, joint: bool
) -> Objective:
    """The objective that suits a guide, in a `joint` fit or at fixed weights."""
    if batch_size is not None:
        batch_size = require_count("batch_size", batch_size)
        if not guide.minibatches:
            raise PalsError(f"The {type(guide).__name__} guide can't take minibatches. Leave batch_size out.")
    if batch_size is None or batch_size >= inputs.n_people:
        return (LocalNatural if isinstance(guide, Natural) else Objective)(guide, inputs, None, rate)
    countable = inputs.person.bincount(minlength=1).max() <= MOST_COUNTED_CONTACTS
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
