"""Adam for noisy gradients, and Rprop for exact ones.

PyTorch's own import its compiler, which takes seconds, and its Adam can't move a parameter along its gradient.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

_MEMORY = (0.8, 0.95)  # Adam's is short, or the large first gradients would stall the rest of the run
_SHRINK, _GROW = 0.5, 1.2
_STEP_SIZES = (1e-9, 1.0)


class Leaf(NamedTuple):
    """An unconstrained parameter, and how it is moved."""

    value: Tensor
    rate: float
    as_one: bool = False  # early on, Adam scales its entries alike, so that it moves along its gradient


class Adam:
    """Kingma and Ba's method, for leaves whose gradients are in place."""

    def __init__(self, leaves: Iterable[Leaf]) -> None:
        self._moments = [
            (leaf, torch.zeros_like(leaf.value), torch.zeros_like(leaf.value)) for leaf in leaves
        ]
        self._steps = 0

    def step(self, factor: float, early: bool) -> None:
        """Move each leaf at `factor` times its rate."""
        self._steps += 1
        first, second = (1 - memory**self._steps for memory in _MEMORY)
        for leaf, mean, square in self._moments:
            if (gradient := leaf.value.grad) is not None:
                mean.lerp_(gradient, 1 - _MEMORY[0])
                square.lerp_(gradient.square(), 1 - _MEMORY[1])
                scale = ((square.sum() if leaf.as_one and early else square) / second).sqrt() + 1e-8
                leaf.value.data.addcdiv_(mean, scale, value=-factor * leaf.rate / first)


class Rprop:
    """Riedmiller and Braun's method: each entry's step grows until its gradient changes sign."""

    def __init__(self, leaves: Iterable[Leaf]) -> None:
        self._state = [
            (leaf.value, torch.full_like(leaf.value, leaf.rate), torch.zeros_like(leaf.value))
            for leaf in leaves
        ]

    def step(self) -> None:
        for value, size, last in self._state:
            if value.grad is not None:
                sign = value.grad.sign()
                turned, kept = sign * last < 0, sign * last > 0
                size.copy_((size * _SHRINK).where(turned, (size * _GROW).where(kept, size))).clamp_(
                    *_STEP_SIZES
                )
                value.data.addcmul_(last.copy_(sign.masked_fill_(turned, 0)), size, value=-1)


def differentiate(loss: Tensor, leaves: Iterable[Leaf]) -> None:
    """Put the gradient of `loss` on these leaves, and on no others."""
    values = [leaf.value for leaf in leaves]
    for value in values:
        value.grad = None
    loss.backward(inputs=values)
