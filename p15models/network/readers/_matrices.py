"""Square matrices, dense or sparse, with or without labels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import examples
from p15models.network.readers._frames import (
    as_frame,
    blank_cells,
    has_pair_names,
    is_blank,
    is_frame,
    is_unnamed,
    names_of,
)
from p15models.network.readers._ids import Ids, Lookup, read_ids


class Matrix(NamedTuple):
    """Values whose rows and columns are in the same order."""

    values: Any  # (n, n) array or SciPy COO array, which may be the caller's memory
    ids: Ids | None = None
    numbered: bool = False  # labelled 0 to n - 1 by a library, perhaps not by the user


def as_matrix(table: Any, what: str) -> Matrix | None:
    """Read a matrix, or give None for something that may be a list of pairs."""
    if sparse.issparse(table):
        _check_square(table.shape, what)
        return Matrix(sparse.coo_array(table))
    if is_frame(table):
        return _from_frame(as_frame(table, what), what)
    if isinstance(table, list) and table and all(isinstance(row, list) and len(row) == len(table) for row in table):
        if len(table) == 2:
            return None
        table = np.array(table)
    if not isinstance(table, np.ndarray) or table.dtype.names or not table.size:
        return None
    if table.ndim == 2 and table.shape[1] == 2 and (len(table) != 2 or table.dtype.kind in "OU"):
        return None
    _check_square(table.shape, what)
    if np.ma.isMaskedArray(table):
        table = np.ma.filled(table.astype(float), np.nan)
    return Matrix(np.asarray(table))


def _check_square(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DataError(
            f"{what} has the shape {shape}, but a matrix needs a row and a column for each node. "
            "For a list of pairs, pass a data frame with the columns 'source' and 'target'."
        )


def _from_frame(frame: pd.DataFrame, what: str) -> Matrix | None:
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1 or frame.shape[1] < 2:
        return None
    if len(frame) > 2 * frame.shape[1] + 10:
        return None
    frame = _without_blanks(frame)
    n, width = frame.shape
    if n < 2 or width not in (n, n + 1):
        return None
    numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(n))
    if width == n and numbered and frame.columns.equals(pd.RangeIndex(n)):
        values = _values(frame)
        return None if n == 2 and values.dtype == object else Matrix(values, numbered=True)
    labels, body = (frame.index, frame) if width == n else (frame.iloc[:, 0], frame.iloc[:, 1:])
    rows, columns = read_ids(labels), read_ids(body.columns)
    if rows.blank is not None or columns.blank is not None:
        return None
    lookup = Lookup(rows)
    listing = has_pair_names(names_of(frame))
    if (again := lookup.repeated()) is not None:
        if width == n > 2 and not listing:
            raise DataError(f"{what} has several rows labelled {examples(labels[again])}. Keep one.")
        return None
    (order,) = lookup.find([columns], what)
    if np.array_equal(np.sort(order), np.arange(n)):
        return Matrix(_values(body)[:, np.argsort(order)], rows)
    if listing:
        return None
    if width == n > 2 and numbered and all(dtype.kind in "biuf" for dtype in frame.dtypes):
        # A file with a header and no id column: the rows can only follow the columns.
        return Matrix(_values(body), columns)
    if 2 * np.count_nonzero(order >= 0) >= n > 2:
        lacking = np.setdiff1d(np.arange(n), order)
        raise DataError(
            f"{what} looks like a matrix, but its rows and columns have different labels: "
            f"{examples(rows.labels()[lacking])} only in the rows, and "
            f"{examples(body.columns[order < 0]) or 'none'} only in the columns. Give both the same ids."
        )
    return None


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows and columns that have no label. A labelled one is a node with unknown values."""
    keep = [not (is_unnamed(name) and is_blank(frame.iloc[:, k])) for k, name in enumerate(names_of(frame))]
    frame = frame if all(keep) else frame.loc[:, keep]
    if frame.shape[1] < 2:
        return frame
    numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if numbered and len(frame) == frame.shape[1] and not is_unnamed(names_of(frame)[0]):
        first = frame.iloc[:, 0].dropna()
        if first.dtype.kind in "biuf" and first.isin([0, 1]).all():
            return frame
    blank = blank_cells(frame.iloc[:, 0]) & (numbered or blank_cells(frame.index))
    for k in np.flatnonzero(blank):
        blank[k] = is_blank(frame.iloc[k])
    if not blank.any():
        return frame
    return frame[~blank].reset_index(drop=True) if numbered else frame[~blank]


def _values(frame: pd.DataFrame) -> Any:
    kinds = {dtype.kind for dtype in frame.dtypes}
    if kinds == {"b"} and not frame.isna().to_numpy().any():
        return frame.to_numpy(dtype=bool)
    if kinds <= set("biuf"):
        if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes):
            return frame.to_numpy(dtype=float)
        return frame.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    return frame.to_numpy(dtype=object)


def place(n: int, ids: Ids | None, numbered: bool, lookup: Lookup, what: str) -> Ints | None:
    """The node at each of the n rows of a matrix, or None if the rows follow the nodes."""
    if ids is not None:
        (at,) = lookup.locate([ids], what)
        if len(np.unique(at)) < n:
            raise DataError(f"{what} has the ids {examples(ids.labels()[pd.Index(at).duplicated()])} twice.")
        return at
    if numbered:
        (at,) = lookup.find([Ids(np.arange(n))], what)
        if at.min(initial=0) >= 0 and n == len(lookup.keys):
            return at
    if n != len(lookup.keys):
        raise DataError(
            f"{what} is for {n:,} nodes, but nodes has {len(lookup.keys):,} rows. Without labels it follows "
            "the order of nodes, so give it a row and a column for each node, or label it with the ids."
        )
    return None
