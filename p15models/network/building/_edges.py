"""Edges in any form, joined to the table of nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Array, Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._options import Options
from p15models.network._text import count, count_were, examples, nearest, warn
from p15models.network.building._edge_values import CERTAIN, PRESENT, states_of
from p15models.network.building._make_roster import Nodes, enrol, nodes_of_edges
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._locate import Keys, locate_rows
from p15models.network.nodes._lookup import Lookup
from p15models.network.nodes._roster import Roster
from p15models.network.nodes._waves import waves_in_order
from p15models.network.objects._frames import as_frame, column_at, find_name, is_frame, names_of, without_columns
from p15models.network.objects._graphs import Graph, as_graph
from p15models.network.objects._link_column import Links, list_links, matrix_links, warn_of_values_that_are_no_tie
from p15models.network.objects._matrices import Labels, Matrix, as_matrix
from p15models.network.objects._nodes import NodeTable, read_nodes
from p15models.network.objects._pairs import opened, read_pairs
from p15models.network.objects._placement import NodeOrder, place

_OUTSIDE = "To leave out edges to nodes that are not in the study, pass outside='drop'."
_ID_ATTRIBUTES = ("id", "label")  # where igraph puts the ids of a GraphML or GML file


class Joined(NamedTuple):
    """Links between the rows of some nodes."""

    nodes: Nodes
    links: Links
    form: str  # "list", "matrix" or "graph"
    order: NodeOrder
    labelled: bool = True  # whether the edges themselves name their nodes


def join_edges(edges: Any, table: Any, options: Options, notes: list[str]) -> Joined:
    edges = opened(edges, "edges", options)
    edges = as_frame(edges, "edges") if is_frame(edges) else edges
    # Beside a matrix, source= and target= are meant for dyads.
    named = is_frame(edges) and options.source is not None and str(options.source) in names_of(edges)
    stacked = is_frame(edges) and find_name(edges.columns, options.waves) is not None
    if (graph := as_graph(edges, options)) is not None:
        return _from_graph(graph, table, options, notes)
    if not (named or stacked) and options.edge is None and (matrix := as_matrix(edges, "edges")) is not None:
        return _from_matrix(matrix, table, options, notes)
    return join_list(edges, "edges", table, options, notes)


def join_list(edges: Any, what: str, table: Any, options: Options, notes: list[str], complete: bool = False) -> Joined:
    """Join a list of pairs. A ``complete`` one has rows for every node of each wave."""
    if edges is None or isinstance(edges, int | float):
        raise DataError(f"{what} must be a table of pairs, a square matrix or a directed graph, not {edges!r}.")
    keys, rest = read_pairs(edges, what, options.source, options.target, True, options.waves, options.groups)
    if options.waves is not None and keys.wave is None:
        raise DataError(
            f"waves={options.waves!r} is not a column of {what}. {nearest(str(options.waves), names_of(rest))} For a "
            "network in each wave, use Network.from_waves."
        )
    if table is None:
        _refuse_without_table(options)
        rows = nodes_of_edges(keys, what, by_wave=complete)
    else:
        rows = read_nodes(table, options, keys.ends)
    may_restart = keys.group is not None or not len(rest)
    nodes = enrol(rows, options.groups, _wave_labels(keys, rows, what, notes), may_restart)
    links = locate_links(nodes, keys, rest, options, what, notes, _OUTSIDE if table is not None else "")
    return Joined(nodes, links, "list", NodeOrder(table is not None, None, nodes.given_order))


def locate_links(
    nodes: Nodes, keys: Keys, rest: pd.DataFrame, options: Options, what: str, notes: list[str], also: str
) -> Links:
    """The links that a list's lines give, without those that leave the network if that was asked for."""
    (i, j), lines, outsiders = locate_rows(nodes.roster, keys, what, options.outside == "drop", also)
    if lines is None:
        links = list_links(i, j, rest, options, what)
    else:
        unplaced = np.full(len(rest), -1)
        links = list_links(unplaced, unplaced.copy(), rest, options, what)
        links.source[lines] = i
        links.target[lines] = j
        links = _without_outsiders(links, outsiders, nodes.roster, options, notes)
    if keys.group is not None and not nodes.roster.nested:
        _warn_of_other_groups(keys.group if lines is None else keys.group.iloc[lines], i, nodes, what)
    return links


def _wave_labels(keys: Keys, rows: NodeTable, what: str, notes: list[str]) -> pd.Index | None:
    if keys.wave is None:
        return None
    if rows.wave is None:
        return waves_in_order(keys.wave, [], what, notes)
    return waves_in_order(rows.wave, [keys.wave], rows.what, notes)


def _warn_of_other_groups(stated: pd.Series, senders: Ints, nodes: Nodes, what: str) -> None:
    """Edges may use ids that restart in each group, while the nodes are numbered throughout."""
    names = list(nodes.columns.arrays)
    if (k := find_name(names, stated.name)) is None:
        return
    groups = read_ids(nodes.columns.arrays[names[k]])
    given = read_ids(stated)
    if groups.blank is not None or given.blank is not None:
        return
    codes, first = groups.numbered()
    (found,) = Lookup(groups.take(first)).find([given], what)
    if (other := (found >= 0) & (found != codes[senders])).any():
        warn(
            f"{what} has {count(int(other.sum()), 'row')} whose {names[k]!r} is not that of its source in nodes, such "
            f"as those from {examples(nodes.roster.ids[pd.unique(senders[other])])}. The groups of nodes were used. If "
            f"the ids in {what} restart in each group, give nodes those ids, and name their column with node_id=. If "
            f"not, drop that column of {what}."
        )


def _without_outsiders(links: Links, outsiders: Array, roster: Roster, options: Options, notes: list[str]) -> Links:
    """Drop and count the links that have an end of -1."""
    outside = (links.source < 0) | (links.target < 0)
    dropped = int(outside.sum())
    if links.values is not None:
        dropped = int(np.isin(states_of(links.values[outside], options), (PRESENT, CERTAIN)).sum())
    in_wave = "" if roster.panel is None else " in that wave"
    notes.append(f"{count_were(dropped, 'edge')} dropped for naming an id that is not in nodes{in_wave}.")
    if likeness := roster.lookup.likeness(outsiders):
        warn(f"outside='drop' left out an id that may be mistyped: {likeness}")
    return links.take(~outside)


def _from_matrix(matrix: Matrix, table: Any, options: Options, notes: list[str]) -> Joined:
    _refuse_waves(options, "a matrix")
    if table is None:
        _refuse_without_table(options)
    what = "The matrix of edges"
    nodes = nodes_for(matrix.labels, table, options, what)
    links = matrix_links(matrix.values, "edges", options)
    at = None if table is None else _place(matrix.labels, nodes.roster, options, what, notes)
    links = _placed(links, at, matrix.labels, nodes.roster, options, notes)
    return Joined(nodes, links, "matrix", NodeOrder(True, at), matrix.ids is not None)


def _from_graph(graph: Graph, table: Any, options: Options, notes: list[str]) -> Joined:
    _refuse_waves(options, "a graph")
    what = "The graph"
    at = None
    if table is None:
        graph = _with_ids_from(graph, options)
    nodes = nodes_for(graph.labels, table, options, what)
    if table is not None:
        graph = _with_matching_ids(graph, nodes.roster, options, notes)
        at = _place(graph.labels, nodes.roster, options, what, notes)
    nodes = with_own_columns(nodes, Columns.copy_of(graph.attributes), at)
    links = list_links(graph.source, graph.target, graph.weights, options, "the graph's edges", guess=False)
    if links.values is None and options.weights != "ignore":
        warn_of_values_that_are_no_tie(graph.weights, "the graph's edges")
    links = _placed(links._replace(rest=None), at, graph.labels, nodes.roster, options, notes)
    return Joined(nodes, links, "graph", NodeOrder(True, at), graph.labels.ids is not None)


def nodes_for(labels: Labels, table: Any, options: Options, what: str) -> Nodes:
    """The nodes of a matrix or a graph: those of the table if there is one, and else its own."""
    own = enrol(NodeTable(Ids(np.arange(labels.size)) if labels.ids is None else labels.ids, what=what))
    if table is None:
        return own
    used = [] if labels.ids is None else [labels.ids]
    return enrol(read_nodes(table, options, used), options.groups)


def with_own_columns(nodes: Nodes, own: Columns, at: Ints | None) -> Nodes:
    """Add the columns that came with a graph, whose row k is the node ``at[k]``. The table's columns win."""
    if at is not None:
        rows = np.full(nodes.roster.n, -1)
        rows[at[at >= 0]] = np.flatnonzero(at >= 0)
        own = own.take_or_missing(rows)
    return nodes._replace(columns=own.joined(nodes.columns))


def _place(labels: Labels, roster: Roster, options: Options, what: str, notes: list[str]) -> Ints | None:
    at = place(labels, roster, what, options.match, options.outside == "drop", _OUTSIDE)
    if at is not None and (extra := roster.n - np.count_nonzero(at >= 0)):
        notes.append(isolated_note(int(extra)))
    return at


def isolated_note(number: int) -> str:
    return f"{count(number, 'node')} found only in the table of nodes counted as isolated."


def _placed(links: Links, at: Ints | None, labels: Labels, roster: Roster, options: Options, notes: list[str]) -> Links:
    if at is None or at.min(initial=0) >= 0:
        return links.moved(at)
    outsiders = np.flatnonzero(at < 0) if labels.ids is None else labels.ids.labels()[at < 0].to_numpy()
    return _without_outsiders(links.moved(at), outsiders, roster, options, notes)


def _with_ids_from(graph: Graph, options: Options) -> Graph:
    """Without a table of nodes, node_id= names an attribute of the graph's nodes."""
    if options.node_id is None or (graph.labels.ids is not None and options.node_id == "name"):
        return graph
    k = column_at(names_of(graph.attributes), options.node_id, "node_id", "the graph's node attributes")
    return _relabelled(graph, k)


def _relabelled(graph: Graph, k: int) -> Graph:
    labels = Labels(graph.labels.size, read_ids(graph.attributes.iloc[:, k]))
    return graph._replace(labels=labels, attributes=without_columns(graph.attributes, [k]))


def _with_matching_ids(graph: Graph, roster: Roster, options: Options, notes: list[str]) -> Graph:
    """Take the ids from an attribute, if it holds those of the table and the graph has no others that do."""
    if options.match == "position" or roster.nested:
        return graph
    names = names_of(graph.attributes)
    own = graph.labels.ids
    wanted = [options.node_id, roster.ids.name, *(_ID_ATTRIBUTES if own is None else ())]
    for k in dict.fromkeys(find_name(names, name) for name in wanted):
        if k is None or (at := _match(graph.attributes.iloc[:, k], roster, own is None, options)) is None:
            continue
        by_own = None if own is None else roster.find([own], "The graph")[0]
        if by_own is None or by_own.min() < 0 or options.match == "id":
            notes.append(f"The graph's nodes were matched to the table of nodes by their attribute {names[k]!r}.")
            return _relabelled(graph, k)
        if not np.array_equal(by_own, at):
            warn(
                f"The ids of nodes match both the graph's own labels and its attribute {names[k]!r}, which disagree, "
                "and the labels were used. Pass match='id' to use the attribute, or remove it from the graph."
            )
        return graph
    if own is None and options.match == "auto":
        _warn_of_unmatched_attribute(graph, [k for name in wanted if (k := find_name(names, name)) is not None])
    return graph


def _match(column: pd.Series, roster: Roster, unnamed: bool, options: Options) -> Ints | None:
    """The nodes that an attribute names, if it names a different one for each vertex."""
    ids = _informative_ids(column) if unnamed else read_ids(column)
    if ids is None or ids.blank is not None or Lookup(ids).repeated() is not None:
        return None
    (at,) = roster.find([ids], "The graph")
    enough = at.max(initial=-1) >= 0 if options.outside == "drop" else at.min(initial=0) >= 0
    return at if enough else None


def _informative_ids(column: pd.Series) -> Ids | None:
    """An attribute's ids, unless they only count the vertices, as igraph's files do with 0, 1, 2 or n0, n1, n2."""
    ids = read_ids(column)
    spelt = ids.labels().astype(str).str.removeprefix("n")
    return None if spelt.equals(pd.RangeIndex(len(ids)).astype(str)) else ids


def _warn_of_unmatched_attribute(graph: Graph, candidates: list[int]) -> None:
    for k in candidates:
        ids = _informative_ids(graph.attributes.iloc[:, k])
        if ids is not None and ids.blank is None and Lookup(ids).repeated() is None:
            warn(
                f"The graph has no names, and its attribute {names_of(graph.attributes)[k]!r} "
                f"({examples(ids.labels(), 3)}) does not match the ids of nodes, so it was not used. Name the column "
                "of nodes that it matches with node_id=, or pass match='position' if the vertices follow nodes."
            )
            return


def _refuse_without_table(options: Options) -> None:
    if options.node_id is not None:
        raise DataError(f"node_id={options.node_id!r} names a column of nodes, but nodes= was not given.")


def _refuse_waves(options: Options, form: str) -> None:
    if options.waves is not None:
        raise DataError(
            f"waves={options.waves!r} names a column of an edge list, but edges is {form}. Use Network.from_waves, "
            f"with {form} for each wave."
        )
