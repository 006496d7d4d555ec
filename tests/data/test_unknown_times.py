"""In a column of times, a blank did not happen or is still open, and a word for unknown happened at some time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pals_pyro as pals
from pals_pyro._data.contact_data import events_of

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE = pd.DataFrame(
    {"id": list("abcdef"), "home": [1, 1, 1, 2, 2, 2], "onset": [2, 5, "", 8, "", ""], "entry": 0, "exit": 10}
).astype(object)
UNKNOWN = [("unknown", {}), ("Not recorded", {}), ("?", {}), (".a", {}), ("NK", {"missing": "nk"})]


def read(column="onset", cell="", contacts=None, **options):
    """With `cell` for person c, who is otherwise well and at risk in periods 1 to 10."""
    people = PEOPLE.assign(**{column: PEOPLE[column].mask(PEOPLE["id"] == "c", cell)})
    roles = {
        "onset": "onset",
        "entry": "entry",
        "exit": "exit",
        "share": None if contacts is not None else "home",
    }
    return pals.ContactData.from_tables(people, contacts, **roles | options)


def at_risk(data):
    return (events_of(data).periods_at_risk * data.modelled).tolist()


@pytest.mark.parametrize(("cell", "options"), UNKNOWN)
def test_an_unknown_onset_is_a_case_who_is_not_at_risk(cell, options):
    with pytest.warns(pals.PalsWarning, match="row 2: 1 case with no onset"):
        data = read("onset", cell, **options)
    assert_array_equal(data.outcome, [1, 1, 1, 1, 0, 0])
    assert at_risk(data) == [2, 5, 0, 8, 10, 10] and data.summary()["cases with no onset"] == 1


@pytest.mark.parametrize(
    ("cell", "options"),
    [("NA", {}), (".", {}), ("not applicable", {}), ("well", {"no": "onset=well"}), ("?", {"no": "onset=?"})],
)
def test_a_programs_blank_or_a_code_for_no_stayed_well(cell, options):
    data = read("onset", cell, **options)
    assert data.outcome[2] == 0 and at_risk(data) == [2, 5, 10, 8, 10, 10]


def test_the_outcome_decides_where_there_is_one():
    people = PEOPLE.assign(onset=PEOPLE["onset"].replace("", "unknown"), ill=[1, 1, 0, 1, 0, 0])
    data = pals.ContactData.from_tables(people, outcome="ill", onset="onset", share="home")
    assert_array_equal(data.outcome, people["ill"])


def test_where_no_onset_is_blank_a_named_code_marks_the_well():
    people = PEOPLE.assign(onset=[2, 5, 999, 8, 999, 999])
    with pytest.warns(pals.PalsWarning, match="has no blanks.*--no 'onset=CODE'"):
        data = pals.ContactData.from_tables(people, onset="onset", share="home", missing=999)
    remedied = pals.ContactData.from_tables(people, onset="onset", share="home", no="onset=999")
    assert data.outcome.tolist() == remedied.outcome.tolist() == [1, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("column", ["entry", "exit"])
@pytest.mark.parametrize(("cell", "options"), UNKNOWN)
def test_an_unknown_entry_or_exit_adds_no_time_at_risk(column, cell, options):
    with pytest.warns(pals.PalsWarning, match=f"row 2: column '{column}' is unknown for 1 row"):
        data = read(column, cell, **options)
    assert at_risk(data) == [2, 5, 0, 8, 10, 10] and data.auxiliary.tolist() == [0, 0, 1, 0, 0, 0]
    assert at_risk(read(column, "")) == [2, 5, 10, 8, 10, 10]


@pytest.mark.parametrize(("column", "periods"), [("entry", 7), ("exit", 6)])
def test_unless_the_stays_tell(column, periods):
    stays = pd.DataFrame(
        {"id": list("abdefcc"), "place": 1, "start": [0] * 5 + [3, 4], "end": [10] * 5 + [4, 6]}
    )
    data = read(column, "unknown", stays=stays)
    assert at_risk(data) == [2, 5, periods, 8, 10, 10]
    assert any(f"row 2: an unknown {column} in 1 row" in note for note in data.notes)


@pytest.mark.parametrize(
    ("start", "end", "spans"), [(3, "?", {(3, 3)}), ("?", 6, {(6, 6)}), ("?", "?", set()), ("?", "", set())]
)
def test_a_contact_counts_only_at_a_time_that_is_sure(start, end, spans):
    met = pd.DataFrame({"source": ["a", "d", "b"], "target": ["c", "e", "f"], "from": [start, 1, ""]})
    with pytest.warns(pals.PalsWarning, match="row 0: 1 contact .*unknown"):
        data = read(contacts=met.assign(to=[end, "", 4]), contact_start="from", contact_end="to")
    links = events_of(data).links
    assert set(zip(links.start, links.end, strict=True)) == {(1, np.inf), (-np.inf, 4), *spans}


def test_a_bare_exit_lasts_until_its_evening():
    people = PEOPLE.assign(onset=["2024-03-01 09:00", "2024-03-02 22:00", "", "2024-03-03 01:00", "", ""])
    people = people.assign(entry="2024-03-01", exit="2024-03-02")
    data = pals.ContactData.from_tables(
        people, onset="onset", entry="entry", exit="exit", share="home", period=0.5
    )
    assert data.outcome.tolist() == [1, 1, 0, 0, 0, 0] and at_risk(data) == [1, 4, 4, 4, 4, 4]
