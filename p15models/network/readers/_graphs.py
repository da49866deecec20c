"""networkx and igraph graphs, read without importing either library."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network.readers._ids import Ids, read_ids
from p15models.network.readers._links import is_link_name


class Graph(NamedTuple):
    ids: Ids | None  # None for an igraph graph whose vertices have no names
    attributes: pd.DataFrame  # a row per vertex
    source: Ints
    target: Ints
    weights: pd.DataFrame  # a row per edge, with the attributes that may say whether it is one


def as_graph(graph: Any, edge: Hashable) -> Graph | None:
    libraries = {base.__module__.partition(".")[0] for base in type(graph).__mro__}
    if not hasattr(graph, "is_directed") or libraries.isdisjoint({"networkx", "igraph"}):
        return None
    if not graph.is_directed():
        raise DataError(
            "The graph is undirected, so every tie would count as mutual and reciprocity could not be "
            "estimated. Build a directed graph (networkx.DiGraph, or directed=True in igraph) from data "
            "that say who named whom."
        )
    return _from_networkx(graph, edge) if "networkx" in libraries else _from_igraph(graph, edge)


def _from_networkx(graph: Any, edge: Hashable) -> Graph:
    position = {node: k for k, node in enumerate(graph)}
    records = [record for _, record in graph.nodes(data=True)]
    names = dict.fromkeys(name for record in records for name in record)
    attributes = _frame({name: [record.get(name) for record in records] for name in names}, len(records))
    source, target, records = [], [], []
    for tail, head, record in graph.edges(data=True):
        source.append(position[tail])
        target.append(position[head])
        records.append(record)
    names = dict.fromkeys(name for record in records for name in record)
    # networkx itself takes an edge without a weight to have weight 1.
    weights = {name: [record.get(name, 1) for record in records] for name in names if _wanted(name, edge)}
    ends = np.array(source, dtype=np.int64), np.array(target, dtype=np.int64)
    return Graph(read_ids(list(position)), attributes, *ends, _frame(weights, len(records)))


def _from_igraph(graph: Any, edge: Hashable) -> Graph:
    columns = {name: graph.vs[name] for name in graph.vs.attributes()}
    key = next((name for name in ("name", "_nx_name") if name in columns), None)
    ids = None if key is None else read_ids(columns.pop(key))
    ends = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    weights = {name: graph.es[name] for name in graph.es.attributes() if _wanted(name, edge)}
    return Graph(ids, _frame(columns, graph.vcount()), ends[:, 0], ends[:, 1], _frame(weights, len(ends)))


def _wanted(name: Hashable, edge: Hashable) -> bool:
    return edge is not None or is_link_name(str(name))


def _frame(columns: dict[Any, list[Any]], rows: int) -> pd.DataFrame:
    built = {name: pd.Series(cells, dtype=object).infer_objects() for name, cells in columns.items()}
    return pd.DataFrame(built, index=pd.RangeIndex(rows))
