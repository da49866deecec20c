"""Pair inputs that have a value of their own for each pair: dyad columns and the edges of earlier waves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._typing import Floats, Ints
from p15models.formula._pair_functions import Bound, is_binary
from p15models.formula._rows import Rows
from p15models.formula.expressions._leaves import Column, OwnEdge
from p15models.network import NetworkData
from p15models.pairs._inputs import DenseTable, SparseTable
from p15models.pairs._observed import UNKNOWN

_FLAGS = pd.CategoricalDtype([False, True])


def dyad_table(leaf: Column, rows: Rows) -> Bound:
    """A column of dyads, in this wave or an earlier one."""
    if not leaf.lag:
        return _as_given(leaf, rows.data)
    before = rows.earlier(leaf.lag, leaf.name)
    mask = rows.mask(before)
    bound = _as_given(leaf, rows.history.take(mask))
    table = bound.source
    assert isinstance(table, SparseTable)  # waves are groups, and groups have no dense tables
    now = np.argsort(before)  # each earlier row's position among the modelled ones
    moved = listed_table(rows.data, now[table.i], now[table.j], table.listed, table.fill)
    if moved.fill is None and len(moved.listed) < 2 * rows.data.n_pairs:  # some pairs were in different groups then
        moved = SparseTable(moved.n, moved.i, moved.j, moved.listed, np.nan)
    return bound._replace(source=moved)


def earlier_edges(leaf: OwnEdge, rows: Rows) -> Bound:
    """The network's own edges in an earlier wave: 1, 0, or NaN where they are unknown."""
    now = np.full(rows.history.n, -1)
    now[rows.earlier(leaf.lag, leaf.name)] = np.arange(rows.n)
    source, target, values = edge_values(rows.history)
    stays = (now[source] >= 0) & (now[target] >= 0)
    table = listed_table(rows.data, now[source[stays]], now[target[stays]], values[stays], 0.0)
    return Bound(table, _FLAGS if leaf.labels else None, binary=True)


def edge_values(data: NetworkData) -> tuple[Ints, Ints, Floats]:
    """The sources, targets and values of the edges that are not known to be absent."""
    present = data.observed.ordered(1)
    unknown = data.observed.ordered(UNKNOWN)
    values = np.repeat([1.0, np.nan], [len(present[0]), len(unknown[0])])
    return np.concatenate([present[0], unknown[0]]), np.concatenate([present[1], unknown[1]]), values


def listed_table(data: NetworkData, i: Ints, j: Ints, values: Floats, fill: float | None) -> SparseTable:
    """A table of distinct ordered pairs in any order, less those that cannot link."""
    keep = np.flatnonzero(i != j if data.groups is None else (i != j) & (data.groups[i] == data.groups[j]))
    return SparseTable(data.n, i[keep], j[keep], values[keep], fill)


def reversed_table(bound: Bound, data: NetworkData) -> Bound:
    table = bound.source
    if isinstance(table, DenseTable):
        return bound._replace(source=DenseTable(np.ascontiguousarray(table.matrix.T)))
    assert isinstance(table, SparseTable)
    return bound._replace(source=listed_table(data, table.j, table.i, table.listed, table.fill))


def _as_given(leaf: Column, data: NetworkData) -> Bound:
    column = data.dyad_column(leaf.column, labels=leaf.labels)
    categories = None if column.categories is None else pd.CategoricalDtype(column.categories)
    if column.boolean and leaf.labels:
        categories = _FLAGS
    stored = [table.columns.arrays[leaf.column] for table in data.dyad_tables if leaf.column in table.columns.arrays]
    integers = all(values.dtype.kind in "iu" for values in stored) and not (column.fill or 0.0) % 1 > 0
    if column.matrix is not None:
        between = column.matrix.ravel()[1:].reshape(data.n - 1, data.n + 1)[:, :-1]  # all but the diagonal
        binary = all(is_binary(part[np.isfinite(part)]) for part in (between[0], between))
        return Bound(DenseTable(column.matrix), categories, binary, integers)
    values = np.append(column.values, column.fill or 0.0)
    table = SparseTable(data.n, column.i, column.j, column.values, column.fill)
    return Bound(table, categories, is_binary(values[np.isfinite(values)]), integers)
