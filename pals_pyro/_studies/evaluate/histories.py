"""What the baselines for dated tests know of each person's past, and of their contacts'."""

import numpy as np
import pandas as pd

from pals_pyro._design.paths import PathDesign

_MEMORIES = (3, 10, 30, 100)  # periods, over which the summaries of the past fade


def histories(design: PathDesign) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Before each cell: the last result, or −1; columns for the person's own past; and columns for their contacts'."""
    (person, period, present, _), (cell, kind, positive) = design.cells, design.results
    counts = np.zeros((len(person), len(design.false_positive), 2))
    np.add.at(counts, (cell, kind, 1 * positive), 1)
    is_seen = np.isin(
        np.arange(len(person)), np.append(design.tests.cell, cell[positive])
    )  # an onset is a result
    found = 1.0 * counts[..., 1].any(axis=1)
    latest = (
        pd.DataFrame({"result": found, "period": period})
        .where(pd.Series(is_seen), axis=0)
        .groupby(person)
        .ffill()
    )
    latest["ever"] = latest["result"].groupby(person).cummax()
    met = _contacts(
        design, np.column_stack([latest["result"] == 1, latest["ever"] == 1, present]).astype(float)
    )

    before = latest.groupby(person).shift()
    last, log_age = before["result"].fillna(-1).to_numpy(int), np.log((period - before["period"]).fillna(1))
    recency = [(last == k) * each for k in (0, 1) for each in (1.0, log_age)]
    own = np.log1p(_faded(design, np.column_stack([counts.reshape(len(person), -1), present])))
    return last, np.column_stack([*recency, before["ever"] == 1, own]), np.arcsinh(_faded(design, met))


def _contacts(design: PathDesign, known: np.ndarray) -> np.ndarray:
    """The sums of these columns over each cell's contacts: by their dose, and by that times each of their features."""
    gives, takes, sort, features, log_dose = design.pools
    factors = np.exp(log_dose) * np.vstack([np.ones(len(features)), features.T])
    others = [
        takes @ (each[sort, None] * (gives.T @ known)) - (takes.multiply(gives) @ each[sort])[:, None] * known
        for each in factors
    ]
    return np.hstack(others)


def _faded(design: PathDesign, values: np.ndarray) -> np.ndarray:
    """Their sums over each person's earlier cells, at each length of memory."""
    position = np.arange(len(values)) - design.starts[design.cells.person]
    sums = np.zeros((*values.shape, len(_MEMORIES)))
    for c in np.split(np.argsort(position, kind="stable"), np.bincount(position).cumsum()[:-1])[1:]:
        sums[c] = (sums[c - 1] + values[c - 1, :, None]) * np.exp(-design.gap[c, None, None] / _MEMORIES)
    return sums.reshape(len(values), -1)
