import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test workers run side by side, and the problems are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def studies():
    """The folder of the public studies, which are not part of this repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public studies are not in ../shared/data")
    return folder


@pytest.fixture
def empty_store():
    """A parameter store of the test's own, and a seeded generator."""
    import pyro

    with pyro.get_param_store().scope():
        pyro.set_rng_seed(0)
        yield


@pytest.fixture
def trusted_laplace(monkeypatch):
    """Plain Laplace draws that count as checked, for tests of something else: the check can take seconds."""
    import numpy as np

    from pals_pyro._engines.sampling import exact_draws
    from pals_pyro._engines.sampling.importance import Checked

    def draws(likelihood, prior, mode, seed):
        plain = exact_draws.plain_draws(
            likelihood.precision(prior, mode), prior, mode, np.random.default_rng(seed)
        )
        return Checked(plain[:40], 0.0, 40.0, True)

    monkeypatch.setattr(exact_draws, "exact_draws", draws)
