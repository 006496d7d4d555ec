"""From a NetworkX graph to the fields of `ContactData`."""

from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pals_pyro._data.checks.leaks import modelled_outcome
from pals_pyro._data.checks.network_leaks import warn_of_network_leak
from pals_pyro._data.contacts.links import Links, contact_matrix
from pals_pyro._data.contacts.pairs import merge_contacts
from pals_pyro._data.inputs.people import describe_people
from pals_pyro._data.table_options import TableOptions
from pals_pyro._errors import PalsError
from pals_pyro._io.table import Table
from pals_pyro._io.tables import frame_table


def fields_from_graph(graph: Any, options: TableOptions) -> dict[str, Any]:
    """The keyword arguments of `ContactData`; see `ContactData.from_networkx`."""
    if not isinstance(graph, nx.Graph):
        raise PalsError(
            f"graph must be a NetworkX graph, not {type(graph).__name__}. "
            "For a GraphML file, use from_tables(path, path)."
        )
    if not len(graph):
        raise PalsError("The graph has no nodes. Give it one node per person.")
    options = replace(options, directed=graph.is_directed())
    ids = pd.Index(list(graph), name="id", tupleize_cols=False)
    position = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    source, target = (np.array([position[edge[k]] for edge in edges], dtype=np.int64) for k in (0, 1))
    links = _attributes("The graph's edge table", [edge[2] for edge in edges], [edge[:2] for edge in edges])
    nodes = _attributes("The graph's node table", [graph.nodes[node] for node in graph], list(graph))

    links.words = nodes.words = options.words
    nodes.words.require_columns([*nodes.columns, *links.columns])

    notes: list[str] = []
    host = np.arange(len(ids))
    merged = merge_contacts(links, [], Links.undated(source, target), host, options, notes)
    matrix, times = contact_matrix(merged, (len(ids), len(ids)))
    fields = describe_people(nodes, None, options, notes)
    modelled = modelled_outcome(fields["outcome"], fields["auxiliary"])
    return fields | {
        "_network_leak": warn_of_network_leak(matrix, host, modelled),
        "ids": ids,
        "spreader_ids": ids,
        "spreader_person": host,
        "contacts": matrix,
        "contact_time": times,
        "notes": tuple(notes),
    }


def _attributes(name: str, records: list[dict[Any, Any]], labels: list[Any]) -> Table:
    frame = pd.DataFrame(records, index=pd.RangeIndex(len(records)))
    return frame_table(name, frame, pd.Index(labels, tupleize_cols=False))
