"""In a joint fit, q moves with the weights.

Otherwise u and phi would hold each other in place, and SVI would crawl as plain EM does.
"""

from typing import Any

from pyro.poutine.messenger import Messenger
from torch import Tensor

from pals_pyro.guides._base import outcome_evidence
from pals_pyro.guides._mean_field import prior_means
from pals_pyro.model import Inputs

_THETA = "AutoNormal.locs.theta"


class FollowWeights(Messenger):
    """Shifts each parameter of a built-in guide by as much as its prior moved, from the weights of `start` to `now`."""

    def __init__(self, start: Inputs, now: Inputs) -> None:
        super().__init__()
        self._whole = now.everyone is now
        self._start = start if self._whole else now.with_weights(**start.weights._asdict())
        self._now = now
        self._growth = prior_means(now)[1] / prior_means(self._start)[1]

    def _pyro_post_param(self, message: Any) -> None:
        name, value = message["name"], message["value"]
        if name not in ("phi", "gamma", "pi", _THETA):
            return
        if self._whole:
            message["value"] = self._shifted(name, value)
        else:
            own = self._now.positions[name == "phi"]
            message["value"] = value.index_copy(0, own, self._shifted(name, value[own]))

    def _shifted(self, name: str, value: Tensor) -> Tensor:
        start, now = self._start, self._now
        if name == "phi":
            return (value.logit() + (now.state_logit - start.state_logit)).sigmoid()
        if name == "gamma":
            return value * self._growth
        exposure = (self._growth[:, 0] / self._growth[:, 1]).log()
        if name == _THETA:
            return value + exposure
        return (value.logit() + exposure + outcome_evidence(now) - outcome_evidence(start)).sigmoid()
