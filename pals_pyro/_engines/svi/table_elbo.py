"""A quicker gradient for `Enumerated` and `Structured`."""

import math

from pyro.infer import TraceEnum_ELBO
from torch import Tensor

from pals_pyro.model import Inputs
from pals_pyro.model._traces import Program, sample_sites


class TableELBO(TraceEnum_ELBO):
    """`TraceEnum_ELBO`, for a guide that enumerates every site that it draws, in the plate of people.

    Pyro enumerates, and `loss` is its own. For the gradient, each person's states make one small table, and adding
    that up directly is quicker than Pyro's general contraction.
    """

    def __init__(self) -> None:
        super().__init__(max_plate_nesting=1)

    def differentiable_loss(self, model: Program, guide: Program, inputs: Inputs) -> Tensor:
        ((model_trace, guide_trace),) = self._get_traces(model, guide, (inputs,), {})
        p, q = sample_sites(model_trace).values(), sample_sites(guide_trace).values()
        chances = [site["unscaled_log_prob"].exp() for site in q if site["infer"].get("enumerate")]
        gains = [*(site["log_prob"] for site in p), *(-site["log_prob"] for site in q)]
        # A term with no dimension of states, such as the tests', needs no average. The rest combine smallest first.
        certain = sum(gain.sum() for gain in gains if gain.dim() < 2)
        table = sum(sorted((gain for gain in gains if gain.dim() >= 2), key=Tensor.numel))
        return -(math.prod(sorted(chances, key=Tensor.numel)) * table).sum() - certain  # type: ignore[union-attr]
