"""The likelihood, with one module for each layout of the model. `likelihood_of` is the only place that chooses."""

from typing import Any

from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._likelihood.one_period import OnePeriod
from pals_pyro._likelihood.shared_one_period import SharedOnePeriod
from pals_pyro._likelihood.shared_timed import SharedTimed
from pals_pyro._likelihood.timed import Timed

# By the kind of design, and whether each person has one state.
_LAYOUTS: dict[tuple[type[Design], bool], type[Likelihood]] = {
    (Design, False): OnePeriod,
    (Design, True): SharedOnePeriod,
    (TimedDesign, False): Timed,
    (TimedDesign, True): SharedTimed,
}


def likelihood_of(design: Design) -> Any:
    """A `Likelihood`, which for a `TimedDesign` is a `Timed`."""
    return _LAYOUTS[type(design), design.shared](design)
