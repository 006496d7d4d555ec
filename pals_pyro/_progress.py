"""A progress bar for long work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0  # seconds of work before a bar appears
_LOG_INTERVAL = 10.0  # seconds between lines where there is no terminal to redraw


@contextmanager
def progress_bar(label: str, total: int | None, show: bool | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each of `total` steps. Where that can't be known, it only counts them.

    Workers who share one bar pass it their count `so_far`.
    `show=None` draws a bar on a terminal only. `show=True` also prints a line now and then elsewhere.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if show is None else show):
        yield lambda so_far=None: None
        return

    done, width = 0, 0
    due = time.monotonic() + (_PATIENCE if on_terminal else _LOG_INTERVAL)

    def advance(so_far: int | None = None) -> None:
        nonlocal done, due, width
        done = done + 1 if so_far is None else so_far
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.1 if on_terminal else _LOG_INTERVAL)
        steps = f"{done}/{total}" if total else f"step {done}"
        if on_terminal:
            line = (
                f"{label} [{'#' * min(24, 24 * done // total):<24}] {steps}" if total else f"{label}: {steps}"
            )
            width = len(line)
            print(line, end="\r", file=sys.stderr, flush=True)
        else:
            print(f"{label}: {steps}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
