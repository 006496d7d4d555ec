"""Contacts that give away the outcome are pointed out, and honest ones are not."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from line_lists import line_list

import pals_pyro as pals
from pals_pyro._cli.app import run

pytestmark = pytest.mark.filterwarnings("error::pals_pyro.PalsWarning")
PEOPLE, CONTACTS = line_list(150)
CASES = PEOPLE["id"][PEOPLE["infected"] == "yes"].to_numpy()
INFECTORS = pd.DataFrame({"source": [CASES[(k - 1) // 2] for k in range(1, len(CASES))], "target": CASES[1:]})
BOTH_WAYS = pd.concat([CONTACTS, CONTACTS.set_axis(["target", "source"], axis=1)])
TRACED = BOTH_WAYS[BOTH_WAYS["source"].isin(CASES)]
LEAKY = {
    "infectors": INFECTORS,
    "a few infectors": INFECTORS.tail(12),
    "traced": TRACED,
    "traced, with a slip": pd.concat([TRACED, CONTACTS[~CONTACTS.isin(CASES).any(axis=1)].head(2)]),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", LEAKY)
def test_contacts_made_from_the_outcome(name, directed):
    with pytest.warns(pals.PalsWarning, match="contacts give away the outcome") as caught:
        data = pals.ContactData.from_tables(PEOPLE, LEAKY[name], "infected", directed=directed)
    assert len(caught) == 1
    with pytest.warns(pals.PalsWarning, match="contacts give away the outcome"):
        pals.ContactData.from_arrays(data.features, data.contacts, data.outcome)


def test_in_a_graph_and_beside_honest_contacts():
    graph = nx.from_pandas_edgelist(TRACED)
    graph.add_nodes_from(PEOPLE.set_index("id").to_dict("index").items())
    with pytest.warns(pals.PalsWarning, match="100% of them involve a case"):
        pals.ContactData.from_networkx(graph, "infected")
    with pytest.warns(pals.PalsWarning, match="and 0% of the rest"):
        pals.ContactData.from_tables(
            PEOPLE.assign(home=PEOPLE.index // 3), INFECTORS, "infected", share="home"
        )


@pytest.mark.parametrize("directed", [False, True])
def test_infectors_give_away_the_onsets_where_everyone_fell_ill(directed):
    people = pd.DataFrame({"id": CASES, "onset": range(len(CASES))})
    with pytest.warns(pals.PalsWarning, match="just one who fell ill before them"):
        pals.ContactData.from_tables(people, INFECTORS, onset="onset", directed=directed)
    pals.ContactData.from_tables(
        people, CONTACTS[CONTACTS.isin(CASES).all(axis=1)], onset="onset", directed=directed
    )


@pytest.mark.usefixtures("trusted_laplace")
def test_the_leak_reaches_the_diagnosis_the_report_and_the_saved_fit(tmp_path, capsys):
    people = PEOPLE.merge(INFECTORS.rename(columns={"target": "id", "source": "by"}), how="left")
    people.to_csv(path := tmp_path / "people.csv", index=False)
    flags = "--source by --target id --directed --drop-unknown-contacts --outcome infected --features age"
    assert run(["fit", path, path, *flags.split(), "--out", tmp_path / "run"]) == 0
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "The contacts give away who fell ill" in page
    assert "No check found" not in capsys.readouterr().out + page
    assert pals.load(tmp_path / "run").diagnose().codes == ("network_leak",)


def test_a_table_of_scores_carries_the_leak():
    with pytest.warns(pals.PalsWarning, match="give away"):
        data = pals.ContactData.from_tables(PEOPLE, TRACED, "infected", features=["age"])
    model = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
    assert "contacts give away the outcome" in str(pals.evaluate(data, model=model, folds=2, resamples=10))


def test_honest_networks_raise_no_alarm():
    """Sparse and dense, with hubs, and with outcomes that are random or follow the contacts closely."""
    rng = np.random.default_rng(0)
    for k, n in enumerate([8, 20, 60, 300] * 30):
        graph = [
            nx.gnm_random_graph(n, int(rng.choice([n // 8, n, 3 * n])), seed=k),
            nx.barabasi_albert_graph(n, 1, seed=k),
            nx.star_graph(n - 1),
        ][k % 3]
        contacts, spreads = nx.to_scipy_sparse_array(graph), rng.random(n) < 0.3
        risk = np.where(contacts @ spreads > 0, rng.choice([0.1, 0.7]), 0.1)
        data = pals.ContactData.from_arrays(np.zeros((n, 0)), contacts, rng.random(n) < risk)
        assert data._network_leak is None


def test_contacts_traced_from_index_cases_pass_once_those_are_auxiliary():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(200), "is_index": np.arange(200) % 4 == 0})
    people["infected"] = people["is_index"] | (rng.random(200) < 0.2)
    contacts = pd.DataFrame({"source": people["id"] // 4 * 4, "target": people["id"]})
    with pytest.warns(pals.PalsWarning, match="--auxiliary"):
        pals.ContactData.from_tables(people, contacts, "infected", features=[])
    assert (
        pals.ContactData.from_tables(people, contacts, "infected", auxiliary="is_index")._network_leak is None
    )
