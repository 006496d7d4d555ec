"""A chain of nutpie's compiled NUTS, which calls our density from a thread of its own."""

import ctypes
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pals_pyro._engines.sampling.chain import MOST_DOUBLINGS, ChainPlan
from pals_pyro._engines.sampling.target import Target
from pals_pyro._imports import import_quietly

_PATIENCE = 0.2  # seconds
# ArviZ's name for each of nutpie's statistics.
_STATISTICS = {
    "logp": "lp",
    "energy": "energy",
    "diverging": "diverging",
    "mean_tree_accept": "acceptance_rate",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
}


def sample(
    target: Target, plan: ChainPlan, advance: Callable[[], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    nutpie = import_quietly("nutpie")
    calls = _Calls(target, plan.warmup + plan.draws, advance)
    model = import_quietly("nutpie.compiled_pyfunc").from_pyfunc(
        len(plan.start),
        lambda: calls.log_density,
        lambda *seeds: calls.keep,
        [np.dtype(float)],
        [plan.start.shape],
        ["point"],
        make_initial_point_fn=lambda seed: plan.start,
    )
    # If it blocked, nutpie would swallow Ctrl-C, and return part of a chain as if it were the whole.
    running = nutpie.sample(
        model,
        tune=plan.warmup,
        draws=plan.draws,
        chains=1,
        cores=1,
        seed=plan.seed,
        target_accept=plan.target_accept,
        maxdepth=MOST_DOUBLINGS,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        trace = None
        while trace is None and calls.error is None:
            with suppress(TimeoutError):
                trace = running.wait(timeout=_PATIENCE)
    finally:
        if trace is None:
            calls.stopping = True
            running.cancel()
        if calls.error is not None:
            raise calls.error
    assert trace is not None
    stats = {ours: np.asarray(trace["sample_stats"][name])[0] for name, ours in _STATISTICS.items()}
    for name in ("n_steps", "tree_depth"):
        stats[name] = stats[name].astype(np.int64)
    # Some releases add a constant of the mass matrix, which would set chains and rounds apart. The mean kinetic
    # energy is ½ a coordinate.
    stats["energy"] = stats["energy"] - (stats["energy"] + stats["lp"]).mean() + len(plan.start) / 2
    return np.array(trace["posterior"]["point"])[0], stats


class _Calls:
    """The functions that nutpie's thread calls."""

    def __init__(self, target: Target, iterations: int, advance: Callable[[], None]) -> None:
        self._target, self._left, self._advance, self._holding = target, iterations, advance, False
        self.stopping = False
        self.error: Exception | None = None  # one that reached nutpie would end in a panic

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        self._hold(not self.stopping)
        if not self.stopping:
            try:
                return self._target.log_density(point)
            except Exception as error:
                self.error, self.stopping = error, True
        return -point.dot(point) / 2, -point  # a cheap stand-in, so that the trajectory ends soon

    def keep(self, point: np.ndarray) -> dict[str, np.ndarray]:
        self._advance()
        self._left -= 1
        if not self._left:
            self._hold(False)
        return {"point": point}

    def _hold(self, wanted: bool) -> None:
        """Python builds a thread state for each call from a foreign thread, which can cost 40 µs. This keeps one."""
        if wanted and not self._holding:
            self._state = ctypes.pythonapi.PyGILState_Ensure()
            # For this thread alone: a diverging trajectory overflows on its way to being rejected.
            np.seterr(all="ignore")
        elif self._holding and not wanted:
            ctypes.pythonapi.PyGILState_Release(self._state)
        self._holding = wanted
