"""GraphML, GML and GEXF by networkx's readers, and which attribute holds the nodes' ids."""

from __future__ import annotations

import io
import re
from typing import Any

import pandas as pd

from p15models._utils._extras import require
from p15models.exceptions import DataError
from p15models.network._text import warn
from p15models.network.files._pajek import read_pajek
from p15models.network.files._source import Source

_OPENINGS = {
    "GraphML": r"(?s)(?=<).*?<graphml",
    "GEXF": r"(?s)(?=<).*?<gexf",
    "GML": r"(?:(?:Creator|Version|#)[^\n]*\n\s*)*graph\s*\[",
    "Pajek": r"(?i)(?:%[^\n]*\n\s*)*\*(?:vertices|network)\b",
}
_SUFFIXES = {".graphml": "GraphML", ".graphmlz": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".paj": "Pajek"}
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def graph_format(source: Source) -> str | None:
    opening = source.opening()
    for name, pattern in _OPENINGS.items():
        if re.match(pattern, opening):
            return name
    return _SUFFIXES.get(source.suffix)


def read_graph(source: Source, name: str) -> Any:
    """The graph, or for the roles "nodes" and "dyads" the table of its nodes' or its edges' attributes."""
    nx = require("networkx", "files", f"Reading a {name} file")
    reader = {"GraphML": _read_graphml, "GEXF": _read_gexf, "GML": _read_gml, "Pajek": read_pajek}[name]
    try:
        graph = reader(source, nx)
    except DataError:
        raise
    except Exception as error:  # a damaged file fails in networkx with many types of error
        raise source.error(
            f"cannot be read as {name} ({type(error).__name__}: {error}). Export it again, or save its edges as CSV."
        ) from error
    _fill_defaults(graph)
    for *_, record in graph.edges(data=True):
        record.pop("id", None)  # the file's own numbering of its edges
    graph = _with_ids(graph, source, name, nx)
    if source.role == "nodes":
        table = pd.DataFrame([record for _, record in graph.nodes(data=True)], pd.Index(list(graph), name="id"))
        return table.drop(columns="id", errors="ignore")
    if source.role == "dyads":
        return nx.to_pandas_edgelist(graph.to_directed())
    return graph


def _read_graphml(source: Source, nx: Any) -> Any:
    if len(re.findall(rb"<graph[\s>]", source.content)) > 1:
        raise source.error(
            "holds several graphs, or graphs within nodes, and only the first would be read. Save each network "
            "in a file of its own, without groups of nodes."
        )
    return nx.read_graphml(io.BytesIO(source.content))


def _read_gexf(source: Source, nx: Any) -> Any:
    graph = nx.read_gexf(io.BytesIO(source.content))
    if any({"start", "end", "spells", "slices"} & record.keys() for _, _, record in graph.edges(data=True)):
        warn(
            f"{source.label} gives its edges times, which are not used: a tie at any time counts as an edge. For "
            "waves, export the edges as a table with a column of periods, and name it with waves=."
        )
    for _, record in graph.nodes(data=True):
        record.pop("viz", None)
    return graph


def _read_gml(source: Source, nx: Any) -> Any:
    # As a multigraph, repeated edges reach repeats=, where networkx would refuse the file.
    text = re.sub(r"(?m)^\s*multigraph\s+\d", "", source.text("networkx"))
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    for _, record in graph.nodes(data=True):
        record.pop("graphics", None)
    return graph


def _fill_defaults(graph: Any) -> None:
    """GraphML and GEXF leave out a value that equals the attribute's default, and networkx leaves it missing."""
    for kind, items in (("node_default", graph.nodes(data=True)), ("edge_default", graph.edges(data=True))):
        if defaults := graph.graph.get(kind):
            for *_, record in items:
                record.update(defaults | record)


def _with_ids(graph: Any, source: Source, name: str, nx: Any) -> Any:
    """Name the nodes as the user knows them: formats that number their nodes keep the names in an attribute."""
    keys = list(graph)
    numbered = name in ("GML", "Pajek") or keys == [f"n{position}" for position in range(len(keys))]
    usual = ("name", "label") if numbered else ()
    ids = keys
    for attribute in (source.node_id, *usual):
        values = [value for _, value in graph.nodes(data=attribute or "")]
        if attribute == "id" and not any(value is not None for value in values):
            break  # the caller means the file's own ids
        if all(isinstance(value, str | int | float) for value in values) and len(set(values)) == len(keys):
            ids = values
            break
    if all(isinstance(label, str) and _WHOLE_NUMBER.fullmatch(label) for label in ids):
        ids = [int(label) for label in ids]
    if source.node_id == "id":
        for label, (_, record) in zip(ids, graph.nodes(data=True)):
            record.setdefault("id", label)
    return graph if ids is keys else nx.relabel_nodes(graph, dict(zip(keys, ids)))
