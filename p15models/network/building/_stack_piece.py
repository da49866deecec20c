"""One of the networks that `Network.from_waves` or `Network.from_groups` was given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._dyads import DyadTable
from p15models.network._options import Options
from p15models.network._text import count
from p15models.network.building._build import Parts, refuse_table_of_all_pairs, unread_columns
from p15models.network.building._edge_values import CERTAIN, IMPOSSIBLE, PRESENT, UNKNOWN, Ties
from p15models.network.building._edges import isolated_note, join_edges, nodes_for, with_own_columns
from p15models.network.building._make_roster import Nodes, enrol
from p15models.network.nodes._ids import read_ids
from p15models.network.objects._frames import names_of
from p15models.network.objects._link_column import Links
from p15models.network.objects._matrices import Labels
from p15models.network.objects._nodes import read_nodes
from p15models.network.objects._placement import place
from p15models.pairs._observed import UNKNOWN as UNKNOWN_EDGE
from p15models.pairs._space import PairSpace


class Member(NamedTuple):
    nodes: Nodes
    edges: Links | Ties
    tables: tuple[DyadTable, ...] = ()
    groups: Ints | None = None
    nodes_from_edges: bool = False
    only_positions: bool = False  # whether its nodes have no ids but their places in a matrix
    may_lack_isolates: bool = False  # whether a node that it lacks may have been left out for having no edges
    own_size: int = 0  # the number of nodes that it has itself, whatever the table of nodes has
    table_columns: tuple[str, ...] = ()  # the node columns that came from that table


@dataclass(frozen=True)
class MemberReader:
    """With ``extras_are_absent``, a node that a labelled matrix or a `Network` lacks is absent, not isolated."""

    options: Options
    extras_are_absent: bool = False

    def read(self, source: Any, table: Any, notes: list[str]) -> Member:
        if isinstance(source, Parts):
            return self._from_built(source, table, notes)
        joined = join_edges(source, table, self.options, notes)
        nodes = joined.nodes
        refuse_table_of_all_pairs(joined.links, PairSpace(nodes.roster.n), self.options)
        notes += unread_columns(joined.links, self.options)
        at = joined.order.of_edges
        own_size = nodes.roster.n if at is None else int(np.count_nonzero(at >= 0))
        degrees = np.bincount(np.concatenate([joined.links.source, joined.links.target]))
        has_isolates = np.count_nonzero(degrees) < own_size
        member = Member(
            nodes,
            joined.links,
            nodes_from_edges=not joined.order.chosen,
            only_positions=not joined.labelled and _are_row_numbers(nodes.roster.ids),
            may_lack_isolates=joined.form == "graph" and (table is not None or not has_isolates),
            own_size=own_size,
            table_columns=_columns_of(table, nodes),
        )
        return self._without_extras(member, at, notes) if joined.form == "matrix" else member

    def widen(self, member: Member, everyone: pd.DataFrame) -> Member:
        """The member among more nodes, whose ids are in the column "id"."""
        options = Options(node_id="id", groups=self.options.groups)
        table = read_nodes(everyone, options)._replace(name=None)
        nodes = enrol(table, options.groups)
        group = read_ids(member.nodes.columns.arrays[nodes.roster.group_name]) if nodes.roster.group_name else None
        (at,) = nodes.roster.locate([read_ids(member.nodes.roster.ids.get_level_values(-1))], "edges", group)
        return _moved(member, with_own_columns(nodes, member.nodes.columns, at), at)

    def _from_built(self, parts: Parts, table: Any, notes: list[str]) -> Member:
        notes += parts.notes
        roster = parts.nodes.roster
        tables = tuple(own.by_row(roster.panel, parts.space.groups) for own in parts.dyads)
        member = Member(parts.nodes, _ties_of(parts), tables, parts.space.groups, own_size=roster.n)
        if table is None:
            numbered = _are_row_numbers(roster.ids) and not parts.nodes_from_edges
            return member._replace(only_positions=numbered, may_lack_isolates=parts.nodes_from_edges)
        if roster.panel is not None:
            raise DataError("nodes= cannot be added to a Network with waves. Give each Network its own nodes.")
        labels = Labels(roster.n, read_ids(roster.labels))
        nodes = nodes_for(labels, table, self.options, "The Network")
        at = place(labels, nodes.roster, "The Network", "auto")
        assert at is not None
        if extra := nodes.roster.n - roster.n:
            notes.append(isolated_note(extra))
        member = _moved(member, with_own_columns(nodes, parts.nodes.columns, at), at)
        member = member._replace(table_columns=_columns_of(table, nodes))
        return member if parts.nodes_from_edges else self._without_extras(member, at, notes)

    def _without_extras(self, member: Member, at: Ints | None, notes: list[str]) -> Member:
        """Keep the rows ``at``, which the member's own labels name."""
        if at is None or not self.extras_are_absent:
            return member
        keep = np.isin(np.arange(member.nodes.roster.n), at)
        if keep.all():
            return member
        extra = int((~keep).sum())
        notes.remove(isolated_note(extra))
        notes.append(f"{count(extra, 'node')} found only in the table of nodes counted as absent.")
        return _moved(member, member.nodes.take(keep), np.cumsum(keep) - 1)


def _moved(member: Member, nodes: Nodes, at: Ints) -> Member:
    """The member with other nodes, among which its row k is ``at[k]``."""
    edges = member.edges._replace(source=at[member.edges.source], target=at[member.edges.target])
    tables = tuple(table.listed(len(at)).moved(at) for table in member.tables)
    return member._replace(nodes=nodes, edges=edges, tables=tables, groups=None)


def _ties_of(parts: Parts) -> Ties:
    n = parts.space.n
    fixed = parts.fixed[0] * n + parts.fixed[1]
    present, unknown = (i * n + j for i, j in map(parts.observed.ordered, (1, UNKNOWN_EDGE)))
    keys = {
        PRESENT: np.setdiff1d(present, fixed),
        CERTAIN: np.intersect1d(present, fixed),
        IMPOSSIBLE: np.setdiff1d(fixed, present),
        UNKNOWN: unknown,
    }
    states = np.repeat(np.array(list(keys), dtype=np.int8), [len(own) for own in keys.values()])
    return Ties(*np.divmod(np.concatenate(list(keys.values())), n), states)


def _are_row_numbers(ids: pd.Index) -> bool:
    return ids.name is None and ids.equals(pd.RangeIndex(len(ids)))


def _columns_of(table: Any, nodes: Nodes) -> tuple[str, ...]:
    names = names_of(table) if isinstance(table, pd.DataFrame) else []
    return tuple(name for name in nodes.columns.arrays if name in names)
