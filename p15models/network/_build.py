"""Joining edges, nodes and dyads, in whatever form each came."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, take_or_missing
from p15models.network._dyads import DyadTable, coverage
from p15models.network._groups import count_pairs, describe_lacking, group_codes, ordered_pairs
from p15models.network._options import Options
from p15models.network._text import count, examples
from p15models.network.readers._dyad_input import from_rows, read_dyads, with_fill
from p15models.network.readers._frames import as_frame, column_at, is_frame, is_unnamed, names_of, read_pairs
from p15models.network.readers._graphs import Graph, as_graph
from p15models.network.readers._ids import Ids, distinct_ids, read_ids
from p15models.network.readers._links import Links, link_column, matrix_links, observe, refuse_contradictions
from p15models.network.readers._matrices import Matrix, as_matrix, place
from p15models.network.readers._nodes import Nodes, from_ids, read_nodes
from p15models.pairs._observed import Observed

_NO_TABLE = "They were taken from the edges. Pass nodes= with a row for every node, isolates included."


class Parts(NamedTuple):
    """What a `NetworkData` is made of."""

    nodes: Nodes
    observed: Observed
    dyads: tuple[DyadTable, ...]
    groups: Ints | None
    group_name: str | None
    nodes_from_edges: bool
    notes: tuple[str, ...]


def build(edges: Any, table: Any, dyads: Any, options: Options) -> Parts:
    notes: list[str] = []
    rest = None
    edges = as_frame(edges, "edges") if is_frame(edges) else edges
    # Beside a matrix, source= and target= are meant for dyads.
    named = is_frame(edges) and options.source is not None and str(options.source) in names_of(edges)
    if (graph := as_graph(edges, options.edge)) is not None:
        nodes, links = _from_graph(graph, table, options, notes)
    elif not named and options.edge is None and (matrix := as_matrix(edges, "edges")) is not None:
        nodes, links = _from_matrix(matrix, table, options, notes)
    else:
        nodes, links, rest = _from_list(edges, "edges", table, options)
    groups, group_name = _groups(nodes, options)
    if rest is not None and links.values is None and options.weights != "ignore":
        _refuse_table_of_all_pairs(links, rest, nodes, groups)
        if unused := [name for name in names_of(rest) if not is_unnamed(name)]:
            notes.append(f"Every row of edges counted as an edge, whatever its values in {examples(unused)}.")
    inferred = table is None and rest is not None
    observed = observe(links, _unobserved(nodes, options), nodes.ids, groups, options, notes)
    tables = with_fill(read_dyads(dyads, nodes.lookup, groups, options, not inferred), options.dyad_fill)
    return Parts(nodes, observed, tables, groups, group_name, inferred, tuple(notes))


def build_from_dyads(frame: Any, table: Any, unlisted: str, options: Options) -> Parts:
    nodes, links, rest = _from_list(frame, "dyads", table, options)
    groups, group_name = _groups(nodes, options)
    n, notes = len(nodes.ids), []
    dyads = from_rows(links.source, links.target, rest, n, groups, options.dyads_symmetric)
    unknown = _unobserved(nodes, options)
    i, j = links.source, links.target
    if unknown is not None:
        i, j = np.concatenate([i, unknown[0]]), np.concatenate([j, unknown[1]])
    possible = i != j if groups is None else (i != j) & (groups[i] == groups[j])
    i, j = i[possible], j[possible]
    wanted = 2 * count_pairs(n, groups)
    if lacking := wanted - sum(coverage(i, j, n)):
        if unlisted == "raise":
            raise DataError(
                f"dyads lacks {lacking:,} of the {wanted:,} ordered pairs: "
                f"{describe_lacking(np.unique(i * n + j), nodes.ids, groups)}. A directed network needs a "
                "row for each direction. Pass unlisted='absent' if those pairs have no edge, or "
                "unlisted='unknown' if they were not observed."
            )
        notes.append(f"{count(lacking, 'ordered pair')} without a row counted as {unlisted}.")
        if unlisted == "unknown":
            every = ordered_pairs(n, groups, "The network", "Use groups=, or list the unknown pairs in unobserved=.")
            gaps = ~np.isin(every[0] * n + every[1], links.source * n + links.target)
            parts = [(every[0][gaps], every[1][gaps]), *([] if unknown is None else [unknown])]
            unknown = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    observed = observe(links, unknown, nodes.ids, groups, options, notes)
    tables = with_fill([dyads] if dyads.columns.arrays else [], options.dyad_fill)
    if lacking and dyads.symmetric is not True:  # the pairs without a row have no covariates either
        gaps_in = dict.fromkeys(dyads.columns.arrays, np.nan)
        tables = tuple(replace(own, symmetric=False, fill=gaps_in | own.fill) for own in tables)
    return Parts(nodes, observed, tables, groups, group_name, table is None and lacking > 0, tuple(notes))


def build_without_edges(table: Any, dyads: Any, options: Options) -> Parts:
    nodes = read_nodes(table, options.node_id)
    groups, group_name = _groups(nodes, options)
    none = np.zeros(0, dtype=np.int64)
    observed = observe(Links(none, none), _unobserved(nodes, options), nodes.ids, groups, options, [])
    tables = with_fill(read_dyads(dyads, nodes.lookup, groups, options), options.dyad_fill)
    return Parts(nodes, observed, tables, groups, group_name, False, ())


def _from_list(edges: Any, what: str, table: Any, options: Options) -> tuple[Nodes, Links, pd.DataFrame]:
    if edges is None or isinstance(edges, int | float):
        raise DataError(f"{what} must be a table of pairs, a square matrix or a directed graph, not {edges!r}.")
    source, target, rest = read_pairs(edges, what, options.source, options.target)
    if table is None:
        _refuse_node_id(options)
        nodes = from_ids(distinct_ids([source, target], what), what, hint=_NO_TABLE)
    else:
        nodes = read_nodes(table, options.node_id, [source, target])
    i, j = nodes.lookup.locate([source, target], what)
    links, rest = _with_values(i, j, rest, options, what)
    refuse_contradictions(links, nodes.ids)
    return nodes, links, rest


def _with_values(i: Ints, j: Ints, rest: pd.DataFrame, options: Options, what: str) -> tuple[Links, pd.DataFrame]:
    found = link_column(rest, options, what)
    if found is None:
        return Links(i, j), rest
    k, values = found
    others = rest.iloc[:, [other for other in range(rest.shape[1]) if other != k]]
    return Links(i, j, values, f"Column {names_of(rest)[k]!r} of {what}"), others


def _from_matrix(matrix: Matrix, table: Any, options: Options, notes: list[str]) -> tuple[Nodes, Links]:
    size = matrix.values.shape[0]
    nodes, at = _join(size, matrix.ids, matrix.numbered, table, options, "The matrix of edges", notes)
    if table is None:
        _refuse_node_id(options)
    links = matrix_links(matrix.values, "edges")
    return nodes, links if at is None else links._replace(source=at[links.source], target=at[links.target])


def _from_graph(graph: Graph, table: Any, options: Options, notes: list[str]) -> tuple[Nodes, Links]:
    ids, attributes = graph.ids, graph.attributes
    if table is None and options.node_id is not None and not (ids is not None and options.node_id == "name"):
        k = column_at(names_of(attributes), options.node_id, "node_id", "the graph's node attributes")
        ids, attributes = read_ids(attributes.iloc[:, k]), attributes.drop(columns=attributes.columns[k])
    nodes, at = _join(len(attributes), ids, True, table, options, "The graph", notes)
    own = Columns.copy_of(attributes)
    i, j = graph.source, graph.target
    if at is not None:
        row = np.full(len(nodes.ids), -1)
        row[at] = np.arange(len(at))
        own = Columns({name: take_or_missing(values, row) for name, values in own.arrays.items()}, own.repeated)
        i, j = at[i], at[j]
    columns = Columns(own.arrays | nodes.columns.arrays, own.repeated + nodes.columns.repeated)
    return nodes._replace(columns=columns), _with_values(i, j, graph.weights, options, "the graph's edges")[0]


def _join(
    size: int, ids: Ids | None, numbered: bool, table: Any, options: Options, what: str, notes: list[str]
) -> tuple[Nodes, Ints | None]:
    """The nodes of a matrix or a graph, and the position of each of its rows if that differs."""
    if table is None:
        return from_ids(Ids(np.arange(size)) if ids is None else ids, what), None
    if ids is not None:
        from_ids(ids, what)
    nodes = read_nodes(table, options.node_id, [] if ids is None else [ids])
    at = place(size, ids, numbered, nodes.lookup, what)
    if extra := len(nodes.ids) - size:
        notes.append(f"{count(extra, 'node')} found only in the table of nodes counted as isolated.")
    return nodes, at


def _refuse_node_id(options: Options) -> None:
    if options.node_id is not None:
        raise DataError(f"node_id={options.node_id!r} names a column of nodes, but nodes= was not given.")


def _groups(nodes: Nodes, options: Options) -> tuple[Ints | None, str | None]:
    if len(nodes.ids) < 2:
        raise DataError(
            f"A network needs at least 2 nodes, and this one has {len(nodes.ids)}. Check that the tables "
            "have rows, and pass nodes= if the network has no edges."
        )
    if options.groups is None:
        return None, None
    names = list(nodes.columns.arrays)
    if not names:
        raise DataError(f"groups={options.groups!r} names a column of nodes. Pass nodes= with that column.")
    name = names[column_at(names, options.groups, "groups", "nodes")]
    groups = group_codes(nodes.columns, name, nodes.ids)
    if not count_pairs(len(groups), groups):
        raise DataError(f"groups={name!r} puts every node in a group of its own, so no pair can link.")
    return groups, name


def _unobserved(nodes: Nodes, options: Options) -> tuple[Ints, Ints] | None:
    given = options.unobserved
    if given is None:
        return None
    two_pairs = isinstance(given, np.ndarray) and given.shape == (2, 2) and given.dtype != bool
    matrix = None if two_pairs else as_matrix(given, "unobserved")
    if matrix is None:
        pairs = read_pairs(given, "unobserved", options.source, options.target, strict=False)
        i, j = nodes.lookup.locate(pairs[:2], "unobserved")
        return i, j
    at = place(matrix.values.shape[0], matrix.ids, matrix.numbered, nodes.lookup, "unobserved")
    i, j, values, _ = matrix_links(matrix.values, "unobserved")
    if values is not None and (values[i != j] != 1).any():
        raise DataError("As a matrix, unobserved must hold True where an edge is unknown and False elsewhere.")
    return (i, j) if at is None else (at[i], at[j])


def _refuse_table_of_all_pairs(links: Links, rest: pd.DataFrame, nodes: Nodes, groups: Ints | None) -> None:
    n = len(nodes.ids)
    wanted = 2 * count_pairs(n, groups)
    if rest.shape[1] and n > 3 and len(links.source) >= wanted:
        off = links.source != links.target
        if sum(coverage(links.source[off], links.target[off], n)) >= wanted:
            raise DataError(
                f"edges lists all {wanted:,} ordered pairs, so it looks like a table of dyads. Use "
                "Network.from_dyads(table, edge=...) with the name of its 0/1 column, or pass "
                "weights='ignore' if every row is an edge."
            )
