"""The checks behind `Fit.diagnose`. Each is a function that yields findings, and whose docstring gives its cost."""

from pals_pyro._results.checks import convergence, data, exposure, intervals, optimum
from pals_pyro._results.diagnosis import Diagnosis
from pals_pyro._results.record import FitRecord

# In the order in which their findings are shown.
_CHECKS = (
    data.network_leak,
    exposure.evidence,
    convergence.engine,
    convergence.chains,
    intervals.draws,
    optimum.rivals,
    optimum.runaway,
    data.one_sided_tests,
)
_GIVEN_EXPOSURE = (intervals.serial_interval, intervals.spreader_count)  # which mean nothing without it


def diagnose(record: FitRecord) -> Diagnosis:
    record.require_training("diagnose")
    found = Diagnosis(finding for check in _CHECKS for finding in check(record))
    rest = () if "no_exposure_evidence" in found.codes else _GIVEN_EXPOSURE
    return Diagnosis([*found, *(finding for check in rest for finding in check(record))])
