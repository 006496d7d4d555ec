"""A network is the same in every shape that it is written in, and a table of something else is called that."""

import csv
from itertools import zip_longest

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from line_lists import line_list, listed, pairs_of

from pals_pyro import ContactData, PalsError, PalsWarning

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")


def matrix(people, contacts, values=1):
    cells = pd.DataFrame(0, people["id"].to_numpy(), people["id"].to_numpy())
    for (source, target), value in zip(contacts.to_numpy(), np.resize(values, len(contacts)), strict=True):
        cells.loc[source, target] = value
    return cells


def nominations(contacts):
    return [[source, *rows["target"]] for source, rows in contacts.groupby("source")]


def wide(contacts, name="friend{}"):
    frame = pd.DataFrame(list(zip_longest(*nominations(contacts))), dtype=object).T
    return frame.set_axis(["id", *(name.format(k) for k in frame.columns[1:])], axis=1)


def melted(people, contacts, name="weight"):
    return matrix(people, contacts).stack().rename_axis(["source", "target"]).reset_index(name=name)


def log(contacts, start=20):
    rows = pd.concat([contacts, contacts.head(30)], ignore_index=True)
    return rows.set_axis(["i", "j"], axis=1).assign(t=start + 20 * (rows.index // 2))[["t", "i", "j"]]


def bare(frame, sep=" "):
    return frame.to_csv(sep=sep, header=False, index=False)


def from_r(frame):
    return frame.rename(index=str, columns=str).to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    )


SHAPES = {
    "matrix": lambda p, c: matrix(p, c).to_csv(),
    "matrix with a named corner": lambda p, c: matrix(p, c).to_csv(index_label="id"),
    "matrix in another order": lambda p, c: matrix(p, c).iloc[::-1, np.roll(p.index, 7)].to_csv(sep="\t"),
    "matrix of weights and blanks": lambda p, c: matrix(p, c, [3, 17]).replace(0, np.nan).to_csv(sep=";"),
    "matrix of crosses": lambda p, c: matrix(p, c).map({0: "", 1: "x"}.get).to_csv(),
    "matrix of true and false": lambda p, c: matrix(p, c).astype(bool).to_csv(),
    "matrix with only a header": lambda p, c: matrix(p, c).to_csv(index=False),
    "matrix from R": lambda p, c: from_r(matrix(p, c)),
    "matrix with R's names": lambda p, c: (
        matrix(p, c).rename(columns=lambda k: f"X{k}".replace("XP", "P")).to_csv()
    ),
    "matrix as a data frame": lambda p, c: matrix(p, c).iloc[::-1],
    "cross-tabulation": lambda p, c: pd.crosstab(c["source"], c["target"]).to_csv(),
    "melted": lambda p, c: melted(p, c).to_csv(index=False),
    "melted, with no header": lambda p, c: bare(melted(p, c)),
    "melted, with another name": lambda p, c: melted(p, c, "w3"),
    "melted, with blanks": lambda p, c: melted(p, c, "value").replace({"value": {0: np.nan}}),
    "nominations": lambda p, c: wide(c).to_csv(index=False),
    "nominations as a data frame": lambda p, c: wide(c, "Contact {} id"),
    "nominations after a target": lambda p, c: wide(c, "target_{}").rename(
        columns={"id": "source", "target_1": "target"}
    ),
    "nominations under a short header": lambda p, c: (
        wide(c, "").set_axis(["source", "target", *[""] * (wide(c).shape[1] - 2)], axis=1).to_csv(index=False)
    ),
    "nominations with no header": lambda p, c: bare(wide(c), ","),
    "nominations padded with NA": lambda p, c: wide(c).to_csv(header=False, index=False, na_rep="NA"),
    "adjacency list": lambda p, c: "\n".join(
        nx.generate_adjlist(
            nx.compose(nx.empty_graph(p["id"][::-1], nx.DiGraph), nx.DiGraph(c.to_numpy().tolist()))
        )
    ),
    "nominations in one cell": lambda p, c: c.astype(str).groupby("source", as_index=False).agg("; ".join),
    "sensor log": lambda p, c: bare(log(c)),
    "sensor log with classes": lambda p, c: bare(log(c, 1_385_982_020).assign(a="2BIO", b="MP"), "\t"),
    "sensor log with a header": lambda p, c: log(c).to_csv(index=False),
    "sensor log with dates": lambda p, c: bare(
        log(c).assign(t="2024-01-31").assign(hour="08:00")[["t", "hour", "i", "j"]]
    ),
    "list with weights": lambda p, c: bare(c.assign(weight=1 + c.index % 9)),
    "list with a yes or no": lambda p, c: c.assign(masked=c.index % 4 == 0),
    "list from R": lambda p, c: from_r(c),
}


@pytest.fixture
def read(tmp_path):
    def read(people, contacts, **options):
        if isinstance(contacts, str):
            (tmp_path / "contacts.txt").write_text(contacts)
            contacts = tmp_path / "contacts.txt"
        return ContactData.from_tables(people, contacts, "infected", **{"directed": True} | options)

    return read


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_directed_network(read, shape, numbered):
    people, contacts = line_list(numbered=numbered)
    assert pairs_of(read(people, SHAPES[shape](people, contacts))) == listed(contacts)


def test_the_cells_of_a_matrix_can_be_the_times(read):
    people, contacts = line_list()
    cells = matrix(people, contacts, [3, 17, 5])
    data = read(people, (cells + cells.T).to_csv(), directed=False, contact_time="minutes")
    np.testing.assert_array_equal(data.contact_time, (cells + cells.T).to_numpy()[data.contacts.nonzero()])
    assert "looks like a matrix" in data.notes[0]
    with pytest.warns(PalsWarning, match="everyone meets everyone"):
        read(people, (cells + 1).to_csv())
    with pytest.raises(PalsError, match=r"row \d+.*not a number from 0 up: '-9'.*--missing"):
        read(people, cells.replace(17, -9).to_csv())
    assert (
        read(people, cells.replace(17, -9).to_csv(), missing=-9).n_contacts
        == (cells.isin([3, 5])).sum().sum()
    )


def test_a_matrix_of_people_by_views_goes_from_the_views(read):
    people = line_list(4)[0]
    views = pd.DataFrame({"view": ["Mon", "Tue", "Wed"], "id": ["P01", "P01", "P02"]})
    cells = pd.DataFrame([[0, 0, 1], [1, 0, 0], [0, 1, 0]], ["P01", "P02", "P04"], views["view"].to_numpy())
    for table in (cells, cells.T):
        assert pairs_of(read(people, table.to_csv(), spreaders=views)) == {
            ("Wed", "P01"),
            ("Mon", "P02"),
            ("Tue", "P04"),
        }


def test_a_list_that_is_mostly_zeros_is_questioned(read):
    people, contacts = line_list()
    some = melted(people, contacts).sample(frac=0.4, random_state=0)
    with pytest.warns(PalsWarning, match=r"'weight' is 0 in \d+ of 640 rows.*--contact-time"):
        read(people, some)
    assert pairs_of(read(people, some, contact_time="weight")) == listed(some[some["weight"] > 0])


def test_a_graph_made_from_a_melted_matrix_loses_its_zeros():
    people, contacts = line_list()
    graph = nx.from_pandas_edgelist(melted(people, contacts), edge_attr=True, create_using=nx.DiGraph)
    assert pairs_of(ContactData.from_networkx(graph)) == listed(contacts)


def test_columns_of_ids_that_are_not_read_are_pointed_out(read):
    people, contacts = line_list()
    family = wide(contacts).iloc[:, :3].set_axis(["id", "mother", "carer"], axis=1)
    with pytest.raises(PalsError, match="--source 'id' --target 'mother,carer'"):
        read(people, family)
    with pytest.warns(PalsWarning, match="ids in 'carer' were not read.*--target 'mother,carer'"):
        read(people, family, source="id", target="mother")
    both = {(row[0], name) for row in nominations(contacts) for name in row[1:3]}
    assert pairs_of(read(people, family, source="id", target="mother,carer")) == both
    assert pairs_of(read(people, family, target="id", source=["mother", "carer"])) == {
        pair[::-1] for pair in both
    }


def test_numbers_that_could_be_nominations_or_weights_are_questioned(read):
    people = line_list(numbered=True)[0]
    three = pd.DataFrame({k: np.roll(people["id"], 5 * k) for k in range(3)})
    with pytest.warns(PalsWarning, match="--target 'column 2,column 3'"):
        assert read(people, bare(three)).n_contacts == 40
    assert read(people, bare(three), target="column 2,column 3").n_contacts == 80


def test_a_log_whose_times_could_all_be_ids_is_questioned(read):
    people, contacts = line_list(numbered=True)
    steps = log(contacts.sample(frac=1, random_state=0)).assign(t=lambda rows: 1 + rows.index // 10)
    with pytest.warns(PalsWarning, match="--source 'column 2' --target 'column 3'"):
        read(people, bare(steps))
    assert pairs_of(read(people, bare(steps), source="column 2", target="column 3")) == listed(contacts)


def test_a_weighted_list_with_some_unknown_sources_is_not_taken_for_a_log(read):
    people, contacts = line_list(numbered=True)
    weighted = contacts.assign(
        weight=np.where(contacts.index == 3, contacts["target"], 10 + contacts.index % 30)
    )
    data = read(people[5:], bare(weighted), drop_unknown_contacts=True)
    assert pairs_of(data) == listed(contacts[contacts.gt(5).all(axis=1)])


def test_a_blank_beside_every_pair_of_a_household_is_not_a_zero(read):
    contacts = "source,target,minutes\nP01,P02,\nP01,P03,10\nP02,P03,5\n"
    assert read(line_list(3)[0], contacts).n_contacts == 3


def test_a_code_for_nobody_among_nominations(read):
    people, contacts = line_list(numbered=True)
    padded = wide(contacts).iloc[:, :3].to_csv(index=False, na_rep="0")
    with pytest.raises(PalsError, match="If '0' stands for nobody, name it with --missing"):
        read(people, padded)
    assert pairs_of(read(people, padded, missing=0)) == listed(contacts.groupby("source").head(2))


def test_nominations_in_the_people_table_are_not_features(read):
    people, contacts = line_list(numbered=True)
    people = people.merge(wide(contacts).astype({"id": int}), how="left")
    data = read(people, people, source="id", target="friend1")
    assert pairs_of(data) == listed(contacts) and list(data.features) == ["age", "ward", "cough"]


NAMES = {f"P{k:02}": f"Name {k}" for k in range(1, 41)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.map(str.lower), "'p01' is not 'P01'"),
        (lambda c: matrix(line_list()[0], c).to_csv().lower(), "'p.*' is not 'P"),
        (lambda c: c.map(NAMES.get), "look like the column 'name'.*--id 'name'"),
        (lambda c: c.map(lambda id: int(id[1:])), "look like row numbers"),
        (lambda c: c.assign(target="Room " + c["target"].str[-1]), "places or groups.*--share"),
        (lambda c: c.assign(a=c["source"], b=c["target"], source="app"), "--source 'target' --target 'a'"),
        (lambda c: c.assign(source=c["source"].where(c.index % 3 == 0)), "who infected whom"),
        (lambda c: c.map(lambda id: id if id < "P15" else f"Q{id}9"), "other people"),
    ],
)
def test_where_most_rows_would_go_the_message_says_what_the_table_looks_like(read, change, message):
    people, contacts = line_list()
    with pytest.raises(PalsError, match=message) as caught:
        read(people.assign(name=people["id"].map(NAMES)), change(contacts))
    assert "drop" not in str(caught.value)


def test_dropping_most_rows_is_allowed_with_a_warning(read):
    people, contacts = line_list()
    with pytest.warns(PalsWarning, match=rf"only \d+ of {len(contacts)} rows are left"):
        data = read(people.head(15), contacts, drop_unknown_contacts=True)
    assert pairs_of(data) == listed(contacts[contacts.le("P15").all(axis=1)])
    stays = pd.DataFrame({"id": people["id"], "place": "A", "start": 0, "end": 1})
    with pytest.raises(PalsError, match=r"25 of 40 stays.*other people") as caught:
        read(people.head(15), None, stays=stays)
    assert "drop" not in str(caught.value)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_matrix_with_no_ids_is_called_one(read, numbered):
    people, contacts = line_list(numbered=numbered)
    with pytest.raises(PalsError, match="matrix of contacts, with no ids"):
        read(people, bare(matrix(people, contacts), ","))


def test_stays_that_all_lack_an_id_are_refused_and_not_dropped(read):
    stays = pd.DataFrame({"id": [None, "NULL"], "place": "A", "start": 0, "end": 1})
    with pytest.raises(PalsError, match="rows 0, 1: column 'id' is blank"):
        read(line_list()[0], None, stays=stays, drop_unknown_contacts=True)


def test_a_long_row_late_in_an_adjacency_list_is_read_whole(read):
    people = pd.DataFrame({"id": [f"P{k}" for k in range(40_000)], "infected": None})
    rows = [f"P{k} P{k + 1}" for k in range(39_000)]
    assert read(people, "\n".join([*rows, "P39500 P1 P2 P3"])).n_contacts == 39_003
