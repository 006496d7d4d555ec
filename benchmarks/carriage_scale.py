"""How the time and memory of `pals fit --states carriage` grow with a simulated hospital's patient-days."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from multiprocessing import get_context

import pals_pyro as pals
from benchmarks.measure import header, peak_gigabytes, row
from benchmarks.wards import wards
from pals_pyro._cli.app import run

WARDS, DAYS = (4, 14, 42), 365


def cost(n_wards: int) -> tuple[str, ...]:
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        redirect_stdout(StringIO()),
        redirect_stderr(StringIO()),
    ):
        for name, table in wards(0, n_wards, days=DAYS).tables.items():
            table.to_csv(f"{name}.csv", index=False)
        began = time.perf_counter()
        assert not run(
            [
                "fit",
                "people.csv",
                "--stays",
                "stays.csv",
                "--tests",
                "tests.csv",
                "--states",
                "carriage",
                "--out",
                "run",
            ]
        )
        seconds, fit = time.perf_counter() - began, pals.load("run")
    draws = f"{len(fit.history):,}" + ", not converged" * (not fit.converged)
    each = 1e6 * fit.seconds / (len(fit.history) + 100) / (12 * n_wards * DAYS)
    return draws, f"{fit.seconds:.0f}", f"{each:.2f}", f"{seconds:.0f}", f"{peak_gigabytes():.2f}"


def main() -> None:
    pals.PALS("any", states="carriage").fit(wards(0, 1, days=60).data)  # so that none of the rows compiles
    header(
        "Beds",
        "Patient-days",
        "Draws a chain",
        "Fit, s",
        "µs a draw and patient-day",
        "Whole command, s",
        "GB",
    )
    for n_wards in WARDS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            row(12 * n_wards, f"{12 * n_wards * DAYS:,}", *fresh.submit(cost, n_wards).result())
