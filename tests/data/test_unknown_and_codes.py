"""One notion of unknown in every table, the user's own codes, and numbers that look like codes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from line_lists import assert_same, line_list, pairs_of
from numpy.testing import assert_array_equal

import pals_pyro as pals
from pals_pyro import ContactData, PalsError, PalsWarning
from pals_pyro._io.outliers import outlying_numbers

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE, CONTACTS = line_list()
SOME = PEOPLE.index % 9 == 2
BY_PROGRAMS = ["NULL", "NA", "n/a", ".", "\\N", "#N/A"]
BY_PEOPLE = ["UNKNOWN", "Not known", "don't know", "?", ".b"]


def read(people=PEOPLE, contacts=CONTACTS, **options):
    return ContactData.from_tables(people, contacts, "infected", **options)


def with_cells(table, cell, *columns):
    some = np.arange(len(table)) % 9 == 2
    return table.assign(**{name: table[name].astype(object).mask(some, cell) for name in columns})


def everywhere(cell, **options):
    """All that is read from tables with `cell` in each kind of column. Among times, only a program's blank is one."""
    time = cell if cell in BY_PROGRAMS else None
    people = PEOPLE.assign(
        home=PEOPLE.index // 4,
        swab=PEOPLE["cough"],
        onset=np.where(PEOPLE["infected"] == "yes", "2024-01-09", ""),
    )
    people = with_cells(people.assign(entry="2024-01-01"), time, "onset", "entry")
    people = with_cells(people, cell, "age", "infected", "home", "swab")
    stays = pd.DataFrame(
        {"id": PEOPLE["id"], "place": PEOPLE.index % 5, "start": "2024-01-01", "end": "2024-01-03"}
    )
    options |= {"onset": "onset", "entry": "entry", "share": "home", "observed_spreader": "swab"}
    data = read(
        people,
        with_cells(CONTACTS, cell, "target"),
        stays=with_cells(with_cells(stays, cell, "place"), time, "end"),
        drop_unknown_contacts=True,
        **options,
    )
    return data.features.to_json(), data.summary().to_json(), pairs_of(data), data.notes


@pytest.mark.parametrize("cell", [*BY_PROGRAMS, *BY_PEOPLE])
def test_every_spelling_of_unknown_is_a_blank_in_every_table(cell):
    assert everywhere(cell) == everywhere(None)


@pytest.mark.parametrize(("cell", "code"), [("-99.0", -99), (-99, "-99"), ("Refused", "refused")])
def test_so_is_a_code_that_is_named(cell, code):
    assert everywhere(cell, missing=[code]) == everywhere(None)


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "Err:502", "#####"])
def test_a_broken_formula_is_unknown_and_gets_one_warning_if_its_column_is_used(cell):
    people = PEOPLE.assign(note=cell)
    with pytest.warns(
        PalsWarning, match=r"rows 2, 11, 20, 29, 38: column '\w+' has spreadsheet errors"
    ) as caught:
        data = read(with_cells(people, cell, "age", "ward", "cough", "infected"))
    assert len(caught) == 4
    assert_same(data, read(with_cells(people, None, "age", "ward", "cough", "infected")))


def test_a_word_for_unknown_stays_a_category_of_a_feature_unless_it_is_named():
    people = with_cells(PEOPLE, "Unknown", "ward", "cough")
    assert list(read(people).features["cough"].cat.categories) == ["Unknown", "no", "yes"]
    assert_same(read(people, missing="unknown"), read(with_cells(PEOPLE, None, "ward", "cough")))


def test_a_code_is_not_taken_out_of_the_ids_nor_out_of_another_column():
    people, contacts = line_list(numbered=True)
    people = people.assign(visits=np.where(SOME, 9, 1), age=np.where(SOME, 9, people["age"] + 10))
    assert pairs_of(read(people, contacts, missing=9)) == pairs_of(
        read(people, contacts, missing=["Visits=9"])
    )
    features = read(people, contacts, missing={"visits": 9}).features
    assert_array_equal(features["visits"].isna(), SOME)
    assert_array_equal(features["age"], people["age"])


@pytest.mark.parametrize(
    ("yes", "no", "options"),
    [
        ("Case", "Control", {"yes": "case", "no": "control"}),
        (1, 2, {"no": 2}),
        (2, 1, {"yes": {"infected": 2, "cough": 2}, "no": ["infected=1", "cough=1"]}),
        ("+", "-", {"yes": "+", "no": "-"}),
    ],
)
def test_own_words_for_yes_and_no(yes, no, options):
    people = PEOPLE.assign(children=PEOPLE.index % 3)
    coded = people.assign(
        **{name: people[name].map({"yes": yes, "no": no}) for name in ("infected", "cough")}
    )
    assert_same(read(coded, **options), read(people))
    graph = nx.from_pandas_edgelist(CONTACTS)
    graph.add_nodes_from(coded.set_index("id").to_dict("index").items())
    data = ContactData.from_networkx(graph, "infected", **options)
    assert_array_equal(pd.Series(data.outcome, data.ids)[people["id"]], people["infected"] == "yes")
    with pytest.raises(PalsError, match=r"neither yes nor no.*--yes"):
        read(coded)


@pytest.mark.parametrize(
    ("yes", "no"), [("Checked", "Unchecked"), ("Oui", "Non"), ("Detected", "Not detected")]
)
def test_rarer_words_are_known_in_an_outcome(yes, no):
    assert_same(read(PEOPLE.assign(infected=PEOPLE["infected"].map({"yes": yes, "no": no}))), read())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "aeg=999"}, "--missing.*names the column 'aeg'.*Did you mean 'age'"),
        ({"missing": 9, "no": "9.0"}, "missing and no both name '9'"),
        ({"yes": [["a"]]}, "yes takes codes"),
        (
            {"yes": 2, "no": 1, "auxiliary": "is_index"},
            "'is_index' has different numbers that would mean the same",
        ),
    ],
)
def test_mistaken_codes_are_named(options, message):
    with pytest.raises(PalsError, match=message):
        read(PEOPLE.assign(is_index=1 * SOME), **options)


@pytest.mark.parametrize("code", [999, -99, -1, 99, 9999, 888, 999.9, 45300])
def test_a_code_among_ages_is_pointed_out_in_tables_and_arrays(code):
    people = PEOPLE.assign(age=PEOPLE["age"].astype(float).mask(PEOPLE.index < 3, code))
    with pytest.warns(
        PalsWarning, match=f"rows 0, 1, 2: column 'age' .* code for unknown.*--missing 'age={code}'"
    ):
        data = read(people)
    with pytest.warns(PalsWarning, match=f"'age' .* code for unknown.*'{code}'"):
        ContactData.from_arrays(data.features, data.contacts, data.outcome)
    assert read(people, missing=f"age={code}").features["age"].isna().sum() == 3


@pytest.mark.parametrize(
    ("usual", "codes"),
    [
        ([1, 2], [9]),
        ([0, 1], [7, 9]),
        ([1, 2, 3, 4, 5], [98, 99]),
        (range(20, 80), [-99, 999]),
        (range(150, 190), [0]),
    ],
)
def test_codes_are_found_however_many_rows_have_them(usual, codes):
    for n, times in [(60, 3), (60, 100), (20_000, 3)]:
        values = np.append(np.resize(usual, n), np.repeat(codes, times)).astype(float)
        assert_array_equal(outlying_numbers(values), np.isin(values, codes))


def test_one_code_in_a_few_rows():
    assert outlying_numbers(np.array([71.0, 45, 999, 58, 33])).tolist() == [False, False, True, False, False]


def test_ordinary_measurements_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for n in [12, 40, 300] * 20:
        for values in (
            rng.integers(0, 100, n),
            rng.poisson(1.5, n),
            rng.normal(size=n).round(1),
            rng.lognormal(3, 1, n).round(),
            rng.integers(-2, 3, n),
            rng.choice([-1, 1], n),
            rng.normal(95, 2, n).round(),
        ):
            assert not outlying_numbers(values.astype(float)).any()


def test_codes_among_times_and_groups_are_pointed_out():
    onset = np.where(PEOPLE["infected"] == "yes", 1 + PEOPLE.index % 12, 999)
    with pytest.warns(PalsWarning, match="--missing 'onset=999'"):
        ContactData.from_tables(PEOPLE[["id"]].assign(onset=onset), CONTACTS, onset="onset")
    with pytest.warns(PalsWarning, match="--missing 'hours=999'"):
        read(
            contacts=CONTACTS.assign(hours=np.where(CONTACTS.index < 4, 999, 1 + CONTACTS.index % 8)),
            contact_time="hours",
        )
    for code in (0, 999, "-", "None"):
        homes = PEOPLE.assign(home=np.where(PEOPLE.index < 12, code, 1 + PEOPLE.index // 3))
        with pytest.warns(PalsWarning, match="'home' often holds what looks like a code"):
            read(homes, None, share="home")
        assert read(homes, None, share="home", missing={"home": code}).n_contacts == 9 * 6


def test_one_place_typed_in_two_ways_is_pointed_out():
    with pytest.warns(PalsWarning, match="'North', 'north' differ only"):
        read(PEOPLE.assign(home=PEOPLE["ward"].mask(SOME, "north")), None, share="home")


def test_an_id_that_looks_like_a_blank_is_pointed_out():
    with pytest.warns(PalsWarning, match="row 0: column 'id' has an id that looks like a blank: '#N/A'"):
        read(PEOPLE.replace("P01", "#N/A"), CONTACTS.replace("P01", "#N/A"))


def test_evaluate_reads_groups_by_the_same_codes():
    data = read(
        with_cells(PEOPLE.assign(household=PEOPLE.index // 2), "-9", "household"), missing=-9, features=[]
    )
    with pytest.warns(PalsWarning) as caught:
        pals.evaluate(data, group="household", folds=2, resamples=5)
    assert "column 'household' is unknown: '-9'" in str(caught[0].message)
