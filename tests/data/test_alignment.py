"""`from_arrays` matches pandas objects by their labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pals_pyro import ContactData, PalsError, PalsWarning

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
LABELS = {"text": list("abcdef"), "numbers": [10, 20, 30, 40, 50, 60], "from 0": range(6)}


def inputs(labels="text", views=False):
    rng = np.random.default_rng(0)
    ids = pd.Index(LABELS[labels], name="id")
    rows = pd.Index([f"view {k}" for k in range(8)]) if views else ids
    times = pd.DataFrame(rng.integers(0, 2, (6, len(rows))) * rng.integers(1, 9, (6, len(rows))), ids, rows)
    return {
        "features": pd.DataFrame({"x": rng.normal(size=6)}, ids),
        "contacts": times > 0,
        "outcome": pd.Series([0, 1, 1, 0, np.nan, 0], ids),
        "spreader_features": pd.DataFrame({"v": rng.normal(size=len(rows))}, rows),
        "observed_spreader": pd.DataFrame(rng.choice([0, 1, np.nan], (len(rows), 2)), rows),
        "auxiliary": pd.Series([True, False, False, False, False, True], ids),
        "contact_time": times,
    }


def by_label(data):
    """Everything in `data`, in the order of the features' values, which tell the rows apart."""
    people, rows = (
        np.argsort(data.features["x"].to_numpy()),
        np.argsort(data.spreader_features["v"].to_numpy()),
    )
    times = data.contacts.copy()
    times.data = data.contact_time
    own = np.column_stack([data.ids, data.outcome.astype(str), data.auxiliary])[people]
    return own, data.observed_spreader[rows], times.toarray()[np.ix_(people, rows)]


@given(st.integers(0, 2**32), st.sampled_from(list(LABELS)), st.booleans())
def test_permuting_labelled_inputs_changes_nothing(seed, labels, views):
    rng, given = np.random.default_rng(seed), inputs(labels, views)
    shuffled = {name: each.iloc[rng.permutation(len(each))] for name, each in given.items()}
    for name in ("contacts", "contact_time"):
        shuffled[name] = shuffled[name].iloc[:, rng.permutation(given[name].shape[1])]
    plain = {name: each if "features" in name else each.to_numpy() for name, each in given.items()}
    for found, expected in zip(
        *(by_label(ContactData.from_arrays(**each)) for each in (shuffled, plain)), strict=True
    ):
        assert_array_equal(found, expected)


def test_ids_label_an_array_and_a_header_of_text_matches_numbers():
    given = inputs("numbers")
    contacts = given["contacts"].rename(columns=str).iloc[::-1, ::-1]
    data = ContactData.from_arrays(
        given["features"].to_numpy(), contacts, given["outcome"][::-1], ids=LABELS["numbers"]
    )
    assert_array_equal(data.contacts.toarray(), given["contacts"])
    assert_array_equal(data.outcome, given["outcome"])


def test_a_larger_table_gives_the_rows_that_are_needed():
    given = inputs()
    data = ContactData.from_arrays(given["features"].iloc[[4, 1]], given["contacts"], given["outcome"])
    assert_array_equal(data.contacts.toarray(), given["contacts"].iloc[[4, 1], [4, 1]])
    assert_array_equal(data.outcome, [np.nan, 1])


def test_what_has_no_labels_is_matched_by_position():
    given = inputs()
    outcome, contacts = given["outcome"], given["contacts"]
    for arguments in [
        (given["features"], pd.DataFrame(contacts.to_numpy()), outcome.reset_index(drop=True)),
        (given["features"].to_numpy(), contacts.iloc[:, ::-1], outcome),
        (given["features"].reset_index(drop=True), contacts, outcome),
    ]:
        for ids in (None, [5, 4, 3, 2, 1, 0]):
            data = ContactData.from_arrays(*arguments, ids=ids)
            assert_array_equal(data.outcome, outcome)
            assert_array_equal(data.contacts.toarray(), contacts)


def test_labels_that_leave_the_order_in_doubt_are_named():
    given = inputs()
    features, contacts, outcome = (given[name] for name in ("features", "contacts", "outcome"))
    with pytest.raises(PalsError, match="outcome lacks the labels 'b'"):
        ContactData.from_arrays(features, contacts, outcome.rename({"b": "z"}))
    with pytest.raises(PalsError, match="contacts lacks the labels 'f'"):
        ContactData.from_arrays(features, contacts.iloc[:5, :5], outcome)
    with pytest.raises(PalsError, match="outcome and contacts are labelled in different orders"):
        ContactData.from_arrays(features.to_numpy(), contacts, outcome[::-1])
    with pytest.raises(PalsError, match="ids has the labels of features in another order"):
        ContactData.from_arrays(features, contacts, ids=features.index[::-1])
    with pytest.warns(PalsWarning, match="other labels.*matched by position"):
        ContactData.from_arrays(features, contacts, outcome.rename(str.upper))
    with pytest.warns(PalsWarning, match="numbered in different orders"):
        data = ContactData.from_arrays(
            features.reset_index(drop=True), np.eye(6), outcome.reset_index(drop=True)[::-1]
        )
    assert_array_equal(data.outcome, outcome)
