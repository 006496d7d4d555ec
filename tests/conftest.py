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
    from pals_pyro._engines.exact import laplace
    from pals_pyro._engines.sampling import exact_draws
    from pals_pyro._engines.sampling.importance import Checked

    def draws(design, prior, mode, precision, seed):
        return Checked(laplace.draw(design, prior, mode, 200, seed), 0.0, 200.0, True)

    monkeypatch.setattr(exact_draws, "checked_draws", draws)
