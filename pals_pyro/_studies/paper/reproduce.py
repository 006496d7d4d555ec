"""Run the paper's simulations."""

import os
from numbers import Integral
from pathlib import Path

import pandas as pd

from pals_pyro._errors import PalsError, require_count
from pals_pyro._io.writing import refuse_overwrite
from pals_pyro._studies.paper.reproduction import FILES, Reproduction
from pals_pyro._studies.paper.runner import score_all
from pals_pyro._studies.paper.scores import Score
from pals_pyro._studies.paper.sweeps import FULL_RUNS, QUICK_RUNS, SWEEPS

_STORE = "finished_runs"


def reproduce(
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    runs: int | None = None,
    jobs: int = -1,
    progress: bool | None = None,
) -> Reproduction:
    """Run the paper's simulations, draw its Figures 2 and 3, and test each claim in its text.

    Parameters
    ----------
    out : path, optional
        A folder for the figures and tables. Each run is kept there as it finishes, so the same call resumes
        after an interruption, and a call with more `runs` adds only the new ones.
    quick : bool
        2 runs a point: enough to see the curves, too few to judge the claims.
    runs : int, optional
        Runs a point, with seeds from 0 up. By default the paper's 30.
    jobs : int
        Workers, as in joblib: -1 is every core, or every worker of the back end chosen by
        `joblib.parallel_config`. The numbers are the same for any value.
    progress : bool, optional
        By default a bar is drawn on a terminal only.

    Returns
    -------
    Reproduction
        The tables `runs`, `summary` and `claims`, with `figure(name)` and `save(folder)`.
    """
    if quick and runs is not None:
        raise PalsError(f"quick means {QUICK_RUNS} runs a point. Give either quick or runs, not both.")
    if runs is None:
        runs = QUICK_RUNS if quick else FULL_RUNS
    runs = require_count("runs", runs, 2)
    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs == 0:
        raise PalsError(f"jobs must be a number of workers, or -1 for every core, not {jobs!r}.")
    store = None
    if out is not None:
        if not isinstance(out, str | os.PathLike):
            raise PalsError(f"out must be the name of a folder, not {out!r}. Give options by name: runs=30.")
        store = Path(out).expanduser() / _STORE
        refuse_overwrite(out, (), FILES)
        refuse_overwrite(store, (), ())

    plan = [
        (experiment, value, (point, seed))
        for seed in range(runs)
        for experiment, points in SWEEPS.items()
        for value, point in points.items()
    ]
    scores, reused = score_all([run for _, _, run in plan], store, int(jobs), progress)
    rows = [(experiment, value, run[1], *score) for experiment, value, run in plan for score in scores[run]]
    table = pd.DataFrame(rows, columns=["experiment", "value", "seed", *Score._fields])
    result = Reproduction(runs=table, reused=reused)
    if out is not None:
        result.save(out)
    return result
