"""From the ``dyads`` argument to tables of positions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._dyads import DyadTable, infer_symmetry
from p15models.network._groups import ordered_pairs
from p15models.network._options import Options
from p15models.network._text import tidy
from p15models.network.readers._frames import column_at, read_pairs
from p15models.network.readers._ids import Lookup
from p15models.network.readers._matrices import as_matrix, place


def read_dyads(
    dyads: Any, lookup: Lookup, groups: Ints | None, options: Options, ordered: bool = True
) -> list[DyadTable]:
    """Read a frame or a dict of matrices. ``ordered`` says whether the user chose the order of the nodes."""
    if dyads is None:
        return []
    if isinstance(dyads, Mapping) and not (dyads and all(map(_is_column, dyads.values()))):
        return [
            _from_matrix(tidy(str(name)), matrix, lookup, groups, options, ordered) for name, matrix in dyads.items()
        ]
    if sparse.issparse(dyads) or (isinstance(dyads, np.ndarray) and not dyads.dtype.names):
        raise DataError("A matrix in dyads needs a name. Pass a dict, such as dyads={'distance': matrix}.")
    pairs = read_pairs(dyads, "dyads", options.source, options.target, strict=False)
    i, j = lookup.locate(pairs[:2], "dyads")
    return [from_rows(i, j, pairs.rest, len(lookup.keys), groups, options.dyads_symmetric)]


def _is_column(values: Any) -> bool:
    if isinstance(values, list):
        return not values or np.ndim(values[0]) == 0
    return getattr(values, "ndim", None) == 1 and not isinstance(getattr(values, "index", None), pd.MultiIndex)


def from_rows(i: Ints, j: Ints, frame: pd.DataFrame, n: int, groups: Ints | None, symmetric: bool | None) -> DyadTable:
    possible = i != j if groups is None else (i != j) & (groups[i] == groups[j])
    if possible.all():
        i, j, columns = i.copy(), j.copy(), Columns.copy_of(frame)
    else:
        i, j, columns = i[possible], j[possible], Columns.copy_of(frame, possible)
    return DyadTable(i, j, columns, infer_symmetry(i, j, n, groups) if symmetric is None else bool(symmetric), {})


def _from_matrix(
    name: str, given: Any, lookup: Lookup, groups: Ints | None, options: Options, ordered: bool
) -> DyadTable:
    what, n = f"dyads[{name!r}]", len(lookup.keys)
    matrix = as_matrix(np.array(given) if isinstance(given, list) else given, what)
    if matrix is None:
        raise DataError(
            f"{what} must be a square array, a SciPy sparse matrix, or a frame with the same ids on its rows "
            f"and columns, not a {type(given).__name__} of shape {getattr(given, 'shape', 'unknown')}."
        )
    if matrix.ids is None and not matrix.numbered and not ordered:
        raise DataError(
            f"{what} has no labels and there is no table of nodes, so the order of its rows is unknown. "
            "Pass nodes= in the order of the matrix, or label it with the ids."
        )
    values, size = matrix.values, matrix.values.shape[0]
    at = place(size, matrix.ids, matrix.numbered, lookup, what)
    node = np.arange(n) if at is None else at
    if sparse.issparse(values):
        cells = values.tocsr(copy=True).tocoo()
        stored = cells.data != 0
        i, j, frame = (
            node[cells.row[stored]],
            node[cells.col[stored]],
            pd.DataFrame({name: cells.data[stored]}),
        )
        return replace(from_rows(i, j, frame, n, groups, bool(options.dyads_symmetric)), fill={name: 0})
    if size == n and groups is None and values.dtype.kind in "biuf":
        order = np.argsort(node)
        values = np.array(values, order="C") if at is None else values[np.ix_(order, order)]
        return DyadTable(None, None, Columns({name: values.ravel()}), False, {})
    rows, columns = ordered_pairs(size, None if groups is None else groups[node], what, "Use a sparse matrix.")
    cells = values[rows, columns]
    cells = cells.astype(object) if cells.dtype.kind in "US" else cells
    return DyadTable(node[rows], node[columns], Columns({name: cells}), False, {})


def with_fill(tables: Sequence[DyadTable], fill: Any) -> tuple[DyadTable, ...]:
    """Attach ``dyad_fill``, which is a dict by column or one value for every column."""
    if fill is None:
        return tuple(tables)
    if not tables:
        raise DataError("dyad_fill= was given without dyads=. Pass the table, or leave out dyad_fill=.")
    names = [name for table in tables for name in table.columns.arrays]
    given = fill.items() if isinstance(fill, Mapping | pd.Series) else [(name, fill) for name in names]
    values = {}
    for name, value in given:
        value = value.item() if isinstance(value, np.generic) else np.nan if value is None or value is pd.NA else value
        if not isinstance(value, numbers.Real | str):
            raise DataError(f"dyad_fill= for {name!r} must be a number or a label, not a {type(value).__name__}.")
        values[names[column_at(names, name, "dyad_fill", "dyads")]] = value
    return tuple(
        replace(table, fill=table.fill | {name: values[name] for name in table.columns.arrays if name in values})
        for table in tables
    )
