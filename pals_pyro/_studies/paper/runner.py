"""Score runs in parallel, and keep each as it finishes so that an interrupted job can resume."""

import hashlib
import json
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeAlias

from joblib import Parallel, delayed, parallel_config

from pals_pyro._errors import PalsError, warn
from pals_pyro._io.writing import atomic_file
from pals_pyro._progress import progress_bar
from pals_pyro._studies.paper.scores import Score, score_run
from pals_pyro._studies.paper.sweeps import Point

Run: TypeAlias = tuple[Point, int]  # with its seed

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = ("numpy", "pandas", "scikit-learn", "scipy")
# These only present the scores, so a change to them costs no refitting.
_PRESENTATION = (
    "_cli/",
    "_report/",
    "plots/",
    *(f"_studies/paper/{name}" for name in ("claims", "figures", "reproduction")),
)


def score_all(
    runs: Sequence[Run], store: Path | None, jobs: int, progress: bool | None
) -> tuple[dict[Run, list[Score]], int]:
    """The scores of each distinct run, and how many of those runs were found in the folder `store`.

    Only this process touches `store`, so workers need no shared disk.
    """
    runs = list(dict.fromkeys(runs))
    scores = {run: kept for run in runs if store is not None and (kept := _read(_place(store, run)))}
    reused, missing = len(scores), [run for run in runs if run not in scores]
    if not missing:
        return scores, reused
    if store is not None:
        store.mkdir(parents=True, exist_ok=True)
        _warn_of_stale_runs(store)
    with (
        progress_bar("Simulating", len(missing), progress) as advance,
        closing(_in_parallel(missing, jobs)) as finished,
    ):
        for run, result in finished:
            scores[run] = result
            if store is not None:
                with atomic_file(_place(store, run)) as temporary:
                    temporary.write_text(json.dumps(result), encoding="utf-8")
            advance()
    return scores, reused


def _in_parallel(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, list[Score]], None, None]:
    parallel = Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
    with warnings.catch_warnings():
        # After an interruption joblib remarks on the tasks that it cancels, which is no news.
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)
        try:
            yield from parallel(delayed(_work)(run, _fingerprint()) for run in runs)
        except BrokenExecutor as error:
            raise PalsError(
                "A worker process was killed, perhaps for lack of memory. Run this again with fewer jobs."
            ) from error


def _warn_of_stale_runs(store: Path) -> None:
    if stale := sum(not path.name.startswith(_fingerprint()) for path in store.glob("[!.]*.json")):
        warn(
            f"{store} holds runs ({stale:,}) made by another version of pals_pyro or of its libraries. "
            "They are not reused."
        )


@cache
def _fingerprint() -> str:
    """A digest of the code behind the scores. A version number alone would miss an edited checkout."""
    sources = {
        name: path.read_text(encoding="utf-8")
        for path in _PACKAGE.rglob("*.py")
        if not (name := path.relative_to(_PACKAGE).as_posix()).startswith(_PRESENTATION)
    }
    return _digest([sources, [version(library) for library in _LIBRARIES]])


def _work(run: Run, expected: str) -> tuple[Run, list[Score]]:
    if _fingerprint() != expected:
        raise PalsError(
            f"A worker has other code than this process. Install the same pals_pyro, {', '.join(_LIBRARIES)} "
            "everywhere, restart the workers and run this again."
        )
    with parallel_config(backend="sequential"):  # or scikit-learn would send each of its folds to the cluster
        return run, score_run(*run)


def _place(store: Path, run: Run) -> Path:
    return store / f"{_fingerprint()}-{_digest(run)}.json"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _read(path: Path) -> list[Score]:
    """A kept run's scores, or none if the file is absent or damaged."""
    try:
        rows = json.loads(path.read_text(encoding="utf-8"))
        return [Score(target, model, float(auc), converged) for target, model, auc, converged in rows]
    except (OSError, ValueError, TypeError):
        return []
