"""Errors and warnings as plain lines."""

import os
import sys
import traceback
from contextlib import suppress
from typing import Any

from pals_pyro._errors import PalsError, PalsWarning


def report_error(error: Exception, lead: str = "", outcome: str = "") -> None:
    """Print the cause and the fix, and the traceback if PALS_TRACEBACK is 1."""
    if os.environ.get("PALS_TRACEBACK") == "1":
        tell("".join(traceback.format_exception(error)).rstrip())
    tell(f"Error: {lead}{_explain(error)}{outcome}")


def show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    """Stands in for `warnings.showwarning`."""
    label = "WARNING" if issubclass(category, PalsWarning) else category.__name__
    tell(f"{label}: {message}")


def tell(text: str) -> None:
    """Print to standard error, after any output so far. The terminal may have closed, or the log's disk filled."""
    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _explain(error: Exception) -> str:
    if isinstance(error, PalsError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer people, contacts or features, or a machine with more memory."
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        hint = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        return f"{place}{error.strerror or error}.{hint}"
    return (
        f"Unexpected {type(error).__name__}: {error}\n"
        "This is a fault in pals. Run again with PALS_TRACEBACK=1 set, and report what it prints."
    )
