"""The checks behind `Fit.diagnose`. Each is a function that yields findings, and whose docstring gives its cost."""

from collections.abc import Callable, Collection, Iterator

from pals_pyro._results.checks import (
    carriage,
    convergence,
    data,
    default_entry,
    exposure,
    infection,
    intervals,
    optimum,
    reporting_delay,
    shared_meal,
    weekly_period,
)
from pals_pyro._results.diagnosis import NO_SPREAD_SHOWN, Diagnosis, Finding
from pals_pyro._results.record import FitRecord

Checks = dict[Callable[[FitRecord], Iterator[Finding]], Collection[str]]
# In the order in which they are made, each with the earlier findings after which it would mean nothing.
_CHECKS: Checks = {
    data.network_leak: (),
    data.one_sided_tests: (),
    default_entry.check: (),
    reporting_delay.check: ["default_entry"],  # the end of enrolment makes the same dip
    exposure.evidence: (),
    shared_meal.check: NO_SPREAD_SHOWN,
    weekly_period.check: ["shared_meal"],
    exposure.clusters: ["network_leak", "shared_meal", "weekly_period"],  # each of which makes cases cluster
    convergence.engine: (),
    convergence.chains: (),
    optimum.rivals: NO_SPREAD_SHOWN,
    optimum.runaway: (),
    intervals.serial_interval: {*NO_SPREAD_SHOWN, "weekly_period"},
    intervals.spreader_count: NO_SPREAD_SHOWN,
    infection.unexplained: {*NO_SPREAD_SHOWN, "network_leak", "weekly_period", "default_entry"},
}
_MIXING: Checks = {convergence.engine: (), convergence.chains: ()}
_PATH_CHECKS: dict[str, Checks] = {
    "carriage": {carriage.evidence: (), **_MIXING, carriage.sensitivity_and_duration: ()},
    "infection": {infection.evidence: (), **_MIXING, infection.share_with_onset: ()},
}


def diagnose(record: FitRecord) -> Diagnosis:
    record.require_training("diagnose")
    found: list[Finding] = []
    for check, unless in _PATH_CHECKS.get(record.settings.states, _CHECKS).items():
        if not any(each.code in unless for each in found):
            found += check(record)
    found += intervals.draws(record, spreads=not any(each.code in NO_SPREAD_SHOWN for each in found))
    return Diagnosis.worst_first(found)
