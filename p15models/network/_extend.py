"""Adding nodes, a wave and pair values to a network, for prediction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, concatenate, take_or_missing
from p15models.network._dyads import DyadTable
from p15models.network._groups import can_link, group_codes, linking_groups
from p15models.network._options import Options
from p15models.network._text import examples
from p15models.network.building._make_roster import Nodes, require_distinct
from p15models.network.building._observe import OrderedPairs, no_pairs
from p15models.network.nodes._ids import join_labels, read_ids
from p15models.network.nodes._roster import Panel, Roster, number_units
from p15models.network.nodes._waves import distinct_waves, find_waves, require_later, wave_codes
from p15models.network.objects._frames import as_frame, names_of
from p15models.network.objects._nodes import NodeTable, read_nodes
from p15models.network.objects._pairs import opened, wave_key
from p15models.pairs._observed import Observed
from p15models.pairs._space import PairSpace


def add_nodes(old: Nodes, table: Any, group_name: str | None) -> tuple[Nodes, Ints]:
    """The nodes with the table's rows added after them or replaced, and the rows that the table gave."""
    given = _read_new_nodes(old.roster, table)
    labels = _wave_labels(old.roster, given)
    require_distinct(given, old.roster.group_name, labels)
    unit_ids, units = _add_units(old.roster, given)
    if old.roster.panel is None or labels is None:
        roster = old.roster if len(unit_ids) == old.roster.n else Roster(unit_ids)
        at = units
        lines: Ints = np.arange(len(units))
    else:
        panel, at, lines = _add_rows(old.roster.panel, labels, unit_ids, units, given.wave)
        roster = Roster.of_panel(panel)
    carried = {*old.lasting, *([] if group_name is None else [group_name])}
    columns = _overlay(old, roster, given.columns.take(lines), at, carried)
    return Nodes(roster, columns, old.lasting), at


def _read_new_nodes(roster: Roster, table: Any) -> NodeTable:
    frame = as_frame(opened(table, "nodes", None), "nodes")
    name = roster.unit_ids.names[-1]
    node_id = name if name in names_of(frame) else None
    given = read_nodes(frame, Options(node_id=node_id, groups=roster.group_name, waves=wave_key(roster, frame)))
    row_numbers = frame.index.name is None and isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    without_ids = row_numbers and given.name is None and given.ids.labels().equals(frame.index)
    if without_ids and not roster.unit_ids.equals(pd.RangeIndex(roster.n_units)):
        raise DataError(
            "nodes has no ids, only row numbers, which could be mistaken for nodes of the network. Put the "
            f"ids in its index or in a column named {name or 'id'!r}."
        )
    if not roster.nested:
        return given._replace(in_groups=False)
    if (halves := given.ids.halves()) is not None:
        group = Columns({str(roster.group_name): halves[0].labels().to_numpy()})
        given = given._replace(ids=halves[1], columns=given.columns.joined(group))
    if roster.group_name not in given.columns.arrays:
        raise DataError(f"Ids restart in each {roster.group_name!r}, so nodes needs that column too.")
    return given._replace(in_groups=True)


def _wave_labels(roster: Roster, given: NodeTable) -> pd.Index | None:
    if roster.panel is None:
        return None
    labels = roster.panel.labels
    if given.wave is None:
        return labels
    named = distinct_waves(given.wave, "nodes")[1]
    new = named[find_waves(labels, named, "nodes") < 0]
    return require_later(labels, new) if len(new) else labels


def _add_units(roster: Roster, given: NodeTable) -> tuple[pd.Index, Ints]:
    """The units with any new ones after them, and the unit of each line."""
    group = read_ids(given.columns.arrays[roster.group_name]) if roster.group_name else None
    (units,) = roster.find([given.ids], "nodes", group)
    new = units < 0
    if not new.any():
        return roster.unit_ids, units.copy()
    old = roster.unit_ids
    ids = join_labels([old.get_level_values(-1), given.ids.take(new).labels()])
    groups = None if group is None else join_labels([old.get_level_values(0), group.take(new).labels()])
    numbers, unit_ids = number_units(ids, old.names[-1], groups, roster.group_name)
    units = units.copy()
    units[new] = numbers[len(old) :]
    return unit_ids, units


def _add_rows(
    old: Panel, labels: pd.Index, unit_ids: pd.Index, units: Ints, wave: pd.Series | None
) -> tuple[Panel, Ints, Ints]:
    """The panel with any new rows after the old, the rows that were given, and the line that gave each.

    A line without a wave stands for every wave that has its node, or for all waves if the node is new.
    """
    steps = np.append(old.steps, old.steps[-1] + 1)[: len(labels)]
    panel = Panel(labels, steps, unit_ids, old.waves, old.units)
    if wave is None:
        waves, lines = np.divmod(np.arange(len(labels) * len(units)), len(units))
        wanted = (panel.rows(waves, units[lines]) >= 0) | (units[lines] >= len(old.unit_ids))
        waves = waves[wanted]
        lines = lines[wanted]
    else:
        waves = wave_codes(labels, wave, "nodes")
        lines = np.arange(len(units))
    at = panel.rows(waves, units[lines])
    new = at < 0
    at[new] = len(old.waves) + np.arange(new.sum())
    panel = replace(panel, waves=np.append(old.waves, waves[new]), units=np.append(old.units, units[lines][new]))
    return panel, at, lines


def _overlay(old: Nodes, roster: Roster, given: Columns, at: Ints, carried: set[str]) -> Columns:
    """The old columns with the given values at the rows ``at``. A node keeps the ``carried`` ones in a new wave."""
    n = old.roster.n
    kept = np.concatenate([np.arange(n), np.full(roster.n - n, -1)])
    latest = kept
    if roster.panel is not None:
        by_wave = np.argsort(roster.panel.waves[:n], kind="stable")
        last_row = np.full(roster.n_units, -1)
        last_row[roster.panel.units[by_wave]] = by_wave
        latest = np.where(kept < 0, last_row[roster.panel.units], kept)
    arrays = {}
    for name in old.columns.arrays | given.arrays:
        sources = [side.arrays[name] for side in (old.columns, given) if name in side.arrays]
        rows = np.full(roster.n, -1)
        if name in old.columns.arrays:
            rows[:] = latest if name in carried else kept
        if name in given.arrays:
            rows[at] = np.arange(len(at)) + (n if name in old.columns.arrays else 0)
        arrays[name] = take_or_missing(concatenate(sources), rows)
    return Columns(arrays, old.columns.repeated + given.repeated)


def add_groups(old: PairSpace, nodes: Nodes, name: str | None) -> tuple[Ints | None, Ints | None]:
    """The groups that can link, and the user's groups if there are waves. The old ones keep their numbers."""
    clusters = None
    if name is not None and old.cluster_of is not None:
        clusters = _continue_codes(old.cluster_of, group_codes(nodes.columns, name, nodes.roster.ids))
        if clusters is None:
            raise DataError(
                f"nodes changes {name!r} for nodes of the network, whose groups are fixed. Keep their groups, or "
                f"give the rows new ids. The network's ids are {examples(nodes.roster.ids[: old.n], 3)}"
            )
    panel = nodes.roster.panel
    if panel is None or old.groups is None:
        return clusters, None
    return _continue_codes(old.groups, linking_groups(clusters, panel)), clusters


def _continue_codes(old: Ints, codes: Any) -> Ints | None:
    """``codes`` renumbered to begin with ``old``, or None if they group those rows differently."""
    before = codes[: len(old)]
    renumber = np.full(codes.max() + 1, -1)
    renumber[before] = old
    if (renumber[before] != old).any() or np.count_nonzero(renumber >= 0) != old.max() + 1:
        return None
    new = renumber < 0
    renumber[new] = old.max() + 1 + np.arange(new.sum())
    return renumber[codes]


def carry_fixed(
    fixed: OrderedPairs, observed: Observed, old: Panel, panel: Panel, groups: Ints | None
) -> tuple[OrderedPairs, OrderedPairs]:
    """The fixed pairs of a new wave, and those of them that are present.

    They are the pairs that were fixed at one value in every wave that had both of their nodes.
    """
    i, j = fixed
    if not len(i) or len(panel.labels) == len(old.labels):
        return no_pairs(), no_pairs()
    n_units = len(old.unit_ids)
    values = observed.edges_at(i, j)[0]
    keys, times = np.unique((old.units[i] * n_units + old.units[j]) * 2 + values, return_counts=True)
    senders, receivers = np.divmod(keys // 2, n_units)
    waves_together = np.bincount(old.spread(senders, receivers)[1], minlength=len(keys))
    i = panel.rows(len(old.labels), senders)
    j = panel.rows(len(old.labels), receivers)
    held = (times == waves_together) & (i >= 0) & (j >= 0) & can_link(i, j, groups)
    present = held & (keys % 2 == 1)
    return (i[held], j[held]), (i[present], j[present])


def add_dyads(
    old: Sequence[DyadTable], new: Sequence[DyadTable], n: int, is_symmetric: Callable[[str], bool]
) -> tuple[DyadTable, ...]:
    """The old tables, and then the new rows. In a symmetric column, a new row stands for its reverse too."""
    tables = list(old)
    known = {name for table in old for name in table.columns.arrays}
    for table in new:
        if table.i is None or table.fill:
            tables.append(table)
            continue
        for name in table.columns.arrays:
            column = table.only(name)
            if name in known:
                both_ways = column.mirrored(n)
                one_way = len(both_ways.ends()[0]) > len(column.ends()[0])
                column = both_ways if one_way and is_symmetric(name) else replace(column, symmetric=False)
            tables.append(column)
    return tuple(tables)
