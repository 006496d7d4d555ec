"""Where each weight sits in the one vector that the engines optimise or sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


class StandardWeights(NamedTuple):
    """The weights by the paper's symbols, as arrays or tensors, for standardised features."""

    w_e: Any
    u0: Any
    u: Any
    w0: Any
    w: Any
    rule: Any


class TimedWeights(NamedTuple):
    """The same, and then those that onsets add."""

    w_e: Any
    u0: Any
    u: Any
    w0: Any
    w: Any
    rule: Any
    c0: Any
    profile: Any
    v: Any
    trend: Any


class PathWeights(NamedTuple):
    """With hidden paths. `path` has those of `PathStandardiser.chances` that are learnt."""

    w_e: Any
    u0: Any
    u: Any
    w0: Any
    w: Any
    path: Any
    v: Any
    trend: Any


@dataclass(frozen=True)
class WeightPacking:
    """The vector is [w_e, u0, u, w0, w, the rule's parameters], and with onsets [c0, the profile, v, the trend].

    w_e comes first so that w_e ≥ 0 is still a simple bound after a lower-triangular change of variables.
    """

    n_spreader: int
    n_susceptibility: int
    n_rule: int
    n_case: int = 0  # c0, and the profile's parameters if it is learnt
    n_contact: int = 0
    n_trend: int = 0

    @cached_property
    def at(self) -> StandardWeights:
        """The index or slice of each part."""
        w0 = 2 + self.n_spreader
        rule = w0 + 1 + self.n_susceptibility
        return StandardWeights(0, 1, slice(2, w0), w0, slice(w0 + 1, rule), slice(rule, rule + self.n_rule))

    @property
    def case(self) -> slice:
        return slice(self.at.rule.stop, self.at.rule.stop + self.n_case)

    @property
    def profile(self) -> slice:
        return slice(min(self.case.start + 1, self.case.stop), self.case.stop)

    @property
    def contact(self) -> slice:
        return slice(self.case.stop, self.case.stop + self.n_contact)

    @property
    def trend(self) -> slice:
        return slice(self.contact.stop, self.contact.stop + self.n_trend)

    @property
    def size(self) -> int:
        return self.trend.stop

    def split(self, vector: Any) -> Any:
        """`StandardWeights` or `TimedWeights`: views of a vector, or of a stack of them along the last axis."""
        if not self.n_case:
            return StandardWeights(*(vector[..., index] for index in self.at))
        of_time = (self.case.start, self.profile, self.contact, self.trend)
        return TimedWeights(*(vector[..., index] for index in (*self.at, *of_time)))


@dataclass(frozen=True)
class PathPacking(WeightPacking):
    """The path's own chances stand in place of the rule's parameters, and there is no c0."""

    learnt: tuple[str, ...] = ()  # their names
    states: str = "carriage"

    def split(self, vector: Any) -> PathWeights:
        return PathWeights(*(vector[..., index] for index in (*self.at, self.contact, self.trend)))
