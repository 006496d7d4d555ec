"""How the time and memory of a fit with silent infections grow with a simulated town."""

import time

from benchmarks.infection_towns import model, read
from benchmarks.measure import growth_rows, header, peak_gigabytes
from benchmarks.towns import town


def cost(people: int) -> tuple[float, ...]:
    model().fit(read(town(0, 400)))  # so that it doesn't compile
    data, began = read(town(0, people)), time.process_time()
    fit = model().fit(data)
    seconds, draws = time.process_time() - began, len(fit.history)
    infections = fit.transmission().at["infections", "estimate"]
    return (
        infections,
        draws,
        fit.summary()["r_hat"].max(),
        seconds,
        1e3 * seconds / (draws + 100),
        peak_gigabytes(),
    )


def main() -> None:
    header("People", "Infections", "Draws a chain", "R-hat", "CPU s", "ms a draw", "GB")
    growth_rows(cost, (2_000, 20_000), (0, 0, 3, 0, 0, 2))
