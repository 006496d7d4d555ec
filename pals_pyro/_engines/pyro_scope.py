"""Run Pyro without touching, or being touched by, the caller's state."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pyro
import torch
from pyro import poutine

from pals_pyro import _budgets as budgets

_LOCK = threading.RLock()  # Pyro's handler stack and parameter store are shared between threads


@contextmanager
def pyro_scope(seed: int, n_contacts: int = 0) -> Iterator[None]:
    """An empty parameter store, a seeded generator and no outer handlers. All are restored on exit."""
    with (
        _LOCK,
        pyro.get_param_store().scope(),
        torch.random.fork_rng(devices=[]),
        torch.enable_grad(),
        poutine.block(),
        pyro.validation_enabled(False),
        # Otherwise an autoguide's parameters would bypass the store.
        pyro.settings.context(module_local_params=False),
    ):
        threads = torch.get_num_threads()
        torch.random.default_generator.manual_seed(seed % 2**64)
        torch.set_num_threads(1 if n_contacts < budgets.THREADED_CONTACTS else threads)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
