"""From the rows of a table of nodes to a roster, in which each node occurs once in each wave."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._groups import group_codes
from p15models.network._text import count, examples, warn
from p15models.network.nodes._ids import distinct_ids, read_ids, rounding_error
from p15models.network.nodes._locate import Keys
from p15models.network.nodes._lookup import Lookup
from p15models.network.nodes._roster import Panel, Roster, number_units
from p15models.network.nodes._waves import wave_codes
from p15models.network.objects._frames import find_name, is_time_name, telling_apart
from p15models.network.objects._nodes import NodeTable

_NO_TABLE = "They were taken from the edges. Pass nodes= with a row for every node, isolates included."


class Nodes(NamedTuple):
    """The rows of a network, with their covariates."""

    roster: Roster
    columns: Columns
    lasting: tuple[str, ...] = ()  # the columns that were given once for all waves
    given_order: Ints | None = None  # each row's place in the user's table, if sorting by wave moved any

    def take(self, keep: Bools) -> Nodes:
        """Some rows of a network without waves."""
        return Nodes(Roster(self.roster.ids[keep]), self.columns.take(keep))


def enrol(
    table: NodeTable, groups: Hashable = None, wave_labels: pd.Index | None = None, may_restart: bool = True
) -> Nodes:
    """Check that ids are distinct. They ``may_restart`` in each group if the edges say which group is meant."""
    ids = table.ids
    if ids.blank is not None:
        raise DataError(
            f"{table.what} has no id at positions {examples(np.flatnonzero(ids.blank))}. Give each node one."
        )
    names = list(table.columns.arrays)
    group_name = None if (k := find_name(names, groups)) is None else names[k]
    waves = None if table.wave is None or wave_labels is None else wave_codes(wave_labels, table.wave, table.what)
    if waves is None and not table.in_groups:
        lookup = Lookup(ids, table.hint)
        if lookup.repeated() is None:
            return _in_every_wave(ids.labels(table.name), lookup, table.columns, wave_labels)

    units, unit_ids = number_units(ids, table.name, None, None)
    repeated = _repeated(units, waves)
    if group_name is not None and (table.in_groups or (repeated.any() and may_restart and ids.rounded is None)):
        group_codes(table.columns, group_name, ids.labels())  # refuses a node without a group
        units, unit_ids = number_units(ids, table.name, read_ids(table.columns.arrays[group_name]), group_name)
        repeated = _repeated(units, waves)
        if not table.in_groups and not repeated.any():
            _warn_if_groups_are_waves(group_name, wave_labels)
    if repeated.any():
        raise _duplicates(table, unit_ids[pd.unique(units[repeated])], units, waves, group_name)
    if waves is None or wave_labels is None:
        return _in_every_wave(unit_ids, None, table.columns, wave_labels)
    return _by_wave(table, unit_ids, units, waves, wave_labels)


def require_distinct(table: NodeTable, group_name: str | None, wave_labels: pd.Index | None) -> None:
    """Refuse a node that has two rows in one wave. With ``group_name``, ids restart in each group."""
    group = None if group_name is None else read_ids(table.columns.arrays[group_name])
    units, unit_ids = number_units(table.ids, table.name, group, group_name)
    waves = None if table.wave is None or wave_labels is None else wave_codes(wave_labels, table.wave, table.what)
    if (repeated := _repeated(units, waves)).any():
        raise _duplicates(table, unit_ids[pd.unique(units[repeated])], units, waves, group_name)


def _repeated(units: Ints, waves: Ints | None) -> Bools:
    return pd.Index(_row_keys(units, waves)).duplicated()


def _row_keys(units: Ints, waves: Ints | None) -> Ints:
    return units if waves is None else waves * (units.max(initial=0) + 1) + units


def _in_every_wave(unit_ids: pd.Index, lookup: Lookup | None, columns: Columns, labels: pd.Index | None) -> Nodes:
    if labels is None:
        return Nodes(Roster(unit_ids, lookup=lookup), columns)
    steps = np.arange(len(labels))
    units = np.tile(np.arange(len(unit_ids)), len(labels))
    panel = Panel(labels, steps, unit_ids, np.repeat(steps, len(unit_ids)), units)
    return Nodes(Roster.of_panel(panel, lookup), columns.take(units), tuple(columns.arrays))


def _by_wave(table: NodeTable, unit_ids: pd.Index, units: Ints, waves: Ints, labels: pd.Index) -> Nodes:
    """Sort the rows by wave, and within each wave by unit."""
    if len(labels) > 1 and len(unit_ids) == len(units):
        warn(
            f"No id occurs in more than one wave of {labels.name!r}, so no node can be followed over time. Give each "
            "node the same id in every wave, naming their column with node_id=, or use groups= if these are "
            "separate networks."
        )
    keys = _row_keys(units, waves)
    order = None if (np.diff(keys) > 0).all() else np.argsort(keys)
    rows = slice(None) if order is None else order
    panel = Panel(labels, np.arange(len(labels)), unit_ids, waves[rows], units[rows])
    lookup = None if isinstance(unit_ids, pd.MultiIndex) else Lookup(read_ids(unit_ids), table.hint)
    columns = table.columns if order is None else table.columns.take(order)
    return Nodes(Roster.of_panel(panel, lookup), columns, given_order=order)


def _warn_if_groups_are_waves(group_name: str, wave_labels: pd.Index | None) -> None:
    if wave_labels is None and is_time_name(group_name):
        warn(
            f"groups={group_name!r} takes an id that recurs in another {group_name} for another node. If it is the "
            f"same node, pass waves={group_name!r} instead. If not, give the column another name, such as 'group'."
        )


def _duplicates(
    table: NodeTable, repeated: pd.Index, units: Ints, waves: Ints | None, group_name: str | None
) -> DataError:
    if table.ids.rounded is not None:
        return rounding_error(table.ids, table.what)
    where = f" in {table.name!r}" if table.name else ""
    within = "" if waves is None else " within a wave"
    return DataError(
        f"{table.what} has {count(len(repeated), 'duplicate id')}{where}{within}: {examples(repeated)} (spaces around "
        f"an id do not count). {_way_out_of_duplicates(table, _row_keys(units, waves), group_name)}"
    )


def _way_out_of_duplicates(table: NodeTable, keys: Ints, group_name: str | None) -> str:
    if group_name is not None:
        groups = pd.factorize(table.columns.arrays[group_name])[0]
        if pd.MultiIndex.from_arrays([keys, groups]).is_unique:
            return (
                f"The ids repeat across the groups of {group_name!r}. They may restart in each group if edges has the "
                f"column {group_name!r} too, so add it there."
            )
    if table.shifted:
        return table.shifted
    others = {name: values for name, values in table.columns.arrays.items() if name != group_name}
    if name := telling_apart(keys, others):
        return (
            f"Its column {name!r} tells those rows apart. Pass waves={name!r} if the same nodes recur in it, or "
            f"groups={name!r} if ids restart in each of its groups, and give edges that column too. Otherwise keep one "
            "row for each node, or name the column of ids with node_id=."
        )
    return (
        "Keep one row for each node, or name the column of ids with node_id=. Ids that restart in each group need "
        "groups=, and that column in edges too."
    )


def nodes_of_edges(keys: Keys, what: str, by_wave: bool = False) -> NodeTable:
    """The nodes that a list of pairs names, with their groups. They are in every wave, unless ``by_wave``."""
    ids = distinct_ids(keys.ends, what)
    table = NodeTable(ids, hint=_NO_TABLE, what=what)
    by_wave = by_wave and keys.wave is not None
    if keys.group is None and not by_wave:
        return table
    ends = Lookup(ids).locate(keys.ends, what)
    seen = pd.DataFrame({"id": np.concatenate(ends)})
    if keys.wave is not None:
        seen["wave"] = np.tile(pd.factorize(keys.wave)[0], 2)
    if (groups := keys.group_ids(what)) is not None:
        seen["group"] = np.tile(groups.numbered()[0], 2)
    if "wave" in seen and not by_wave:
        seen = _in_all_waves(seen.drop_duplicates(), ids.labels(), keys, what)
    seen = seen.drop_duplicates().sort_values([name for name in ("wave", "group", "id") if name in seen])
    lines = seen.index.to_numpy() % max(len(ends[0]), 1)
    table = table._replace(ids=ids.take(seen["id"].to_numpy()))
    if keys.group is not None:
        table = table._replace(columns=Columns.copy_of(keys.group.to_frame(), lines))
    return table._replace(wave=keys.wave.iloc[lines]) if keys.wave is not None and by_wave else table


def _in_all_waves(seen: pd.DataFrame, labels: pd.Index, keys: Keys, what: str) -> pd.DataFrame:
    """Forget the waves. An id that only ever meets one group at a time may be a node that moved."""
    distinct = seen.drop(columns="wave").drop_duplicates()
    movers = distinct["id"][distinct["id"].duplicated()]
    if keys.group is not None and len(movers) and not seen.duplicated(["wave", "id"]).any():
        raise DataError(
            f"{what} has the ids {examples(labels[movers.unique()])} in different groups in different waves. Pass "
            f"nodes= with a row for each node in each wave, and its {keys.group.name!r} then."
        )
    return distinct
