"""The loss that the SVI loop sees: minus a guide's ELBO, on everyone or on a minibatch."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pyro
import torch
from pyro import poutine
from torch import Tensor

from pals_pyro import _budgets as budgets
from pals_pyro._engines.svi.choose import require_parameters
from pals_pyro._engines.svi.following import FollowWeights
from pals_pyro._engines.svi.loop import Gradient, Loss, Run, run_svi
from pals_pyro._engines.svi.optimisers import Leaf
from pals_pyro._engines.svi.table_elbo import TableELBO
from pals_pyro._errors import require_positive
from pals_pyro.guides import Amortised, Auto, Enumerated, Guide, MeanField, Natural, Structured
from pals_pyro.model import Inputs

BATCH_STEPS = 600  # however many people there are


class Objective:
    """The loop moves all the parameters together."""

    def __init__(self, guide: Guide, inputs: Inputs, batch_size: int | None, rate: float | None) -> None:
        self.guide, self.inputs, self.batch_size = guide, inputs, batch_size
        self.elbo: Any = TableELBO() if type(guide) in (Enumerated, Structured) else guide.elbo()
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
        return {name: leaf for name, leaf in pyro.get_param_store().named_parameters() if leaf.requires_grad}

    def steps(self) -> int:
        """The default length of a run."""
        if self.batch_size is None:
            return self.guide.steps
        if isinstance(self.guide, Amortised):
            return BATCH_STEPS
        # A person's own parameters learn only while they are in the batch, so small batches need more steps.
        return int(self.guide.steps * (self.inputs.n_people / self.batch_size) ** 0.5)

    def gradient(self) -> Gradient:
        if self.batch_size is not None:
            return "minibatch"
        before, first = torch.get_rng_state(), self.loss().item()
        drew = not torch.equal(before, torch.get_rng_state())
        return "sampled" if drew and any(self.loss().item() != first for _ in range(3)) else "exact"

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
        gradient = self.gradient()  # first, as an estimator may make parameters of its own
        return run_svi(
            loss,
            {name: Leaf(value, rate) for name, value in self.parameters().items()} | weights,
            gradient=gradient,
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
        # The largest table has a cell for each contact and each count of spreaders.
        degree = self.inputs.degree
        cells = float((degree.mean() + 1) * (degree.max().clamp(max=budgets.MOST_COUNTED_CONTACTS) + 1))
        for people in torch.arange(n_people).split(max(int(budgets.BATCH_CELLS / cells), 1)):
            yield self.inputs.minibatch(people), len(people) / n_people

    def _prepare(self) -> None:
        """Run the guide on everyone, so that its parameters exist at their full size. Then the model's, if any."""
        poutine.replay(self.guide.model, poutine.trace(self.guide).get_trace(self.inputs))(self.inputs)
        require_parameters()

    def _loss(self, batch: Inputs, moved: bool) -> Tensor:
        with self._following(batch, moved):
            return self.elbo.differentiable_loss(self.guide.model, self.guide, batch)

    def _following(self, batch: Inputs, moved: bool) -> AbstractContextManager[Any]:
        if not moved or isinstance(self.guide, Amortised):  # a network reads the weights itself
            return nullcontext()
        follows = isinstance(self.guide, MeanField | Structured | Auto)
        return FollowWeights(self.inputs, batch) if follows else nullcontext()

    def _shuffled(self) -> Iterator[Inputs]:
        """Batches without end. Nobody is drawn twice until too few are left to fill one."""
        while self.batch_size is None:
            yield self.inputs
        while True:
            order = torch.randperm(self.inputs.n_people)
            for start in range(0, len(order) - self.batch_size + 1, self.batch_size):
                yield self.inputs.minibatch(order[start : start + self.batch_size])
