"""Tests of spreader status, of which a spreader row may have several."""

from typing import Any

import numpy as np


def fields_from_results(results: np.ndarray) -> dict[str, Any]:
    """The fields of `ContactData` for 0, 1 or NaN in each of k columns, shape (M, k)."""
    return fields_from_counts(count_results(results))


def fields_from_counts(counts: np.ndarray) -> dict[str, Any]:
    """The same, from each row's numbers of negative and positive results."""
    observed = overall_result(counts)
    repeats = counts - count_results(observed[:, None])
    return {"observed_spreader": observed, "_repeat_tests": repeats if repeats.any() else None}


def count_results(results: np.ndarray) -> np.ndarray:
    """How many of each row's results are negative and how many positive: (M, k) to (M, 2)."""
    return np.column_stack([(results == each).sum(axis=1) for each in (0, 1)]).astype(np.int32)


def overall_result(counts: np.ndarray) -> np.ndarray:
    """1 if any test is positive, 0 if all are negative, and NaN with none. Shape (M,)."""
    return np.where(counts.any(axis=1), counts[:, 1] > 0, np.nan)
