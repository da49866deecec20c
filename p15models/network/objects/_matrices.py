"""Square matrices, dense or sparse, with or without labels."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import examples
from p15models.network.nodes._ids import Ids, read_ids
from p15models.network.nodes._lookup import Lookup
from p15models.network.objects._frames import (
    as_frame,
    blank_cells,
    has_pair_names,
    is_blank,
    is_frame,
    is_unnamed,
    names_of,
)
from p15models.network.objects._pairs import SEVERAL_NETWORKS, TWO_MODE, usual_pair

_NUMBERED_COLUMN = re.compile(r"(?i:v|x|id|var|col|column|node)[._ ]?(\d+)")
_BLANK_LINES = 10  # a file may end in a few, beyond one after each row


class Labels(NamedTuple):
    """What a matrix or a graph says of who its rows are."""

    size: int
    ids: Ids | None = None
    first_number: int | None = None  # if a program numbered the rows, as 0, 1, 2 or as V1, V2, V3


class Matrix(NamedTuple):
    """Values whose rows and columns are in the same order."""

    values: Any  # (n, n) array or SciPy COO array, which may be the caller's memory
    ids: Ids | None = None
    first_number: int | None = None

    @property
    def labels(self) -> Labels:
        return Labels(self.values.shape[0], self.ids, self.first_number)


def as_matrix(table: Any, what: str) -> Matrix | None:
    """Read a matrix, or give None for something that may be a list of pairs."""
    if sparse.issparse(table):
        _check_square(table.shape, what)
        return Matrix(sparse.coo_array(table))
    if is_frame(table):
        return _from_frame(as_frame(table, what), what)
    if is_xarray(table):
        return _from_xarray(table, what)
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


def is_xarray(table: Any) -> bool:
    return type(table).__module__.startswith("xarray") and hasattr(table, "dims") and hasattr(table, "shape")


def _check_square(shape: tuple[int, ...], what: str) -> None:
    if len(shape) == 2 and shape[0] == shape[1]:
        return
    way_out = "For a list of pairs, pass a data frame with the columns 'source' and 'target'."
    if what == "edges" and len(shape) == 2:
        way_out += f" {TWO_MODE}"
    elif what == "edges" and len(shape) == 3:
        way_out = SEVERAL_NETWORKS
    raise DataError(f"{what} has the shape {shape}, but a matrix needs a row and a column for each node. {way_out}")


def _from_xarray(array: Any, what: str) -> Matrix:
    _check_square(array.shape, what)
    if usual_pair([str(name) for name in array.dims], what) == (1, 0):
        array = array.transpose()
    labels = [array.indexes[name] for name in array.dims if name in array.indexes]
    if len(labels) < 2:
        return Matrix(np.asarray(array), read_ids(labels[0]) if labels else None)
    rows = read_ids(labels[0])
    if Lookup(rows).repeated() is not None:
        raise DataError(f"{what} has several rows labelled {examples(labels[0][labels[0].duplicated()])}. Keep one.")
    (order,) = Lookup(rows).find([read_ids(labels[1])], what)
    if not np.array_equal(np.sort(order), np.arange(len(rows))):
        raise _different_labels(rows, labels[1], order, what)
    return Matrix(np.asarray(array)[:, np.argsort(order)], rows)


def _from_frame(frame: pd.DataFrame, what: str) -> Matrix | None:
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1 or frame.shape[1] < 2:
        return None
    if len(frame) > 2 * frame.shape[1] + _BLANK_LINES:
        return None
    frame = _without_blanks(frame)
    n, width = frame.shape
    if n < 2 or width not in (n, n + 1):
        return None
    numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(n))
    if width == n and numbered and frame.columns.equals(pd.RangeIndex(n)):
        values = _values(frame)
        return None if n == 2 and values.dtype == object else Matrix(values, first_number=0)
    if width == n:
        return _from_labelled(frame.index, frame, numbered, what)
    return _from_labelled(frame.iloc[:, 0], frame.iloc[:, 1:], False, what)


def _from_labelled(labels: pd.Index | pd.Series, body: pd.DataFrame, numbered: bool, what: str) -> Matrix | None:
    """Match a square body's columns to the labels of its rows, which are only row numbers if ``numbered``."""
    n = len(body)
    rows = read_ids(labels)
    columns = read_ids(body.columns)
    if rows.blank is not None or columns.blank is not None:
        return None
    lookup = Lookup(rows)
    in_index = isinstance(labels, pd.Index)
    listing = has_pair_names(names_of(body) if in_index else [str(labels.name), *names_of(body)])
    if (again := lookup.repeated()) is not None:
        if in_index and n > 2 and not listing:
            raise DataError(f"{what} has several rows labelled {examples(labels[again])}. Keep one.")
        return None
    (order,) = lookup.find([columns], what)
    if np.array_equal(np.sort(order), np.arange(n)):
        return Matrix(_values(body)[:, np.argsort(order)], rows)
    numeric = n > 2 and all(dtype.kind in "biuf" for dtype in body.dtypes)
    if numeric and (matrix := _from_numbered_columns(body, None if numbered else rows, columns, listing)) is not None:
        return matrix
    if listing:
        return None
    if numeric and numbered:
        # A file with a header and no id column: the rows can only follow the columns.
        return Matrix(_values(body), columns)
    if 2 * np.count_nonzero(order >= 0) >= n > 2:
        raise _different_labels(rows, body.columns, order, what)
    return None


def _from_numbered_columns(body: pd.DataFrame, rows: Ids | None, columns: Ids, listing: bool) -> Matrix | None:
    """Read columns that R or Stata headed V1 to Vn, id1 to idn, or with an X before each id."""
    matches = [_NUMBERED_COLUMN.fullmatch(name) for name in names_of(body)]
    numbers = np.array([int(match[1]) for match in matches if match], dtype=np.int64)
    values = _values(body)
    # An edge list can be square and have the columns id1 and id2, but then it has no empty diagonal.
    if len(numbers) < len(body) or (listing and np.nan_to_num(values.diagonal()).any()):
        return None
    counted = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if rows is None:
        return Matrix(values, columns, int(numbers[0])) if counted else None
    (order,) = Lookup(rows).find([Ids(numbers)], "edges")
    if np.array_equal(np.sort(order), np.arange(len(body))):
        if counted and np.array_equal(order, np.arange(len(body))) and body.index.name is None:
            return Matrix(values, rows, int(numbers[0]))  # R's row names, which may or may not be ids
        return Matrix(values[:, np.argsort(order)], rows)
    return Matrix(values, rows) if counted else None


def _different_labels(rows: Ids, columns: pd.Index, order: Ints, what: str) -> DataError:
    lacking = np.setdiff1d(np.arange(len(rows)), order)
    return DataError(
        f"{what} looks like a matrix, but its rows and columns have different labels: "
        f"{examples(rows.labels()[lacking])} only in the rows, and "
        f"{examples(columns[order < 0]) or 'none'} only in the columns. Give both the same ids."
    )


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
