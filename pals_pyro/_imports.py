"""Importing ArviZ, and nutpie, which imports it."""

import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_LOCK = threading.RLock()


def import_quietly(name: str) -> ModuleType:
    """Import a module without ArviZ 0.23's daily announcement of release 1.0, or its note of having made it."""
    with _LOCK, warnings.catch_warnings(), _passing_cache():
        warnings.simplefilter("ignore", FutureWarning)
        return import_module(name)


@contextmanager
def _passing_cache() -> Iterator[None]:
    """Give ArviZ a temporary folder in place of the user's cache.

    Its import fails if it can't write the note there, or if another process is writing it at that moment. No
    environment variable moves that folder on every platform.
    """
    if "arviz" in sys.modules or not find_spec("platformdirs"):
        yield
        return
    platformdirs: Any = import_module("platformdirs")
    usual = platformdirs.user_cache_dir
    with tempfile.TemporaryDirectory() as folder:
        platformdirs.user_cache_dir = lambda *names, **options: (
            folder if names[:1] == ("arviz",) else usual(*names, **options)
        )
        try:
            yield
        finally:
            platformdirs.user_cache_dir = usual
