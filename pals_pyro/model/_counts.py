"""The table of how many of each person's contacts spread, and the limits on its size."""

import numpy as np
import torch
from torch import Tensor

from pals_pyro import _budgets as budgets
from pals_pyro._design.tensor_network import TensorNetwork
from pals_pyro._errors import PalsError


def require_countable(sizes: np.ndarray, *, padded: bool) -> None:
    """Refuse people with these numbers of untested contacts. With `padded`, also if their table is mostly padding."""
    most = int(sizes.max())
    wasteful = padded and len(sizes) * most > max(
        budgets.SMALL_TABLE, budgets.MOST_PADDING * (sizes.sum() + len(sizes))
    )
    if most > budgets.MOST_COUNTED_CONTACTS or wasteful:
        raise PalsError(
            f"Someone has {most:,} untested contacts, too many to enumerate their count beside the "
            f"average of {sizes.mean():.0f} (the limits are {budgets.MOST_COUNTED_CONTACTS}, and "
            f"{budgets.MOST_PADDING} times the average). Use guide='mean_field' or method='exact'."
        )


def log_count_distribution(network: TensorNetwork, p: Tensor) -> Tensor:
    """From shape (..., E) to (..., N, most + 1)."""
    # The floor keeps an impossible count's log finite, and its derivatives too: −inf would poison them.
    floor = torch.finfo(p.dtype).tiny ** (1 / 3)
    return network.count_distribution(p).clamp(min=floor).log().movedim(0, -1)
