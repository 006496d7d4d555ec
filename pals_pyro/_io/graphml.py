"""GraphML, read as a table of nodes or of edges.

NetworkX's reader would merge repeated nodes and invent the nodes that edges name, hiding both faults.
"""

import io
import re
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np
import pandas as pd

from pals_pyro._errors import PalsError
from pals_pyro._io import limits
from pals_pyro._io.decoding import File, declared_encoding
from pals_pyro._io.table import Table

_ENDS = {"node": ("id",), "edge": ("source", "target")}


def read_graphml(file: File, element: str) -> Table:
    """The table of each "node" or "edge", with one column per attribute. Row numbers are line numbers."""
    for _ in file.blocks(limits.XML_BYTES):  # refuse a huge file before any of it is kept
        pass
    reader = _Reader(file.name, {"node": _Rows("node"), element: _Rows(element)})
    try:
        with io.TextIOWrapper(file.open(), encoding=_encoding(file.head())) as stream:
            while block := stream.read(2**20):
                reader.parser.Parse(block)
        reader.parser.Parse("", True)
    except PalsError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise PalsError(f"{file.name} is not valid GraphML ({error}). Export it again.") from None
    if len(reader.directions) > 1:
        raise PalsError(
            f"{file.name} mixes directed and undirected edges. Write each undirected one as two directed."
        )
    table = reader.rows[element].table(file.name)
    if element == "edge":
        table.directed, table.nodes = True in reader.directions, reader.rows["node"].table(file.name)
    return table


def _encoding(head: bytes) -> str:
    """Expat itself decodes no multi-byte code page."""
    stated = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    return declared_encoding(head) or (stated[1].decode() if stated else "utf-8")


@dataclass
class _Rows:
    """Those of one element. NetworkX gives an attribute a key for each type that it has, and they share a column."""

    element: str
    columns: dict[str, str] = field(default_factory=dict)  # by key
    defaults: dict[str, str] = field(default_factory=dict)  # by column
    records: list[dict[str, str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def declare(self, key: str, name: str) -> None:
        self.columns[key] = f"{self.element} {name}" if name.lower() in _ENDS[self.element] else name

    def table(self, name: str) -> Table:
        columns = list(dict.fromkeys([*_ENDS[self.element], *self.columns.values()]))
        frame = pd.DataFrame(self.records, columns=columns, dtype=object).fillna(self.defaults).fillna("")
        return Table(name, frame, np.array(self.lines, dtype=int), decimal="point")


@dataclass
class _Reader:
    name: str
    rows: dict[str, _Rows]
    directions: set[bool] = field(default_factory=set)
    path: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    key: str = ""
    edge_default: str | None = None

    def __post_init__(self) -> None:
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.EntityDeclHandler = lambda *_: self.refuse("defines XML entities", "Remove its DOCTYPE.")

    def refuse(self, problem: str, fix: str) -> None:
        raise PalsError(f"{self.name}, line {self.parser.CurrentLineNumber}: the file {problem}. {fix}")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        if not self.path and tag != "graphml":
            self.refuse("is XML or HTML, but not GraphML", "Save it as CSV, xlsx or GraphML.")
        if tag == "hyperedge" or (tag == "graph" and self.edge_default is not None) or len(self.path) > 100:
            self.refuse("has hyperedges, nesting or several graphs", "Export one flat graph.")
        self.path.append(tag)
        self.text.clear()
        if tag == "graph":
            self.edge_default = attributes.get("edgedefault", "undirected")
        elif tag in ("key", "data"):
            self.key = attributes.get("id" if tag == "key" else "key", "")
        for element, rows in self.rows.items():
            if tag == "key" and attributes.get("for", "all") in (element, "all"):
                rows.declare(self.key, attributes.get("attr.name", self.key))
            elif tag == element:
                rows.records.append({end: attributes.get(end, "") for end in _ENDS[tag]})
                rows.lines.append(self.parser.CurrentLineNumber)
                limits.check_shape(self.name, len(rows.records), len(rows.columns) + len(_ENDS[tag]))
        if tag == "edge":
            stated = attributes.get("directed")
            self.directions.add(stated in ("true", "1") if stated else self.edge_default == "directed")

    def end(self, _: str) -> None:
        tag = self.path.pop()
        for element, rows in self.rows.items():
            if tag == "default" and self.key in rows.columns:
                rows.defaults[rows.columns[self.key]] = "".join(self.text)
            elif tag == "data" and self.path[-1] == element:
                if self.key not in rows.columns:
                    self.refuse(f"uses the undeclared key {self.key!r}", "Export it again.")
                rows.records[-1][rows.columns[self.key]] = "".join(self.text)
