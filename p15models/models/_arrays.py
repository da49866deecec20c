"""Plain arrays as covariates. They become columns of the network, so that all else works as for a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from p15models._utils._typing import MatrixLike
from p15models._utils._warn import warn
from p15models.exceptions import DataError, DataWarning
from p15models.formula._factor import check_columns
from p15models.formula._parse import Equation
from p15models.formula._specification import ParsedFormula
from p15models.network import NetworkData
from p15models.network._text import tidy

NodeColumns: TypeAlias = "ArrayLike | pd.DataFrame | pd.Series | Mapping[str, ArrayLike] | sparse.sparray"
PairColumns: TypeAlias = "MatrixLike | Mapping[str, MatrixLike] | Sequence[MatrixLike]"

_SYMBOLS = {"out": "x", "in": "y", "edge": "w", "recip": "v"}


def from_arrays(data: NetworkData, arrays: Mapping[str, Any], missing: str) -> tuple[ParsedFormula, NetworkData]:
    """``arrays`` holds each equation's argument, or None."""
    node_table: dict[str, Any] = {}
    pair_table: dict[str, Any] = {}
    equations = {}
    labels = {}
    for equation, given in arrays.items():
        on_pairs = equation in ("edge", "recip")
        read = _pair_columns if on_pairs else _node_columns
        columns = [] if given is None else read(given, equation, data)
        check_columns(len(columns), f"exog_{equation}")
        terms = []
        for position, (name, values) in enumerate(columns):
            label = f"{_SYMBOLS[equation]}{position + 1}" if name is None else tidy(str(name))
            column = _stored(pair_table if on_pairs else node_table, label, values, equation)
            labels[f"Q({column!r})"] = label
            terms.append((f"Q({column!r})",))
        equations[equation] = Equation(tuple(terms))
    parsed = ParsedFormula(equations, {}, labels, missing)
    if all(given is None for given in arrays.values()):
        return parsed, data
    return parsed, data.with_columns(node_table, pair_table)


def _stored(table: dict[str, Any], label: str, values: Any, equation: str) -> str:
    """Put a column in the table, under a name that no other values have, and return that name."""
    column = label
    while column in table and not _equal(table[column], values):
        column = f"{equation}.{column}"
    table[column] = values
    return column


def _equal(first: Any, second: Any) -> bool:
    return first is second or (np.ndim(first) == 1 and pd.Series(first).equals(pd.Series(second)))


def _node_columns(given: Any, equation: str, data: NetworkData) -> list[tuple[Any, Any]]:
    what = f"exog_{equation}"
    if isinstance(given, Mapping):
        named = [(name, _node_columns(values, equation, data)) for name, values in given.items()]
        if wide := [name for name, columns in named if len(columns) != 1]:
            raise DataError(f"{what}[{wide[0]!r}] must be one column, with a value for each node.")
        return [(name, columns[0][1]) for name, columns in named]
    labelled = isinstance(given, pd.Series | pd.DataFrame)
    if hasattr(given, "to_pandas"):
        given = given.to_pandas()
    elif sparse.issparse(given):
        check_columns(given.shape[-1], what)
        given = given.toarray()
    if len(shape := _shape(given)) not in (1, 2):
        raise DataError(f"{what} must have a row for each node, but {_describe(shape)}.")
    frame = _by_row(pd.DataFrame(given), labelled, what, data)
    return [(name if isinstance(name, str) else None, column.array) for name, column in frame.items()]


def _by_row(frame: pd.DataFrame, labelled: bool, what: str, data: NetworkData) -> pd.DataFrame:
    """A row for each of the network's. With waves, one row for each node holds in all of them."""
    if data.units is None:
        return _by_node(frame, labelled, what, data)
    if len(frame) != data.n or data.n == len(data.unit_ids):
        return _by_node(frame, labelled, what, data).iloc[data.units]
    order = data.ids.get_indexer(frame.index) if frame.index.nlevels == data.ids.nlevels else np.array([-1])
    if order.min() < 0 or len(np.unique(order)) < data.n:
        raise DataError(
            f"{what} has a row for each node in each wave, so it must be indexed as the network's nodes are."
        )
    return frame.iloc[np.argsort(order)]


def _by_node(frame: pd.DataFrame, labelled: bool, what: str, data: NetworkData) -> pd.DataFrame:
    ids = data.unit_ids
    if len(frame) != len(ids):
        raise DataError(f"{what} has {len(frame):,} rows, but the network has {len(ids):,} nodes, isolates included.")
    counted = frame.index.equals(pd.RangeIndex(len(ids)))
    if not labelled or (counted and not ids.isin(frame.index).all()):
        _require_order(what, data)
        return frame
    _require_one_reading(frame.index, what, data)
    order = data.positions(frame.index, f"the index of {what}")
    if len(np.unique(order)) < len(ids):
        raise DataError(f"The index of {what} names a node twice. Give each node one row.")
    return frame.iloc[np.argsort(order)]


def _pair_columns(given: Any, equation: str, data: NetworkData) -> list[tuple[Any, Any]]:
    what = f"exog_{equation}"
    n = len(data.unit_ids)
    if isinstance(given, Mapping):
        columns = list(given.items())
    elif isinstance(given, list | tuple) and all(_shape(matrix) == (n, n) for matrix in given):
        columns = [(None, matrix) for matrix in given]
    elif isinstance(given, pd.DataFrame) or sparse.issparse(given) or _shape(given) == (n, n):
        columns = [(None, given if hasattr(given, "shape") else np.asarray(given))]
    elif _shape(given)[:-1] == (n, n):
        columns = [(None, matrix) for matrix in np.moveaxis(np.asarray(given), 2, 0)]
    else:
        raise DataError(
            f"{what} must have the shape ({n}, {n}) or ({n}, {n}, columns), or be a dict of such matrices, but "
            f"{_describe(_shape(given))}. For a table with a row per pair, use from_formula with dyads=."
        )
    for name, matrix in columns:
        if not isinstance(matrix, pd.DataFrame) and _shape(matrix) != (n, n):
            where = what if name is None else f"{what}[{name!r}]"
            raise DataError(f"{where} must have the shape ({n}, {n}), but {_describe(_shape(matrix))}.")
    if not all(isinstance(matrix, pd.DataFrame) for _, matrix in columns):
        _require_order(what, data)
    return columns


def _shape(given: Any) -> tuple[int, ...]:
    try:
        return np.shape(given)
    except ValueError:  # nested lists of unequal lengths
        return ()


def _describe(shape: tuple[int, ...]) -> str:
    return f"its shape is {shape}" if shape else "it is not a rectangular array"


def _require_one_reading(index: pd.Index, what: str, data: NetworkData) -> None:
    """The ids may be 0 to n - 1 in another order. Then a default index could hold either ids or row numbers."""
    ids = data.unit_ids
    if index.name is not None or not index.equals(pd.RangeIndex(len(ids))) or index.equals(ids):
        return
    name = ids.name or "id"
    readings = (
        f"The index of {what} runs from 0 to {len(ids) - 1}, which could be row numbers or the ids in {name!r}, "
        f"whose order differs. Use .to_numpy() if its rows follow nodes, or .rename_axis({name!r}) if the index "
        "holds the ids."
    )
    if ids.name is not None and not data.nodes_from_edges:
        raise DataError(readings)
    warn(f"{readings} It is taken to hold the ids.", DataWarning)


def _require_order(what: str, data: NetworkData) -> None:
    if data.waves is None and not data.rows_as_given:
        raise DataError(
            f"{what} has no ids, and the network's nodes do not stand in the order of the table that was given. "
            "Use a data frame that is indexed as the network's nodes are."
        )
    if data.nodes_from_edges and not data.unit_ids.equals(pd.RangeIndex(len(data.unit_ids))):
        raise DataError(
            f"{what} has no ids, and an edge list does not say in which order its nodes stand. "
            "Pass nodes= in the order of its rows, or use a data frame that is indexed by id."
        )
