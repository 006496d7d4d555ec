"""An invented line list and its contacts, for the tests of reading."""

import numpy as np
import pandas as pd


def line_list(n=40, seed=0, numbered=False):
    """People, and a list of pairs with no repeats. Outcomes follow age and cough, and owe nothing to contacts."""
    rng = np.random.default_rng(seed)
    ids = np.arange(1, n + 1) if numbered else np.array([f"P{k:02}" for k in range(1, n + 1)], object)
    age, cough = rng.integers(1, 90, n), rng.random(n) < 0.4
    people = pd.DataFrame(
        {
            "id": ids,
            "age": age,
            "ward": rng.permutation(np.resize(["North", "South", "East"], n)),
            "cough": np.where(cough, "yes", "no"),
            "infected": np.where(rng.random(n) < 0.1 + age / 300 + 0.2 * cough, "yes", "no"),
        }
    )
    one, other = np.nonzero(np.triu(rng.random((n, n)) < 4 / n, 1))
    return people, pd.DataFrame({"source": ids[one], "target": ids[other]})


def pairs_of(data):
    """Each (who can expose, whom), as text."""
    people, rows = data.contacts.nonzero()
    return set(zip(map(str, data.spreader_ids[rows]), map(str, data.ids[people]), strict=True))


def listed(contacts):
    return {(str(source), str(target)) for source, target in contacts[["source", "target"]].to_numpy()}


def assert_same(data, other):
    """The same people, features, outcomes and contacts."""
    assert list(map(str, data.ids)) == list(map(str, other.ids))
    pd.testing.assert_frame_equal(data.features, other.features, check_categorical=False)
    np.testing.assert_array_equal(data.outcome, other.outcome)
    assert pairs_of(data) == pairs_of(other)
