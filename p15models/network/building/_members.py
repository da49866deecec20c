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
from p15models.network.building._build import Parts, check_plain_list
from p15models.network.building._edges import Joined, isolated_note, join_edges, nodes_for, with_own_columns
from p15models.network.building._enrol import Nodes, enrol
from p15models.network.building._ties import CERTAIN, IMPOSSIBLE, PRESENT, UNKNOWN, Ties
from p15models.network.nodes._ids import read_ids
from p15models.network.readers._link_column import Links
from p15models.network.readers._matrices import Labels
from p15models.network.readers._nodes import read_nodes
from p15models.network.readers._placement import place
from p15models.pairs._observed import UNKNOWN as UNKNOWN_EDGE
from p15models.pairs._space import PairSpace


class Member(NamedTuple):
    nodes: Nodes
    edges: Links | Ties
    tables: tuple[DyadTable, ...] = ()
    groups: Ints | None = None
    nodes_from_edges: bool = False
    only_positions: bool = False  # whether its nodes have no ids but their places in a matrix
    may_lack_isolates: bool = False  # whether it is a graph that may have been made from its edges alone
    offered: int = 0  # the number of rows in its table of nodes
    table_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class MemberReader:
    """With ``extras_are_absent``, a node that only the table has is not in the member, instead of isolated."""

    options: Options
    extras_are_absent: bool = False

    def read(self, source: Any, table: Any, notes: list[str]) -> Member:
        if isinstance(source, Parts):
            return self._from_built(source, table, notes)
        joined = join_edges(source, table, self.options, notes)
        nodes, links, form, order, _ = joined
        if form == "list":
            check_plain_list(links, PairSpace(nodes.roster.n), self.options, notes)
        member = Member(
            nodes,
            links,
            nodes_from_edges=not order.chosen,
            only_positions=_has_only_positions(joined),
            may_lack_isolates=form == "graph" and _has_no_isolates(joined),
            offered=nodes.roster.n,
            table_columns=tuple(nodes.columns.arrays) if form != "graph" else (),
        )
        return self._without_extras(member, order.of_edges, notes)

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
        member = Member(parts.nodes, _ties_of(parts), tables, parts.space.groups, parts.nodes_from_edges)
        if table is None:
            numbered = roster.ids.name is None and roster.ids.equals(pd.RangeIndex(roster.n))
            return member._replace(only_positions=numbered and not parts.nodes_from_edges)
        if roster.panel is not None:
            raise DataError("nodes= cannot be added to a Network with waves. Give each Network its own nodes.")
        labels = Labels(roster.n, read_ids(roster.labels))
        nodes = nodes_for(labels, table, self.options, "The Network")
        at = place(labels, nodes.roster, "The Network", "auto")
        assert at is not None
        if extra := nodes.roster.n - roster.n:
            notes.append(isolated_note(extra))
        member = _moved(member, with_own_columns(nodes, parts.nodes.columns, at), at)
        member = member._replace(nodes_from_edges=False, table_columns=tuple(nodes.columns.arrays))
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


def _has_only_positions(joined: Joined) -> bool:
    ids = joined.nodes.roster.ids
    return not joined.labelled and ids.name is None and ids.equals(pd.RangeIndex(len(ids)))


def _has_no_isolates(joined: Joined) -> bool:
    at = joined.order.of_edges
    size = joined.nodes.roster.n if at is None else np.count_nonzero(at >= 0)
    return len(np.union1d(joined.links.source, joined.links.target)) == size
