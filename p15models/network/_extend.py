"""Adding nodes and pair values to a network, for prediction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, concatenate, take_or_missing
from p15models.network._dyads import DyadTable, coverage
from p15models.network._groups import group_codes
from p15models.network._options import Options
from p15models.network._text import examples
from p15models.network.readers._dyad_input import read_dyads
from p15models.network.readers._frames import as_frame, names_of
from p15models.network.readers._ids import read_ids
from p15models.network.readers._nodes import Nodes, from_ids, read_nodes


def add_nodes(old: Nodes, table: Any) -> tuple[Nodes, Ints]:
    """The nodes with the table's rows added or replaced, and the position of each row."""
    frame = as_frame(table, "nodes")
    name = old.ids.name
    given = read_nodes(frame, name if name in names_of(frame) else None)
    unlabelled = given.ids.name is None and isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if unlabelled and given.ids.equals(frame.index) and not old.ids.equals(pd.RangeIndex(len(old.ids))):
        raise DataError(
            "nodes has no ids, only row numbers, which could be mistaken for nodes of the network. Put the "
            f"ids in its index or in a column named {name or 'id'!r}."
        )
    (at,) = old.lookup.find([read_ids(given.ids)], "nodes")
    new, n = at < 0, len(old.ids)
    at = np.where(new, n + np.cumsum(new) - 1, at)
    nodes = old
    if new.any():
        parts = [old.ids, given.ids[new]]
        if parts[0].dtype != parts[1].dtype:
            parts = [part.astype(object) for part in parts]
        nodes = from_ids(read_ids(parts[0].append(parts[1])), "nodes", name)
    kept = np.concatenate([np.arange(n), np.full(int(new.sum()), -1)])
    arrays = {}
    for column in old.columns.arrays | given.columns.arrays:
        sources = [side.arrays[column] for side in (old.columns, given.columns) if column in side.arrays]
        rows = kept.copy() if column in old.columns.arrays else np.full(len(kept), -1)
        if column in given.columns.arrays:
            rows[at] = np.arange(len(at)) + (n if column in old.columns.arrays else 0)
        arrays[column] = take_or_missing(concatenate(sources), rows)
    return nodes._replace(columns=Columns(arrays, old.columns.repeated + given.columns.repeated)), at


def add_groups(old: Ints, nodes: Nodes, name: str) -> Ints:
    """Group codes in which the old groups keep their numbers."""
    codes = group_codes(nodes.columns, name, nodes.ids)
    before = codes[: len(old)]
    renumber = np.full(codes.max() + 1, -1)
    renumber[before] = old
    if (renumber[before] != old).any() or np.count_nonzero(renumber >= 0) != old.max() + 1:
        raise DataError(
            f"nodes changes {name!r} for nodes of the network, whose groups are fixed. Keep their groups, or "
            f"give the rows new ids. The network's ids are {examples(nodes.ids[: len(old)], 3)}"
        )
    new = renumber < 0
    renumber[new] = old.max() + 1 + np.arange(new.sum())
    return renumber[codes]


def add_dyads(
    old: Sequence[DyadTable], old_n: int, dyads: Any, nodes: Nodes, groups: Ints | None, options: Options
) -> tuple[DyadTable, ...]:
    """The old tables, followed by the new rows, each read in the way that its column was."""
    n = len(nodes.ids)
    tables = [table if n == old_n else table.listed(old_n) for table in old]
    reading = {name: table.symmetric for table in reversed(old) for name in table.columns.arrays}
    for table in read_dyads(dyads, nodes.lookup, groups, options):
        one_way = table.i is not None and table.j is not None and np.subtract(*coverage(table.i, table.j, n))
        if not one_way or table.fill:
            tables.append(table)
            continue
        for name, values in table.columns.arrays.items():
            columns = Columns({name: values}, table.columns.repeated)
            tables.append(replace(table, columns=columns, symmetric=reading.get(name, table.symmetric)))
    return tuple(tables)
