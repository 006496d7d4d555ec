"""Belief propagation, which is exact on trees, and the Bethe approximation of the log evidence.

An edge joins an outcome to the state of one contact. Its cavity c is P(z = 1) without that outcome. The outcome's
likelihood Z is linear in c, so with g = ∂ log Z / ∂c its message is m = log((1 + (1 − c) g) / (1 − c g)).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import expit, log_expit

from pals_pyro._errors import ConvergenceWarning, warn

UNSETTLED = (
    "Belief propagation did not settle, so the spreader probabilities are rough. It struggles where contacts are "
    "dense and exposure is strong. Check them with PALS(..., states='per_person').infer(data, weights, 'gibbs')."
)
_GOOD_ENOUGH = 1e-3  # a change in probability that no ranking would notice
_LEAST_RATE = 0.2  # the most that a step is damped
_MOST_SWEEPS = 300
_FLOOR = 1e-16  # of a likelihood ratio, which is 1 less something
_CERTAIN = 1e9  # log odds that stand in for a settled state's


class Tolerance(NamedTuple):
    """Sweeps stop at a move in the log odds below `absolute`, or after a warm start `relative` to the first."""

    absolute: float
    relative: float = 0.0
    warm: bool = False  # whether to start from the messages at the last weights


TIGHT = Tolerance(1e-9)


def tolerance_for(vectors: np.ndarray) -> Tolerance:
    """An average over draws has their noise, which far exceeds what the last sweeps would remove."""
    return TIGHT if len(vectors) == 1 else Tolerance(1e-4, 1e-5)


def warn_unless(converged: bool) -> None:
    if not converged:
        warn(UNSETTLED, ConvergenceWarning)


class Outcomes(Protocol):
    """Some outcomes, with L edges. An edge may stand for several like outcomes, which then share one message."""

    @property
    def host(self) -> np.ndarray:
        """Shape (L,)."""

    @property
    def count(self) -> Any:
        """How many outcomes each edge stands for: shape (L,), or 1."""

    def slope(self, cavity: np.ndarray) -> np.ndarray:
        """g for each edge, as a mean over its outcomes."""


class Beliefs(NamedTuple):
    prior: np.ndarray  # per host, in log odds
    incoming: np.ndarray  # per host, the sum of the messages
    messages: list[np.ndarray]  # for each set of outcomes
    converged: bool

    @property
    def spreader(self) -> np.ndarray:
        """P(z = 1 | every outcome)."""
        return expit(self.prior + self.incoming)

    def cavities(self, parts: Sequence[Outcomes]) -> list[np.ndarray]:
        belief = self.prior + self.incoming
        return [_cavity(belief, *each) for each in zip(parts, self.messages, strict=True)]

    def host_terms(self) -> np.ndarray:
        """softplus(prior + heard) − softplus(prior), in a form that a settled state can take."""
        return np.logaddexp(log_expit(-self.prior), log_expit(self.prior) + self.incoming)

    def correction(self, parts: Sequence[Outcomes], cavities: Sequence[np.ndarray]) -> float:
        """What the Bethe approximation adds to Σ log Z at the cavities."""
        edges = sum(edge_terms(*each).sum() for each in zip(parts, cavities, self.messages, strict=True))
        return float(self.host_terms().sum() - edges)


def edge_terms(part: Outcomes, cavity: np.ndarray, message: np.ndarray) -> np.ndarray:
    return part.count * np.log(1 - cavity + cavity * np.exp(message))


def message_of(cavity: np.ndarray, slope: np.ndarray) -> np.ndarray:
    if_not = 1 - cavity * slope
    return np.log((np.abs(if_not + slope) + _FLOOR) / (np.abs(if_not) + _FLOOR))  # rounding can pass 0


def propagate(
    prior: np.ndarray,
    parts: Sequence[Outcomes],
    tolerance: Tolerance = TIGHT,
    start: Sequence[np.ndarray] | None = None,
) -> Beliefs:
    """Sweep over the `parts` in turn, from the messages in `start` or from none."""
    messages = [np.zeros(len(part.host)) for part in parts] if start is None else list(start)
    belief = np.clip(prior, -_CERTAIN, _CERTAIN) + _incoming(len(prior), parts, messages)
    enough, is_free, rates, last = tolerance.absolute, np.isfinite(prior), (1.0, 1.0), np.zeros(0)
    for sweep in range(_MOST_SWEEPS):
        before, (last_rate, rate) = belief.copy(), rates
        for k, part in enumerate(parts):
            cavity = _cavity(belief, part, messages[k])
            step = rate * (message_of(cavity, part.slope(cavity)) - messages[k])
            messages[k] = messages[k] + step
            np.add.at(belief, part.host, part.count * step)
        move = (belief - before)[is_free] / rate
        size = float(np.linalg.norm(move))
        enough = enough if sweep or start is None else max(enough, tolerance.relative * size)
        if not size >= enough:
            break
        # Where the moves swing to and fro, take the share of a step that would have ended the last swing.
        swing = move @ last / (last @ last) if sweep > 1 else 0.0
        rates, last = (rate, float(np.clip(last_rate / max(1 - swing, 1e-3), _LEAST_RATE, 1))), move
    converged = size < enough or np.abs(expit(belief) - expit(before)).max() < _GOOD_ENOUGH * rate
    return Beliefs(prior, _incoming(len(prior), parts, messages), messages, bool(converged))


def _incoming(size: int, parts: Sequence[Outcomes], messages: Sequence[np.ndarray]) -> np.ndarray:
    total = np.zeros(size)
    for part, message in zip(parts, messages, strict=True):
        np.add.at(total, part.host, part.count * message)
    return total


def _cavity(belief: np.ndarray, part: Outcomes, message: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # three times as quick as expit
        return 1 / (1 + np.exp(message - belief.take(part.host)))
