"""A progress bar for long work."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0  # seconds of work before a bar appears
_LOG_INTERVAL = 10.0  # seconds between lines where there is no terminal to redraw


@contextmanager
def progress_bar(label: str, total: int, show: bool | None = None) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of at most `total` steps.

    `show=None` draws a bar on a terminal only. `show=True` also prints a line now and then elsewhere.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if show is None else show):
        yield lambda: None
        return

    done, width = 0, 0
    due = time.monotonic() + (_PATIENCE if on_terminal else _LOG_INTERVAL)

    def advance() -> None:
        nonlocal done, due, width
        done += 1
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.1 if on_terminal else _LOG_INTERVAL)
        if on_terminal:
            line = f"{label} [{'#' * min(24, 24 * done // total):<24}] {done}/{total}"
            width = len(line)
            print(line, end="\r", file=sys.stderr, flush=True)
        else:
            print(f"{label}: {done}/{total}", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
