"""networkx and igraph graphs, read without importing either library, and dicts of lists."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._options import Options
from p15models.network._text import count, warn
from p15models.network.nodes._ids import distinct_ids, join_labels, read_ids
from p15models.network.objects._frames import find_name, has_pair_names
from p15models.network.objects._link_column import is_link_name
from p15models.network.objects._matrices import Labels


class Graph(NamedTuple):
    labels: Labels  # without ids for an igraph graph whose vertices have no names
    attributes: pd.DataFrame  # a row per vertex
    source: Ints
    target: Ints
    weights: pd.DataFrame  # a row per edge, with its attributes


def as_graph(graph: Any, options: Options) -> Graph | None:
    if isinstance(graph, Mapping):
        return _from_lists(graph) if _lists_alters(graph, options) else None
    libraries = {base.__module__.partition(".")[0] for base in type(graph).__mro__}
    if not hasattr(graph, "is_directed") or libraries.isdisjoint({"networkx", "igraph"}):
        return None
    if not graph.is_directed():
        raise DataError(
            "The graph is undirected, so every tie would count as mutual and reciprocity could not be "
            "estimated. Build a directed graph (networkx.DiGraph, or directed=True in igraph) from data "
            "that say who named whom."
        )
    return _from_networkx(graph, options.edge) if "networkx" in libraries else _from_igraph(graph)


def _from_networkx(graph: Any, edge: Hashable) -> Graph:
    position = {node: k for k, node in enumerate(graph)}
    attributes = _from_records([record for _, record in graph.nodes(data=True)])
    source = []
    target = []
    records = []
    for tail, head, record in graph.edges(data=True):
        source.append(position[tail])
        target.append(position[head])
        records.append(record)
    return Graph(
        Labels(len(position), read_ids(list(position))),
        attributes,
        np.array(source, dtype=np.int64),
        np.array(target, dtype=np.int64),
        _edge_attributes(records, edge),
    )


def _edge_attributes(records: list[dict[Any, Any]], edge: Hashable) -> pd.DataFrame:
    """networkx takes an edge without a weight to have weight 1. No other attribute has a default."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if (k := find_name(names, edge)) is None:
        return _from_records(records, [name for name in names if is_link_name(str(name))])
    name = names[k]
    is_weight = name == "weight"
    if lacking := sum(name not in record for record in records):
        reading = "have weight 1, as in networkx" if is_weight else "be unknown"
        warn(
            f"The graph has {count(lacking, 'edge')} without the attribute edge={name!r}, taken to {reading}. Give "
            f"each edge the attribute: 1 for an edge, 0 for none and NaN for unknown."
        )
    return _from_records(records, [name] if is_weight else [])


def _from_igraph(graph: Any) -> Graph:
    columns = {name: graph.vs[name] for name in graph.vs.attributes()}
    key = next((name for name in ("name", "_nx_name") if name in columns), None)
    size = graph.vcount()
    labels = Labels(size, first_number=0) if key is None else Labels(size, read_ids(columns.pop(key)))
    ends = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    weights = {name: graph.es[name] for name in graph.es.attributes()}
    return Graph(labels, _frame(columns, size), ends[:, 0], ends[:, 1], _frame(weights, len(ends)))


def _lists_alters(lists: Mapping[Any, Any], options: Options) -> bool:
    """Whether a dict gives each node's alters, rather than the columns of an edge list."""
    values = list(lists.values())
    if not values or not all(_is_list(alters) for alters in values):
        return False
    if find_name(list(lists), options.source) is not None:
        return False
    named_as_pairs = has_pair_names([str(key) for key in lists])
    rectangular = len({len(own) for own in values}) == 1 and not any(isinstance(own, set | frozenset) for own in values)
    numbered_columns = list(lists) == [0, 1] and len(values[0]) > 1
    if rectangular and (named_as_pairs or numbered_columns):
        return False
    alters = [alter for own in values for alter in own]
    among_keys = sum(isinstance(alter, Hashable) and alter in lists for alter in alters)
    return 2 * among_keys > len(alters) or not (rectangular or named_as_pairs)


def _is_list(alters: Any) -> bool:
    return isinstance(alters, list | tuple | set | frozenset) or (isinstance(alters, np.ndarray) and alters.ndim == 1)


def _from_lists(lists: Mapping[Any, Any]) -> Graph:
    egos = read_ids(list(lists))
    alters = read_ids([alter for own in lists.values() for alter in own])
    if egos.blank is not None or alters.blank is not None:
        raise DataError("The dict of edges has a blank id. Remove it, and give a node without alters an empty list.")
    everyone = join_labels([egos.labels(), alters.labels()])
    distinct_ids([everyone], "edges")  # for its warnings of mistyped ids
    codes, first = everyone.numbered()
    source = np.repeat(codes[: len(egos)], [len(own) for own in lists.values()])
    target = codes[len(egos) :]
    labels = Labels(len(first), everyone.take(first))
    return Graph(labels, _frame({}, len(first)), source, target, _frame({}, len(source)))


def _from_records(records: list[dict[Any, Any]], one_by_default: Iterable[Hashable] = ()) -> pd.DataFrame:
    defaults: dict[Any, Any] = dict.fromkeys(name for record in records for name in record)
    defaults |= dict.fromkeys(one_by_default, 1)
    columns = {name: [record.get(name, default) for record in records] for name, default in defaults.items()}
    return _frame(columns, len(records))


def _frame(columns: dict[Any, list[Any]], rows: int) -> pd.DataFrame:
    built = {name: pd.Series(cells, dtype=object).infer_objects() for name, cells in columns.items()}
    return pd.DataFrame(built, index=pd.RangeIndex(rows))
