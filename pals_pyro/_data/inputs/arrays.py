"""Checks that turn arrays into the fields of `ContactData`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from pals_pyro._data.checks.codes import warn_of_codes_in
from pals_pyro._data.checks.leaks import modelled_outcome, warn_of_leaks
from pals_pyro._data.checks.network_leaks import warn_of_network_leak
from pals_pyro._data.contacts.links import narrow_indices
from pals_pyro._data.features.frames import Features, SparseFeatures
from pals_pyro._data.inputs.alignment import Order, arrange_matrix
from pals_pyro._data.inputs.swabs import fields_from_results
from pals_pyro._errors import PalsError, examples
from pals_pyro._io.cells import as_text
from pals_pyro._io.frames import as_pandas


def fields_from_arrays(
    features: Any,
    contacts: Any,
    outcome: ArrayLike | None,
    spreader_features: Any,
    observed_spreader: ArrayLike | None,
    auxiliary: ArrayLike | None,
    spreader_person: ArrayLike | None,
    contact_time: Any,
    ids: Sequence[Any] | None,
    feature_names: Sequence[str] | None,
    spreader_feature_names: Sequence[str] | None,
) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_arrays`."""
    features, spreader_features = as_pandas(features), as_pandas(spreader_features)
    own = _features(features, feature_names, "features")
    people = Order(own.shape[0], "features", features.index if isinstance(features, pd.DataFrame) else None)
    index = _ids(people.labels if ids is None else ids, own.shape[0])
    if ids is not None:
        people.rename(index)
    rows = people
    if spreader_features is not None and (
        spreader_person is not None or np.shape(spreader_features)[:1] != own.shape[:1]
    ):
        labels = spreader_features.index if isinstance(spreader_features, pd.DataFrame) else None
        rows = Order((*np.shape(spreader_features), 0)[0], "spreader_features", labels)
    spreader_features = rows.arrange(spreader_features, "spreader_features")
    outcome, auxiliary = people.arrange(outcome, "outcome"), people.arrange(auxiliary, "auxiliary")
    observed_spreader = rows.arrange(observed_spreader, "observed_spreader")
    spreader_person = rows.arrange(spreader_person, "spreader_person")
    contacts, contact_time = (
        arrange_matrix(matrix, name, people, rows)
        for matrix, name in ((contacts, "contacts"), (contact_time, "contact_time"))
    )
    if spreader_features is None and spreader_feature_names is None:
        spreader_features = own
    else:
        given = features if spreader_features is None else spreader_features
        spreader_features = _features(given, spreader_feature_names, "spreader_features")
    n_people, n_rows = own.shape[0], spreader_features.shape[0]
    if n_people == 0:
        raise PalsError("features has no rows. Give one row per person.")

    matrix = _pair_matrix(contacts, (n_people, n_rows), "contacts")
    matrix.data = np.ones(matrix.nnz)
    host = _hosts(spreader_person, n_people, n_rows)
    one_row_each = host is not None and spreader_person is None
    outcomes = _states(outcome, n_people, "outcome", "person")
    unmodelled = _states(auxiliary, n_people, "auxiliary", "person") == 1
    modelled = modelled_outcome(outcomes, unmodelled)
    leaks = warn_of_leaks(own, spreader_features if one_row_each else None, modelled)
    if not np.isnan(modelled).all():
        warn_of_codes_in([own] if spreader_features is own else [own, spreader_features], leaks)
    return {
        "_network_leak": warn_of_network_leak(matrix, host, modelled),
        "ids": index,
        "features": own,
        "spreader_features": spreader_features,
        "contacts": matrix,
        "contact_time": None if contact_time is None else _times(contact_time, matrix),
        "outcome": outcomes,
        "auxiliary": unmodelled,
        **fields_from_results(_results(observed_spreader, n_rows)),
        "spreader_ids": index if one_row_each else pd.RangeIndex(n_rows, name="row"),
        "spreader_person": host,
        "extra": pd.DataFrame(index=pd.RangeIndex(n_people)),
    }


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise PalsError(
            f"{name} must hold numbers, with NaN for unknown ({error}). For text, use from_tables."
        ) from None


def _features(values: Any, names: Sequence[str] | None, name: str) -> Features:
    if isinstance(values, SparseFeatures):
        return values
    if isinstance(values, pd.DataFrame):
        columns = _column_names(values.columns if names is None else names, values.shape[1], name)
        typed = {column: _typed(values.iloc[:, k]) for k, column in enumerate(columns)}
        table = pd.DataFrame(typed, index=pd.RangeIndex(len(values)), columns=columns)
        numeric = table.select_dtypes("number")
        _require_finite(numeric.columns[np.isinf(numeric.to_numpy(dtype=float)).any(axis=0)], name)
        return table

    matrix = values if sparse.issparse(values) else _numbers(values, name)
    if matrix.ndim != 2:
        raise PalsError(
            f"{name} must be a matrix with one column per feature, not of shape {matrix.shape}. "
            "Reshape a single feature with x[:, None]."
        )
    columns = _column_names(names, matrix.shape[1], name)
    if not sparse.issparse(matrix):
        _require_finite(columns[np.isinf(matrix).any(axis=0)], name)
        return pd.DataFrame(matrix, columns=columns, copy=False)
    compressed = sparse.csr_array(matrix, dtype=float, copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    _require_finite(columns[np.unique(compressed.indices[np.isinf(compressed.data)])], name)
    return SparseFeatures(compressed, columns)


def _typed(column: pd.Series) -> Any:
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return pd.Categorical(column.astype(object).map(as_text, na_action="ignore"))


def _column_names(names: Sequence[Any] | None, count: int, name: str) -> pd.Index:
    if names is None or (isinstance(names, pd.RangeIndex) and list(names) == list(range(count))):
        return pd.RangeIndex(count)
    columns = pd.Index([str(column) for column in names])
    if len(columns) != count:
        raise PalsError(f"{name} has {count} columns but {len(columns)} names. Give one name per column.")
    if not columns.is_unique:
        raise PalsError(f"{name} repeats the names {examples(columns[columns.duplicated()])}. Rename them.")
    return columns


def _require_finite(infinite: pd.Index, name: str) -> None:
    if len(infinite):
        raise PalsError(
            f"{name} has infinite values in columns {examples(infinite)}. Cap them, or use NaN for unknown."
        )


def _pair_matrix(values: Any, shape: tuple[int, int], name: str) -> sparse.csr_array:
    matrix = values if sparse.issparse(values) else _numbers(values, name)
    if matrix.shape != shape:
        raise PalsError(
            f"{name} has shape {matrix.shape}, but there are {shape[0]} people and {shape[1]} spreader rows. "
            "Give one row per person and one column per row of spreader_features (or of features)."
        )
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise PalsError(f"{name} holds NaN or infinite values. Use 0 where there is no contact.")
    return narrow_indices(matrix)


def _times(values: Any, contacts: sparse.csr_array) -> np.ndarray:
    matrix = _pair_matrix(values, contacts.shape, "contact_time")
    if (matrix.data < 0).any():
        raise PalsError("contact_time has negative values. Give each contact's length, from 0 up.")
    return np.asarray(matrix[contacts.nonzero()]) if contacts.nnz else np.zeros(0)


def _states(values: ArrayLike | None, count: int, name: str, unit: str) -> np.ndarray:
    if values is None:
        return np.full(count, np.nan)
    states = _numbers(values, name)
    if states.shape != (count,):
        raise PalsError(f"{name} has shape {states.shape}. Give one value per {unit}: shape ({count},).")
    wrong = ~np.isnan(states) & (states != 0) & (states != 1)
    if wrong.any():
        raise PalsError(
            f"{name} must be 0, 1 or NaN for unknown, but holds {examples(np.unique(states[wrong]))} "
            f"(first at position {wrong.argmax()}). Recode them."
        )
    return states


def _results(values: ArrayLike | None, count: int) -> np.ndarray:
    """A column for each test."""
    name = "observed_spreader"
    table = np.full(count, np.nan) if values is None else _numbers(values, name)
    columns = table.T if table.ndim == 2 and len(table) == count and table.size else [table]
    return np.column_stack([_states(each, count, name, "spreader row") for each in columns])


def _ids(ids: Sequence[Any] | pd.Index | None, count: int) -> pd.Index:
    if ids is None:
        return pd.RangeIndex(count, name="id")
    index = pd.Index(ids, tupleize_cols=False).to_flat_index().rename("id")
    if len(index) != count:
        raise PalsError(f"There are {len(index)} ids for {count} people. Give one id per row of features.")
    if not index.is_unique:
        raise PalsError(f"ids repeats {examples(index[index.duplicated()])}. Give each person their own id.")
    return index


def _hosts(spreader_person: ArrayLike | None, n_people: int, n_rows: int) -> np.ndarray | None:
    if spreader_person is None:
        return np.arange(n_people) if n_rows == n_people else None
    host = np.array(spreader_person)
    if host.shape != (n_rows,) or host.dtype.kind not in "iu" or ((host < 0) | (host >= n_people)).any():
        raise PalsError(
            f"spreader_person must be {n_rows} integers, one per spreader row, "
            f"each a row of features from 0 to {n_people - 1}."
        )
    return host.astype(np.int64)
