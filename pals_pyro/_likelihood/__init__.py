"""The likelihood, with one module for each layout of the model. `likelihood_of` is the only place that chooses."""

from typing import Any

from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.paths import PathDesign
from pals_pyro._likelihood.base import Layout
from pals_pyro._likelihood.carriage import Carriage
from pals_pyro._likelihood.infection import Infection
from pals_pyro._likelihood.one_period import OnePeriod
from pals_pyro._likelihood.shared_one_period import SharedOnePeriod
from pals_pyro._likelihood.shared_timed import SharedTimed
from pals_pyro._likelihood.timed import Timed

# By the kind of design, and whether each person has one state.
_LAYOUTS: dict[tuple[type, bool], type[Layout]] = {
    (Design, False): OnePeriod,
    (Design, True): SharedOnePeriod,
    (TimedDesign, False): Timed,
    (TimedDesign, True): SharedTimed,
    (PathDesign, True): Carriage,
    (InfectionDesign, True): Infection,
}


def likelihood_of(design: Design | PathDesign) -> Any:
    """A `Likelihood`, which for a `TimedDesign` is a `Timed`; or for a `PathDesign`, `Paths`."""
    return _LAYOUTS[type(design), design.shared](design)
