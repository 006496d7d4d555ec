"""The public studies are read, and scored as new data, with no false alarm."""

import warnings

import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._data.contact_data import table_options
from pals_pyro._design.new_data import as_trained
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._io.words import Words

INDEXED = {"outcome": "outcome", "auxiliary": "is_index"}
WAYS = [
    ("hk_flu", INDEXED),
    ("hk_flu", {"outcome": "outcome", "onset": "onset", "entry": "index_onset", "exit": "followup_end"}),
    ("sashts", INDEXED),
    ("sashts", INDEXED | {"contact_time": "seconds"}),
    ("kfamily", {"outcome": "outcome", "directed": True}),
    ("kfamily", {"outcome": "outcome", "onset": "onset", "directed": True}),
    ("hagelloch", {"onset": "onset", "contact_features": ["kind"]}),
    ("hagelloch", {"onset": "onset", "share": ["family", "school_class"]}),
    ("cambodia", {"onset": "onset", "entry": "entry", "exit": "exit"}),
]


@pytest.mark.parametrize(("study", "options"), WAYS)
def test_no_false_alarm(studies, study, options):
    table = "stays" if study == "cambodia" else "contacts"
    people, files = studies / study / "people.csv", {table: studies / study / f"{table}.csv"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pals.PalsWarning)
        warnings.filterwarnings("ignore", "The column 'onset' gives away")  # it does
        data = pals.ContactData.from_tables(people, **files, **options)
        again = pals.ContactData.from_tables(pd.read_csv(people), **files, **options)
        again = as_trained(again, Standardiser.learn(data, pals.PALS("any")), Words.of(table_options(data)))
    pd.testing.assert_frame_equal(again.features, data.features)
    assert not any(
        word in note for note in data.notes for word in ("Dropped", "can't be read", "numbered like")
    )
