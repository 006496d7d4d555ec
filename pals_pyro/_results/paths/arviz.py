"""The tests and the paths, as ArviZ's groups."""

from itertools import islice
from typing import Any

import numpy as np
from xarray import Dataset

from pals_pyro._engines.paths.states import drawn
from pals_pyro._results.arviz_parts import SAMPLE, as_labels, for_each
from pals_pyro._results.paths.posterior import shown_cells, times_of
from pals_pyro._results.record import FitRecord

_SWEEPS = 3  # from one draw of the weights to the next


def path_groups(
    record: FitRecord, vectors: np.ndarray, latent: bool, rng: np.random.Generator
) -> dict[str, Dataset]:
    """The paths are drawn again at each draw of the weights, and each test is taken again on them."""
    design, axis = record.likelihood.design, record.require_time("to_arviz").axis
    (cell, kind, positive), ids = design.tests, as_labels(record.require_training("to_arviz").ids)
    cells, flat = shown_cells(design)[: None if latent else 0], vectors.reshape(-1, vectors.shape[-1])
    each = max(_SWEEPS - record.likelihood.spacing, 1)
    steps = islice(drawn(record.likelihood, flat, each * len(flat), rng, False), each - 1, None, each)

    def draw(vector: np.ndarray) -> dict[str, np.ndarray]:
        paths, wrong = next(steps)[1], design.false_positive[kind]
        chance = wrong + paths.levels(vector)[cell] * (design.chances(vector)[1:][kind] - wrong)
        return {"result": rng.random(len(cell)) < chance, "z": paths.states[cells]}

    def where(name: str, at: np.ndarray) -> dict[str, Any]:
        labels = {"id": ids[design.cells.person[at]], "time": times_of(design, axis, at).to_numpy()}
        return {f"{name}_{key}": (name, values) for key, values in labels.items()} | {
            name: np.arange(len(at))
        }

    values = for_each(vectors, draw, {"result": np.int8, "z": np.int8}, "Drawing paths")
    tests = {"test": np.arange(len(cell))}
    constant = where("test", cell) | {"test_kind": ("test", np.array(design.kinds, object)[kind])}
    return {
        "posterior": Dataset(
            {"z": ((*SAMPLE, "cell"), values["z"]), "cell": np.arange(len(cells))} if latent else {}
        ),
        "posterior_predictive": Dataset({"result": ((*SAMPLE, "test"), values["result"])}, tests),
        "observed_data": Dataset({"result": ("test", positive.astype(np.int8))}, tests),
        "constant_data": Dataset(constant | (where("cell", cells) if latent else {})),
    }


def path_bytes(design: Any, latent: bool) -> int:
    return 16 * design.packing.size + len(design.results.cell) + latent * len(design.cells.person)
