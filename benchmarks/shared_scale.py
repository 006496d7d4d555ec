"""The cost of a fit with one state per person: 12 contacts a person, or with onsets 6 and 40 periods."""

import time

import pals_pyro as pals
from benchmarks.measure import growth_rows, header, peak_gigabytes
from benchmarks.shared_states import MODEL, OVER_TIME, truth


def cost(data: pals.ContactData) -> tuple[float, ...]:
    fit = MODEL.fit(data)
    assert fit.converged
    began = time.perf_counter()
    fit.posterior(data)
    return fit.seconds, time.perf_counter() - began, peak_gigabytes()


def in_one_period(people: int) -> tuple[float, ...]:
    return cost(pals.simulate(people, contacts=12, weights=truth(0.7, useful=True), model=MODEL).data)


def with_onsets(people: int) -> tuple[float, ...]:
    return cost(pals.simulate(people, contacts=6, weights=OVER_TIME, model=MODEL, periods=40).data)


def main() -> None:
    for title, each, sizes in (
        ("People", in_one_period, (10_000, 100_000)),
        ("With onsets", with_onsets, (2_000, 20_000)),
    ):
        header(title, "Fit, s", "First posterior, s", "Peak of the process, GB")
        growth_rows(each, sizes, (1, 1, 2))
