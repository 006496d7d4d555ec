"""One spreader state per person, shared by all their contacts and views.

Each known outcome is a factor on the states of that person's contacts. Small closed groups are summed exactly,
and the rest is left to belief propagation, whose Bethe approximation stands in for the log evidence.
"""

from pals_pyro._design.design import Design
from pals_pyro._engines.pooling.one_period import OnePeriod
from pals_pyro._engines.pooling.over_time import OverTime
from pals_pyro._engines.pooling.propagation import TIGHT, Tolerance


def pool(design: Design, tolerance: Tolerance = TIGHT) -> OnePeriod | OverTime:
    """The solver for a design that has `hosts`. Called with weights, it gives the log evidence and its gradient."""
    return OnePeriod(design, tolerance) if design.periods is None else OverTime(design, tolerance)
