"""The saved form of a network's tables: builtins and NumPy arrays, whatever the version of pandas.

An array is saved as a dict whose ``kind`` is one of

- ``"numpy"``: ``values``;
- ``"categorical"``: ``codes``, ``categories`` (a saved array) and ``ordered``;
- ``"interval"``: ``left`` and ``right`` (saved arrays) and ``closed``, as `pandas.cut` makes;
- ``"masked"``: ``values``, a boolean ``missing`` and the name of the pandas ``dtype``;
- ``"cells"``: a list of builtin ``values``, with None for missing, and the name of the pandas ``dtype``.
"""

from __future__ import annotations

import datetime
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from p15models.network._columns import Columns, series
from p15models.network._dyads import DyadTable
from p15models.network.nodes._roster import Panel
from p15models.network.objects._frames import unwrap

VERSION = 2  # added waves, ids that restart in each group, and fixed edges
_PANEL_ARRAYS = ("steps", "waves", "units")


def save_array(values: Any) -> dict[str, Any]:
    if isinstance(values, pd.Categorical):
        categories = save_array(unwrap(values.categories))
        return {
            "kind": "categorical",
            "codes": values.codes.copy(),
            "categories": categories,
            "ordered": bool(values.ordered),
        }
    if isinstance(values, np.ndarray) and values.dtype != object:
        return {"kind": "numpy", "values": values.copy()}
    if isinstance(values, pd.arrays.IntervalArray):
        left = save_array(unwrap(values.left))
        right = save_array(unwrap(values.right))
        return {"kind": "interval", "left": left, "right": right, "closed": values.closed}
    missing = np.array(pd.isna(values))
    if values.dtype.kind in "biuf" and hasattr(values.dtype, "numpy_dtype"):
        plain = values.dtype.numpy_dtype
        filled = values.to_numpy(dtype=plain, na_value=plain.type(0), copy=True)
        return {"kind": "masked", "values": filled, "missing": missing, "dtype": str(values.dtype)}
    cells = [None if gap else _builtin(cell) for cell, gap in zip(values.tolist(), missing.tolist())]
    return {"kind": "cells", "values": cells, "dtype": str(values.dtype)}


def _builtin(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if cell is None or type(cell) in (str, int, float, bool, bytes):
        return cell
    if isinstance(cell, tuple | list):
        return tuple(map(_builtin, cell)) if isinstance(cell, tuple) else [_builtin(part) for part in cell]
    if isinstance(cell, numbers.Real | Decimal):
        return float(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def load_array(state: dict[str, Any]) -> Any:
    if state["kind"] == "numpy":
        return state["values"].copy()
    if state["kind"] == "categorical":
        categories = pd.Index(load_array(state["categories"]), tupleize_cols=False)
        return pd.Categorical.from_codes(state["codes"].copy(), categories, ordered=state["ordered"])
    if state["kind"] == "interval":
        ends = load_array(state["left"]), load_array(state["right"])
        return pd.arrays.IntervalArray.from_arrays(*ends, closed=state["closed"])
    if state["kind"] == "masked":
        values = pd.array(state["values"].copy())
        values[state["missing"]] = pd.NA
    else:
        values = np.fromiter(state["values"], dtype=object, count=len(state["values"]))
    # Before pandas 3, "str" means NumPy's text type, which would spell out the missing values.
    if state["dtype"] == "str" and isinstance(pd.api.types.pandas_dtype("str"), np.dtype):
        return values
    try:
        return unwrap(series(values).astype(state["dtype"]))
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return values


def save_columns(columns: Columns) -> dict[str, Any]:
    arrays = {name: save_array(values) for name, values in columns.arrays.items()}
    return {"arrays": arrays, "repeated": list(columns.repeated)}


def load_columns(state: dict[str, Any]) -> Columns:
    return Columns({name: load_array(saved) for name, saved in state["arrays"].items()}, tuple(state["repeated"]))


def save_table(table: DyadTable) -> dict[str, Any]:
    return {
        "i": copied(table.i),
        "j": copied(table.j),
        "columns": save_columns(table.columns),
        "symmetric": table.symmetric,
        "fill": {name: _builtin(value) for name, value in table.fill.items()},
        "lasting": table.lasting,
    }


def load_table(state: dict[str, Any]) -> DyadTable:
    columns = load_columns(state["columns"])
    lasting = state.get("lasting", False)
    return DyadTable(copied(state["i"]), copied(state["j"]), columns, state["symmetric"], dict(state["fill"]), lasting)


def save_units(ids: pd.Index) -> dict[str, Any]:
    """``ids`` and ``id_name``. Where ids restart, those are the distinct ids, and ``nested`` pairs them with groups."""
    if not isinstance(ids, pd.MultiIndex):
        return {"ids": save_array(unwrap(ids)), "id_name": ids.name, "nested": None}
    nested = {
        "groups": save_array(unwrap(ids.levels[0])),
        "group_name": ids.names[0],
        "codes": [np.array(codes) for codes in ids.codes],
    }
    return {"ids": save_array(unwrap(ids.levels[1])), "id_name": ids.names[1], "nested": nested}


def load_units(state: dict[str, Any]) -> pd.Index:
    ids = _load_index(state["ids"], state["id_name"])
    if (nested := state.get("nested")) is None:
        return ids
    groups = _load_index(nested["groups"], nested["group_name"])
    return pd.MultiIndex([groups, ids], [codes.copy() for codes in nested["codes"]], names=[groups.name, ids.name])


def save_panel(panel: Panel | None) -> dict[str, Any] | None:
    if panel is None:
        return None
    arrays = {name: getattr(panel, name).copy() for name in _PANEL_ARRAYS}
    return {"labels": save_array(unwrap(panel.labels)), "name": panel.labels.name, **arrays}


def load_panel(state: dict[str, Any] | None, unit_ids: pd.Index) -> Panel | None:
    if state is None:
        return None
    arrays = {name: state[name].copy() for name in _PANEL_ARRAYS}
    return Panel(labels=_load_index(state["labels"], state["name"]), unit_ids=unit_ids, **arrays)


def _load_index(state: dict[str, Any], name: str | None) -> pd.Index:
    return pd.Index(load_array(state), name=name, tupleize_cols=False)


def copied(values: Any) -> Any:
    return None if values is None else values.copy()
