"""The only module that imports ArviZ, whose releases 0.23 and 1.x differ. It needs no PyTorch."""

from typing import Any

import numpy as np

from pals_pyro._imports import import_quietly


def container(groups: dict[str, Any], attrs: dict[str, Any]) -> Any:
    """xarray Datasets by group name, as whatever the installed ArviZ works on."""
    import xarray

    arviz = import_quietly("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=attrs, **groups)
    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attrs), **groups})


def chain_diagnostics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of each weight, from draws of shape (chains, draws, size)."""
    import xarray

    arviz = import_quietly("arviz")
    dataset = xarray.Dataset({"weights": (("chain", "draw", "weight"), draws)})
    with np.errstate(all="ignore"):
        ess = np.asarray(arviz.ess(dataset, method="bulk")["weights"])
        r_hat = np.asarray(arviz.rhat(dataset)["weights"]) if len(draws) > 1 else np.full(len(ess), np.nan)
    return r_hat, ess
