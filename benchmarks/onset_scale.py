"""The cost of a fit to a simulated outbreak of 60 periods, with 12 contacts a person."""

import time

import pals_pyro as pals
from benchmarks.measure import growth_rows, header, megabytes, peak_gigabytes


def cost(people: int) -> tuple[float, ...]:
    data, model = pals.simulate(people, contacts=12, periods=60).data, pals.PALS("any")
    allocated, fit = megabytes(lambda: model.fit(data)), model.fit(data)
    assert fit.converged
    began = time.perf_counter()
    fit.transmission(), fit.diagnose(), fit.likely_sources(data), fit.forecast(data)
    return fit.seconds, time.perf_counter() - began, allocated, peak_gigabytes()


def main() -> None:
    results = "Seconds for `transmission`, `diagnose`, `likely_sources` and `forecast`"
    header("People", "Seconds to fit", results, "MB that the fit allocates", "GB of the process")
    growth_rows(cost, (10_000, 100_000), (0, 0, 0, 2))
