"""The stages that every way to make a network goes through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from p15models.exceptions import DataError
from p15models.network._dyads import DyadTable, coverage
from p15models.network._groups import can_link, describe_lacking, group_codes, linking_groups, list_pairs
from p15models.network._options import Options
from p15models.network._text import count, examples, warn
from p15models.network.building._edge_values import Ties, read_ties
from p15models.network.building._edges import join_edges, join_list
from p15models.network.building._make_roster import Nodes, enrol
from p15models.network.building._observe import OrderedPairs, join_pairs, no_pairs, observe
from p15models.network.building._unobserved_and_fixed import MarkReader
from p15models.network.nodes._waves import gap_notes, waves_in_order
from p15models.network.objects._dyad_input import DyadReader, with_fill
from p15models.network.objects._frames import column_at, is_unnamed, names_of
from p15models.network.objects._link_column import Links, is_link_name, warn_of_values_that_are_no_tie
from p15models.network.objects._nodes import read_nodes
from p15models.network.objects._pairs import opened
from p15models.network.objects._placement import NodeOrder
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace

_FEWEST_FOR_A_TABLE = 4  # among fewer nodes, a true edge list may well have every pair


class Parts(NamedTuple):
    """What a `NetworkData` is made of."""

    nodes: Nodes
    space: PairSpace
    group_name: str | None
    observed: Observed
    fixed: OrderedPairs
    dyads: tuple[DyadTable, ...]
    nodes_from_edges: bool
    notes: tuple[str, ...]


class Assembly:
    """A network's nodes and their groups, to which its edges and pair covariates are added."""

    def __init__(self, nodes: Nodes, order: NodeOrder, options: Options, notes: list[str]) -> None:
        self.nodes = nodes
        self.ids = nodes.roster.ids
        self.order = order
        self.options = options
        self.notes = notes
        self.space, self.group_name = pair_space(nodes, options)
        if nodes.roster.panel is not None:
            notes += gap_notes(nodes.roster.panel.labels)
        self.marks = MarkReader(nodes.roster, self.space.groups, options, order)
        self.dyads = DyadReader(nodes.roster, self.space, options, order, order.chosen, notes)

    def ties(self, links: Links) -> Ties:
        return read_ties(links, self.ids, self.options, self.notes)

    def finish(self, ties: Ties, tables: Sequence[DyadTable], unobserved: OrderedPairs | None = None) -> Parts:
        """Without ``unobserved``, it is read from the options."""
        unobserved = self.marks.unobserved() if unobserved is None else unobserved
        held = self.marks.fixed()
        observed, fixed = observe(ties, unobserved, held, self.ids, self.space, self.options, self.notes)
        tables = with_fill(tables, self.options.dyad_fill)
        inferred = not self.order.chosen
        return Parts(self.nodes, self.space, self.group_name, observed, fixed, tables, inferred, tuple(self.notes))


def build(edges: Any, table: Any, dyads: Any, options: Options) -> Parts:
    notes: list[str] = []
    joined = join_edges(edges, table, options, notes)
    assembly = Assembly(joined.nodes, joined.order, options, notes)
    refuse_table_of_all_pairs(joined.links, assembly.space, options)
    parts = assembly.finish(assembly.ties(joined.links), assembly.dyads.read(dyads))
    # After the refusals, since a column that seems to be unread may be the very waves that one of them asks for.
    _warn_of_empty_waves(parts, joined.links)
    return parts._replace(notes=(*notes, *unread_columns(joined.links, options)))


def _warn_of_empty_waves(parts: Parts, links: Links) -> None:
    panel = parts.nodes.roster.panel
    if panel is None:
        return
    recorded = np.zeros(len(panel.labels), dtype=bool)
    recorded[panel.waves[links.source]] = True
    recorded[panel.waves[parts.observed.i]] = True
    if not recorded.all():
        warn(
            f"nodes has rows for {count(int((~recorded).sum()), 'wave')} in which edges has none: "
            f"{examples(panel.labels[~recorded])}. Every edge there counts as absent. If no network was recorded then, "
            "remove those rows of nodes, or list that wave's nodes in unobserved=."
        )


def build_without_edges(table: Any, dyads: Any, options: Options) -> Parts:
    notes: list[str] = []
    rows = read_nodes(table, options)
    if options.waves is not None and rows.wave is None:
        raise DataError(f"waves={options.waves!r} is not a column of nodes, and there are no edges to give the waves.")
    labels = None if rows.wave is None else waves_in_order(rows.wave, [], "nodes", notes)
    nodes = enrol(rows, options.groups, labels)
    assembly = Assembly(nodes, NodeOrder(of_rows=nodes.given_order), options, notes)
    return assembly.finish(Ties(*no_pairs()), assembly.dyads.read(dyads))


def build_from_dyads(frame: Any, table: Any, unlisted: str, options: Options) -> Parts:
    notes: list[str] = []
    frame = opened(frame, "dyads", options)
    joined = join_list(frame, "dyads", table, options, notes, complete=unlisted == "raise")
    links = joined.links
    assembly = Assembly(joined.nodes, joined.order, options, notes)
    assert links.rest is not None
    dyads = assembly.dyads.from_rows(links.source, links.target, links.rest, options.dyads_symmetric)
    unobserved = assembly.marks.unobserved()
    accounted = join_pairs((links.source, links.target), unobserved, assembly.marks.fixed())
    lacking = _count_lacking(accounted, assembly, unlisted)
    if lacking:
        notes.append(f"{count(lacking, 'ordered pair')} without a row counted as {unlisted}.")
    if lacking and unlisted == "unknown":
        unobserved = join_pairs(unobserved, _pairs_other_than(accounted, assembly.space))
    parts = assembly.finish(assembly.ties(links), [dyads] if dyads.columns.arrays else [], unobserved)
    if (lacking or len(parts.fixed[0])) and dyads.symmetric is not True:
        # The pairs without a row have no covariates either.
        gaps = dict.fromkeys(dyads.columns.arrays, np.nan)
        parts = parts._replace(dyads=tuple(replace(own, symmetric=False, fill=gaps | own.fill) for own in parts.dyads))
    return parts._replace(nodes_from_edges=table is None and lacking > 0)


def _count_lacking(listed: OrderedPairs, assembly: Assembly, unlisted: str) -> int:
    space = assembly.space
    possible = can_link(*listed, space.groups)
    i, j = (end[possible] for end in listed)
    wanted = 2 * space.n_pairs
    lacking = wanted - sum(coverage(i, j, space.n))
    if lacking and unlisted == "raise":
        raise DataError(
            f"dyads lacks {lacking:,} of the {wanted:,} ordered pairs: "
            f"{describe_lacking(np.unique(i * space.n + j), assembly.ids, space.groups)}. A directed network needs a "
            "row for each direction. Pass unlisted='absent' if those pairs have no edge, or "
            "unlisted='unknown' if they were not observed."
        )
    return lacking


def _pairs_other_than(listed: OrderedPairs, space: PairSpace) -> OrderedPairs:
    i, j = list_pairs(space, "The network", "Use groups=, or list the unknown pairs in unobserved=.")
    gaps = ~np.isin(i * space.n + j, listed[0] * space.n + listed[1])
    return i[gaps], j[gaps]


def pair_space(nodes: Nodes, options: Options) -> tuple[PairSpace, str | None]:
    """The pairs that can link, and the name of the column of groups."""
    roster = nodes.roster
    if roster.n_units < 2 or roster.n < 2:
        raise DataError(
            f"A network needs at least 2 nodes, and this one has {min(roster.n, roster.n_units)}. Check that the "
            "tables have rows, and pass nodes= if the network has no edges."
        )
    name = _group_column(nodes, options)
    clusters = None if name is None else group_codes(nodes.columns, name, roster.ids)
    groups = linking_groups(clusters, roster.panel)
    if roster.panel is None:
        space = PairSpace(roster.n, groups)
    else:
        space = PairSpace(roster.n, groups, waves=roster.panel.waves, units=roster.panel.units, clusters=clusters)
    if not space.n_pairs:
        keyword = f"waves={roster.wave_name!r}" if name is None else f"groups={name!r}"
        raise DataError(f"{keyword} puts every node in a group of its own, so no pair can link.")
    return space, name


def _group_column(nodes: Nodes, options: Options) -> str | None:
    if options.groups is None:
        return None
    names = list(nodes.columns.arrays)
    if not names:
        raise DataError(f"groups={options.groups!r} names a column of nodes. Pass nodes= with that column.")
    return names[column_at(names, options.groups, "groups", "nodes")]


def _every_row_is_an_edge(links: Links, options: Options) -> bool:
    """Whether a list was read so by default, rather than because the user said so."""
    return links.values is None and options.weights != "ignore"


def refuse_table_of_all_pairs(links: Links, space: PairSpace, options: Options) -> None:
    if links.rest is None or not links.rest.shape[1] or not _every_row_is_an_edge(links, options):
        return
    wanted = 2 * space.n_pairs
    if space.n < _FEWEST_FOR_A_TABLE or len(links.source) < wanted:
        return
    possible = can_link(links.source, links.target, space.groups)
    if sum(coverage(links.source[possible], links.target[possible], space.n)) >= wanted:
        raise DataError(
            f"edges lists all {wanted:,} ordered pairs, so it looks like a table of dyads. Use "
            "Network.from_dyads(table, edge=...) with the name of its 0/1 column, or pass "
            "weights='ignore' if every row is an edge."
        )


def unread_columns(links: Links, options: Options) -> list[str]:
    """A note on the columns of a list that were not read, and a warning if one says that some rows are no edges."""
    if links.rest is None or not _every_row_is_an_edge(links, options):
        return []
    warn_of_values_that_are_no_tie(links.rest, "edges")
    # A column of links that was passed over holds only 1, and so agrees that every row is an edge.
    unread = [name for name in names_of(links.rest) if not (is_unnamed(name) or is_link_name(name))]
    return [f"Every row of edges counted as an edge, whatever its values in {examples(unread)}."] if unread else []
