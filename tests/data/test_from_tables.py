"""From tables and graphs to `ContactData`."""

import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pals_pyro import ContactData, PalsError, PalsWarning
from pals_pyro._data.contact_data import table_options

PEOPLE = "id,age,infected,remark\n007,30,yes,\n7,40,no,\nNA,50,,\na#1,60,no,\nWard 3 bed 2,70,yes,\n"
CONTACTS = "source,target\n007,7\nNA,a#1\n"


@pytest.fixture
def build(tmp_path):
    def build(people=PEOPLE, contacts=CONTACTS, outcome="infected", **options):
        (tmp_path / "people.csv").write_text(people)
        (tmp_path / "contacts.csv").write_text(contacts)
        return ContactData.from_tables(tmp_path / "people.csv", tmp_path / "contacts.csv", outcome, **options)

    return build


def frame(text):
    return pd.read_csv(io.StringIO(text))


def exposures(data):
    """The time of each contact, by (who can expose, whom)."""
    people, rows = data.contacts.nonzero()
    times = data.contacts.data if data.contact_time is None else data.contact_time
    return dict(zip(zip(data.spreader_ids[rows], data.ids[people], strict=True), times, strict=True))


def test_ids_are_text_and_people_without_contacts_stay(build):
    data = build()
    assert list(data.ids) == ["007", "7", "NA", "a#1", "Ward 3 bed 2"]
    assert set(exposures(data)) == {("007", "7"), ("7", "007"), ("NA", "a#1"), ("a#1", "NA")}
    assert_array_equal(data.outcome, [1, 0, np.nan, 0, 1])
    assert set(exposures(build(directed=True))) == {("007", "7"), ("NA", "a#1")}


@pytest.mark.parametrize("there", [100000, 100000.0, "100000", "100000.0", "1e+05"])
@pytest.mark.parametrize("here", [100000, 100000.0, "100000", "100000.0"])
def test_a_number_matches_in_any_type_and_ids_keep_theirs(here, there):
    people = pd.DataFrame({"id": [here, type(here)(2)]})
    data = ContactData.from_tables(people, pd.DataFrame({"source": [there], "target": [2]}), directed=True)
    assert data.contacts.toarray().tolist() == [[0, 0], [1, 0]]
    assert (data.ids[0], data.ids.dtype) == (here, people["id"].dtype)


def test_ids_that_differ_as_text_are_different_people(build):
    data = build("id,infected\n1,0\n1.0,1\n1.1,0\n1.10,0\n", "source,target\n1.0,1.10\n", directed=True)
    assert set(exposures(data)) == {("1.0", "1.10")}


def test_unknown_and_blank_ends_are_refused_or_dropped(build):
    unknown = CONTACTS + "7,Bo\n07,Bo\n"
    with pytest.raises(PalsError, match=r"rows 4, 5: 2 of 4 contacts name 2 unknown ids: '07', 'Bo'.*--drop"):
        build(contacts=unknown)
    with pytest.raises(PalsError, match="row 4: column 'target' is blank"):
        build(contacts=CONTACTS + "7,\n")
    data = build(contacts=unknown + "7,\n", drop_unknown_contacts=True)
    assert (data.n_people, exposures(data)) == (5, exposures(build()))
    assert data.notes[0] == "Dropped 1 contact row with a blank id."
    assert data.notes[1].startswith("Dropped 2 contact rows naming unknown ids")
    with pytest.raises(PalsError, match="Check the id columns"):
        build(contacts="source,target\nx,y\n", drop_unknown_contacts=True)


def test_merged_rows_are_counted_and_their_times_add_up(build):
    log = "source,target,seconds\n" + "007,7,20\n" * 30 + "7,007,20\n" * 10 + "7,7,\nNA,7,0\n"
    data = build(contacts=log, contact_time="seconds", features=["age"])
    assert exposures(data) == {("007", "7"): 800, ("7", "007"): 800}
    assert data.notes == (
        "Dropped 1 contact row of a person with themselves.",
        "Dropped 1 contact row whose time is 0.",
        "Merged 38 repeated contact rows, adding up the times.",
        "Merged 1 pair listed as both A-B and B-A, adding up the times.",
    )
    directed = build(contacts=log, contact_time="seconds", directed=True)
    assert exposures(directed) == {("007", "7"): 600, ("7", "007"): 200}


def test_a_list_that_mirrors_every_contact_counts_each_time_once(build):
    half = "source,target,t\n007,7,5\nNA,7,2\n"
    mirrored = build(contacts=half + "7,007,5\n7,NA,2\n", contact_time="t")
    assert exposures(mirrored) == exposures(build(contacts=half, contact_time="t"))


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(0, 9))), st.booleans())
def test_tables_and_graphs_agree_with_a_dense_sum(rows, directed):
    rows = [*rows, (0, 5, 1)]
    total, met = np.zeros((6, 6)), np.zeros((6, 6), dtype=bool)
    for source, target, time in rows:
        total[target, source] += time
        met[target, source] |= source != target and time > 0
    if not directed:
        total, met = total + total.T, met | met.T
    graph = nx.empty_graph(6, nx.MultiDiGraph if directed else nx.MultiGraph)
    graph.add_weighted_edges_from(rows, weight="t")
    contacts = pd.DataFrame(rows, columns=["source", "target", "t"])
    for data in (
        ContactData.from_tables(
            pd.DataFrame({"id": range(6)}), contacts, directed=directed, contact_time="t"
        ),
        ContactData.from_networkx(graph, contact_time="t"),
    ):
        assert_array_equal(data.contacts.toarray(), met)
        assert_array_equal(data.contact_time, total[met])


@pytest.mark.parametrize(
    "edges",
    [
        "007 7\nNA a#1\n",
        "007\t7\t3\nNA\ta#1\t4\n",
        "007,7\nNA,a#1\n",
        "# Contacts, week 1\n% two pairs\n007   7\nNA\ta#1\n",
        "# source target\n007 7\nNA a#1\n",
        "007 7 {}\nNA a#1 {'weight': 2, 'kind': 'a'}\n",
        "Target Source\n7 007\na#1 NA\n",
    ],
)
def test_edge_lists(build, edges):
    assert set(exposures(build(contacts=edges, directed=True))) == {("007", "7"), ("NA", "a#1")}


def test_no_contacts_at_all(build):
    with pytest.warns(PalsWarning, match="no contacts"):
        assert build(contacts="source,target\n").contacts.shape == (5, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": PEOPLE + " 7,1,no,\n"}, "rows 3, 7: column 'id' repeats ids"),
        ({"people": "id,infected\n"}, "no rows"),
        (
            {"people": PEOPLE.replace("40", "<5"), "features": ["age"]},
            "row 3: column 'age' is not a number: '<5'.*--categorical",
        ),
        ({"people": PEOPLE.replace("40", "inf"), "features": ["age"]}, "row 3: column 'age' is infinite"),
        ({"contacts": "from,to\n007,7\n"}, "no column 'source'.*--source"),
        ({"contacts": "source,target,t\n007,7,-1\n", "contact_time": "t"}, "row 2.*negative"),
        ({"people": "id,infected\n0,1\n1,0\n2,0\n3,0\n", "contacts": "0,1,1,0\n" * 4}, "matrix"),
        ({"outcome": "infect"}, "Did you mean 'infected'"),
        ({"outcome": [1, 0]}, "outcome takes column names"),
        ({"features": ["age", "Infected"]}, "can't be a feature"),
        ({"features": ["age", "Age"]}, "twice"),
        ({"categorical": ["aeg"]}, "Did you mean 'age'"),
        ({"source": "target"}, "both name"),
        ({"directed": "no"}, "True or False"),
        ({"encoding": "ansi-ish"}, "Unknown encoding"),
    ],
)
def test_faults_are_named(build, options, message):
    with pytest.raises(PalsError, match=message):
        build(**options)


@pytest.fixture
def line_list():
    k = np.arange(60)
    columns = {
        "id": k,
        "name": [f"Person {n}" for n in k],
        "Household ID": k // 4,
        "household_size": 1 + k % 5,
        "admitted": [f"{1 + n % 9:02}/03/2024" for n in k],
        "sampled": 45_000 + k % 7,
        "age_group": np.array(["<5", "18-34", "60+"])[k % 3],
        "smoker": np.array(["Yes", "no", "no", "NA"])[k % 4],
        "ward": k % 3,
        "infected": k % 7 < 3,
    }
    return pd.DataFrame(columns), pd.DataFrame({"source": k[:-1], "target": k[1:]})


def test_default_features_leave_out_ids_names_and_dates(build, line_list):
    people, contacts = line_list
    for data in (
        ContactData.from_tables(people, contacts, "infected", categorical=["ward"]),
        build(people.to_csv(index=False), contacts.to_csv(), categorical=["ward"]),
    ):
        assert list(data.features) == ["household_size", "age_group", "smoker", "ward"]
        assert list(data.features["age_group"][:3]) == ["<5", "18-34", "60+"]
        assert list(data.features["ward"].cat.categories) == ["0", "1", "2"]
        assert_array_equal(data.features["smoker"][:4], [1, 0, 0, np.nan])
        assert list(data.extra) == ["name", "Household ID", "admitted", "sampled"]
        assert all(name in data.notes[0] for name in data.extra)


def test_listed_features_are_checked_and_may_be_none(line_list):
    def features(*names, **options):
        return ContactData.from_tables(*line_list, "infected", features=names, **options).features

    assert features().shape == (60, 0)
    with pytest.raises(PalsError, match="60 different texts"):
        features("name")
    with pytest.raises(PalsError, match="holds dates"):
        features("admitted")
    assert features("name", categorical=["name"])["name"].nunique() == 60


def test_categories_are_limited_and_near_twins_are_pointed_out(build):
    contacts = "source,target\n0,1\n"
    with pytest.raises(PalsError, match="limit of 1,000"):
        build("id,bed\n" + "".join(f"{k},{k}\n" for k in range(1001)), contacts, None, categorical="bed")
    with pytest.warns(PalsWarning, match="'Male', 'male' differ only"):
        build("id,sex\n0,Male\n1,male\n2,female\n", contacts, None, features=["sex"])
    with pytest.warns(PalsWarning, match=r"'West', 'West\.' differ only"):
        build("id,ward\n0,West\n1,West.\n2,East\n", contacts, None, features=["ward"])


def test_the_recipe_is_json_and_reads_the_tables_again(line_list):
    data = ContactData.from_tables(*line_list, "infected", categorical=["ward"], spreader_features=["smoker"])
    again = ContactData.from_tables(*line_list, **json.loads(json.dumps(table_options(data))))
    pd.testing.assert_frame_equal(again.features, data.features)
    assert list(again.spreader_features) == ["smoker"]


def test_spreader_rows_of_their_own():
    people = frame("id,age,infected,index_case\nA,30,1,1\nB,40,0,0\n")
    views = frame("view,id,dose,swab\nA1,A,1,positive\nA2,A,2,\nB1,B,3,negative\n")
    contacts = frame("source,target\nA2,B\nB1,A\nA1,A\n")
    options = {"auxiliary": "index_case", "observed_spreader": "swab"}
    data = ContactData.from_tables(people, contacts, "infected", spreaders=views, **options)
    assert set(exposures(data)) == {("A2", "B"), ("B1", "A")}
    assert (list(data.features), list(data.spreader_features)) == (["age"], ["dose"])
    assert (list(data.spreader_person), list(data.modelled)) == ([0, 0, 1], [False, True])
    assert_array_equal(data.observed_spreader, [1, np.nan, 0])
    with pytest.raises(PalsError, match=r"row 2: column 'id' is blank or not in .*'C'"):
        ContactData.from_tables(people, contacts, spreaders=views.replace({"B": "C"}))


def test_graph_nodes_keep_their_labels_and_attributes():
    graph = nx.DiGraph([(1, "1"), ("1", (2, 3))])
    graph.nodes[1].update(age=30, infected="yes", sex="F")
    graph.nodes["1"].update(age="41.5", infected=False, sex="M")
    data = ContactData.from_networkx(graph, "infected")
    assert set(exposures(data)) == set(graph.edges)
    assert_array_equal(data.outcome, [1, 0, np.nan])
    assert_array_equal(data.features["age"], [30, 41.5, np.nan])
    assert list(data.features["sex"].cat.categories) == ["F", "M"]
    graph.nodes[2, 3]["infected"] = "maybe"
    with pytest.raises(PalsError, match=r"\(2, 3\).*'maybe'"):
        ContactData.from_networkx(graph, "infected")


def test_graphml_agrees_with_the_graph(tmp_path):
    graph = nx.DiGraph([("a", "b", {"t": 1.5}), ("b", "c", {"t": 2.0})])
    nx.set_node_attributes(graph, {"a": True, "b": False}, "infected")
    nx.write_graphml(graph, path := tmp_path / "study.graphml")
    data = ContactData.from_tables(path, path, "infected", contact_time="t")
    assert exposures(data) == {("a", "b"): 1.5, ("b", "c"): 2.0}
    assert_array_equal(data.outcome, [1, 0, np.nan])
