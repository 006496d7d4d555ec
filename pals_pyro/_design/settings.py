"""What the user assumes: the exposure rule, and the priors on the weights."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from pals_pyro._design.packing import PathPacking, WeightPacking
from pals_pyro._design.prior import PathPrior, Prior
from pals_pyro._design.rules import RULES, BetaRule, Rule
from pals_pyro._errors import PalsError, require_choice, require_positive

SCALES = ("spreader_scale", "susceptibility_scale", "trend_scale")
_ACCURACY = ("sensitivity", "specificity")
_SCALE_RANGE = (1e-8, 1e8)
_PAIRS = {"pseudo_counts": "(a, b)", "incubation": "(shortest, longest)"}
_LENGTHS = ("serial_interval", "reporting_delay")  # each a mean and a standard deviation, or None
_OWNERS = {"duration": "carriage", "share_with_onset": "infection", "reporting_delay": "infection"}


@dataclass(frozen=True)
class Settings:
    """The fields of `PALS`, which documents them."""

    exposure: str = "beta"
    _: KW_ONLY
    pseudo_counts: tuple[float, float] = (1.0, 1.0)
    penalty: str = "l2"
    spreader_scale: float | str = "auto"
    susceptibility_scale: float | str = "auto"
    exposure_scale: float = 3.0
    positive_exposure: bool = True
    count_tests: str = "once"
    serial_interval: tuple[float, float] | None = None
    incubation: Any = None
    trend: bool = True
    trend_scale: float | str = "auto"
    states: str = "per_contact"
    sensitivity: Any = None
    specificity: Any = 1.0
    duration: float | None = None
    share_with_onset: float | None = None
    reporting_delay: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_choice("exposure rule", self.exposure, RULES)
        require_choice("penalty", self.penalty, ("l2", "l1"))
        require_choice("count_tests", self.count_tests, ("once", "per_contact"))
        require_choice("states", self.states, ("per_contact", "per_person", "carriage", "infection"))
        if self.states == "per_person" and self.count_tests != "once":
            raise PalsError("With states='per_person', a test counts once. Leave out count_tests.")
        for name in (*SCALES, "exposure_scale"):
            if name not in SCALES or getattr(self, name) != "auto":
                require_positive(name, value := getattr(self, name))
                if not _SCALE_RANGE[0] <= value <= _SCALE_RANGE[1]:
                    raise PalsError(
                        f"{name} must be from {_SCALE_RANGE[0]:g} to {_SCALE_RANGE[1]:g}, not {value}."
                    )
        if self.incubation is None and self.states == "infection":
            raise PalsError(
                "states='infection' needs the shortest and longest time from infection to onset, which a line list "
                "can't tell. Give --incubation MIN,MAX (in Python, incubation=(MIN, MAX)): in days, about 1,4 for "
                "influenza, 2,10 for COVID-19 or 7,14 for measles."
            )
        if self.incubation is None:
            object.__setattr__(self, "incubation", (0.0, 0.0))
        for name in (*_PAIRS, *_LENGTHS):
            if name in _PAIRS or getattr(self, name) is not None:
                object.__setattr__(
                    self, name, _pair(name, getattr(self, name), _PAIRS.get(name, "(mean, sd)"))
                )
        if self.incubation[0] > self.incubation[1]:
            raise PalsError(f"incubation is (shortest, longest), not {self.incubation}. Swap them.")
        if self.trend not in (True, False):
            raise PalsError(f"trend must be True or False, not {self.trend!r}.")
        object.__setattr__(self, "trend", bool(self.trend))
        if self.exposure != "beta" and self.pseudo_counts != (1.0, 1.0):
            raise PalsError(
                f"pseudo_counts belong to exposure='beta', not {self.exposure!r}. Leave them out."
            )
        _require_own_options(self)
        _require_accuracy(self)


def _require_own_options(settings: Settings) -> None:
    """Refuse what these states would ignore."""
    states = settings.states
    for name, owner in _OWNERS.items():
        if getattr(settings, name) is not None and states != owner:
            raise PalsError(
                f"{name} has no meaning with states={states!r}. Leave it out, or use states={owner!r}."
            )
    if not has_paths(settings):
        if any(isinstance(getattr(settings, name), Mapping) for name in _ACCURACY):
            raise PalsError(
                "An accuracy for each kind of test needs states='carriage' or 'infection'. Add that."
            )
        return
    if settings.exposure != "any":
        raise PalsError(
            f"With states={states!r}, each source adds to the hazard. Use PALS('any', states={states!r})."
        )
    unused = ("exposure_scale", "positive_exposure", "count_tests")
    for name in (*unused, "serial_interval", "incubation") if states == "carriage" else unused:
        if getattr(settings, name) != getattr(Settings(), name):
            raise PalsError(f"{name} has no meaning with states={states!r}. Leave it out.")
    if settings.duration is not None:
        require_positive("duration", settings.duration)
        object.__setattr__(settings, "duration", float(settings.duration))
    if settings.share_with_onset is not None:
        object.__setattr__(
            settings, "share_with_onset", _probability("share_with_onset", settings.share_with_onset)
        )


def _require_accuracy(settings: Settings) -> None:
    """A sensitivity that is left out is learnt with paths, and otherwise 1."""
    if settings.sensitivity is None and not has_paths(settings):
        object.__setattr__(settings, "sensitivity", 1.0)
    by_kind: list[dict[str | None, float]] = []
    for name in _ACCURACY:
        given = getattr(settings, name)
        if isinstance(given, Mapping):
            given = {str(kind): _probability(name, value) for kind, value in given.items()}
        elif given is not None or name == "specificity":
            given = _probability(name, given)
        object.__setattr__(settings, name, given)
        by_kind.append(given if isinstance(given, dict) else {None: given or 1.0})
    for kind in {*by_kind[0], *by_kind[1]}:
        sensitivity, specificity = (each.get(kind, each.get(None, 1.0)) for each in by_kind)
        if sensitivity + specificity <= 1:
            raise PalsError(
                f"A test of sensitivity {sensitivity:g} and specificity {specificity:g} is no better than chance: "
                "they must add up to more than 1. Specificity is how often a non-spreader tests negative."
            )


def _probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise PalsError(f"{name} is a probability: give one above 0 and up to 1, such as 0.8, not {value!r}.")
    return float(value)


def _pair(name: str, value: Any, meaning: str) -> tuple[float, ...]:
    if np.shape(value) != (2,):
        raise PalsError(f"{name} must be a pair {meaning}, not {value!r}.")
    for number in value:
        if name != "incubation":
            require_positive(f"Each of {name}", number)
        elif not isinstance(number, Real) or not 0 <= float(number) < np.inf:
            raise PalsError(f"Each of incubation must be a number from 0 up, not {number!r}.")
    return tuple(map(float, value))


def is_per_person(settings: Settings) -> bool:
    return settings.states == "per_person"


def has_paths(settings: Settings) -> bool:
    return settings.states in ("carriage", "infection")


def rule_of(settings: Settings) -> Rule:
    return BetaRule(*settings.pseudo_counts) if settings.exposure == "beta" else RULES[settings.exposure]()


def prior_of(settings: Settings, packing: WeightPacking) -> Prior:
    """The prior, with 1 for a scale that is still to be chosen."""
    spreader, susceptibility, trend = (
        1.0 if (s := getattr(settings, name)) == "auto" else float(s) for name in SCALES
    )
    has_path = isinstance(packing, PathPacking)
    kind: Any = PathPrior if has_path else Prior
    return kind(
        packing,
        rule_of(settings),
        settings.penalty == "l1",
        spreader,
        susceptibility,
        settings.exposure_scale,
        settings.positive_exposure and not has_path,
        trend,
    )
