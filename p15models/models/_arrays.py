"""Plain arrays as covariates. They become columns of the network, so that all else works as for a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from p15models.exceptions import DataError
from p15models.formula._factor import check_columns
from p15models.formula._parse import Equation
from p15models.formula._specification import ParsedFormula
from p15models.network import NetworkData
from p15models.network._text import tidy

_SYMBOLS = {"out": "x", "in": "y", "edge": "w", "recip": "v"}


def from_arrays(data: NetworkData, arrays: Mapping[str, Any], missing: str) -> tuple[ParsedFormula, NetworkData]:
    """``arrays`` holds each equation's argument, or None."""
    tables: dict[bool, dict[str, Any]] = {False: {}, True: {}}
    if data.groups is not None:
        tables[False][data.group_name or "group"] = np.asarray(data.node_column(data.group_name or "", labels=True))
    equations, labels = {}, {}
    for equation, given in arrays.items():
        on_pairs = equation in ("edge", "recip")
        columns = [] if given is None else (_pair_columns if on_pairs else _node_columns)(given, equation, data)
        check_columns(len(columns), f"exog_{equation}")
        terms, table = [], tables[on_pairs]
        for position, (name, values) in enumerate(columns):
            label = f"{_SYMBOLS[equation]}{position + 1}" if name is None else tidy(str(name))
            column = label
            while column in table and not _equal(table[column], values):
                column = f"{equation}.{column}"
            table[column] = values
            labels[f"Q({column!r})"] = label
            terms.append((f"Q({column!r})",))
        equations[equation] = Equation(tuple(terms))
    parsed = ParsedFormula(equations, {}, labels, missing)
    if all(given is None for given in arrays.values()):
        return parsed, data
    id_name = "_" * max(map(len, tables[False]), default=0) + "id"  # longer than any column's name
    nodes = pd.DataFrame({id_name: data.ids, **tables[False]})
    groups = None if data.groups is None else data.group_name or "group"
    extended = NetworkData.from_tables(nodes, tables[True] or None, node_id=id_name, groups=groups)
    kept = {name: getattr(data, name) for name in ("ids", "observed", "notes", "nodes_from_edges", "pair_names")}
    return parsed, replace(extended, **kept)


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
    frame = pd.DataFrame(given)
    if len(frame) != data.n:
        raise DataError(f"{what} has {len(frame):,} rows, but the network has {data.n:,} nodes, isolates included.")
    counted = frame.index.equals(pd.RangeIndex(data.n))
    if labelled and (not counted or data.ids.isin(frame.index).all()):
        _require_one_reading(frame.index, what, data)
        order = data.positions(frame.index, f"the index of {what}")
        if len(np.unique(order)) < data.n:
            raise DataError(f"The index of {what} names a node twice. Give each node one row.")
        frame = frame.iloc[np.argsort(order)]
    else:
        _require_order(what, data)
    return [(name if isinstance(name, str) else None, column.array) for name, column in frame.items()]


def _pair_columns(given: Any, equation: str, data: NetworkData) -> list[tuple[Any, Any]]:
    what, n = f"exog_{equation}", data.n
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
    """Ids from a column may be 0 to n - 1 in another order. Then a default index could mean either."""
    has_id_column = data.ids.name is not None and not data.nodes_from_edges
    if has_id_column and index.name is None and index.equals(pd.RangeIndex(data.n)) and not index.equals(data.ids):
        raise DataError(
            f"The index of {what} runs from 0 to {data.n - 1}, which could be row numbers or the ids in "
            f"{data.ids.name!r}, whose order differs. Use .to_numpy() if its rows follow nodes, or "
            f".rename_axis({data.ids.name!r}) if the index holds the ids."
        )


def _require_order(what: str, data: NetworkData) -> None:
    if data.nodes_from_edges and not data.ids.equals(pd.RangeIndex(data.n)):
        raise DataError(
            f"{what} has no ids, and an edge list does not say in which order its nodes stand. "
            "Pass nodes= in the order of its rows, or use a data frame that is indexed by id."
        )
