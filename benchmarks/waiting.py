"""Where users wait: NUTS with onsets, and the whole of `pals fit` on one large group."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pals_pyro as pals
from benchmarks import hazards
from benchmarks.measure import header, row, unwarned
from benchmarks.onset_studies import read
from benchmarks.studies import FOLDER

SEEDS = range(10)


def nuts() -> None:
    data, model = read("hk_flu"), pals.PALS("any")
    with unwarned():
        model.fit(data, "nuts", chains=1, draws=10, warmup=10)  # compiles
    runs = []
    for seed in SEEDS:
        began = time.process_time()
        fit = model.fit(data, "nuts", seed, jobs=1)
        runs.append((time.process_time() - began, fit.summary()["ess_bulk"].min()))
    took, least = np.transpose(runs)
    header("NUTS on `hk_flu`", "CPU seconds", "Least effective draws", "A second")
    row(
        f"Mean of {len(runs)} seeds",
        f"{took.mean():.1f}",
        f"{least.mean():,.0f}",
        f"{(least / took).mean():.0f}",
    )


def whole_command(study: hazards.Study) -> tuple[float, float]:
    """The CPU seconds and the peak gigabytes of `pals fit`, with its report."""
    with TemporaryDirectory() as folder:
        study["people"].to_csv(Path(folder, "people.csv"), index=False)
        flags = f"fit people.csv --share {','.join(study['share'])} --onset onset --entry entry --exit exit --out run"
        child = subprocess.Popen(
            [sys.executable, "-m", "pals_pyro", *flags.split()], cwd=folder, stdout=subprocess.DEVNULL
        )
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise RuntimeError(f"pals {flags} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def main() -> None:
    if FOLDER.is_dir():
        nuts()
    whole_command(hazards.school(1, 300))  # compiles
    header("`pals fit`, 60 days", "Cases", "CPU seconds", "Peak GB")
    for people in (300, 3_000, 30_000):
        school = hazards.school(0, people)
        homes = (
            school["people"].rename(columns={"school": "home"}).assign(home=lambda table: table["id"] // 4)
        )
        for name, study in (
            ("in homes of 4", school | {"people": homes, "share": ["home"]}),
            ("in one school", school),
        ):
            took, peak = whole_command(study)
            row(f"{people:,} people {name}", f"{homes['onset'].count():,}", f"{took:.1f}", f"{peak:.2f}")
