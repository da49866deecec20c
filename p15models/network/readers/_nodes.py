"""The table of nodes: which column holds the ids, and the covariates beside them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._text import count, examples, fold, show, tidy, warn
from p15models.network.readers._frames import (
    NODE_NAMES,
    as_frame,
    blank_cells,
    column_at,
    has_row_numbers,
    header_hint,
    is_frame,
    names_of,
    refuse_misread,
    shift_hint,
    without_blank_rows,
)
from p15models.network.readers._ids import Ids, Lookup, as_number, read_ids, rounding_error

_INDEX = -1
_LOOSE_NAMES = ("name", "label", "unnamed:0", "index", "")
_TOTALS = ("total", "totals", "sum", "grandtotal", "mean", "average")


class Nodes(NamedTuple):
    ids: pd.Index
    lookup: Lookup
    columns: Columns


def from_ids(ids: Ids, what: str, name: str | None = None, hint: str = "", cause: str = "") -> Nodes:
    """Nodes without covariates."""
    if ids.blank is not None:
        raise DataError(f"{what} has no id at positions {examples(np.flatnonzero(ids.blank))}. Give each node one.")
    labels = ids.labels(name)
    lookup = Lookup(ids, hint)
    if (again := lookup.repeated()) is not None:
        if ids.rounded is not None:
            raise rounding_error(ids, what)
        repeated = labels[again].unique()
        raise DataError(
            f"{what} has {count(len(repeated), 'duplicate id')}{f' in {name!r}' if name else ''}: "
            f"{examples(repeated)} (spaces around an id do not count). "
            + (
                cause
                or "Keep one row for each node, or name the column of ids with node_id=. Ids that restart in "
                "each group need the group added to them."
            )
        )
    return Nodes(labels, lookup, Columns())


def read_nodes(table: Any, node_id: Hashable, used: Sequence[Ids] = ()) -> Nodes:
    """Read the nodes. ``used`` holds the ids of the edges, which help to find the column of ids."""
    if isinstance(table, int | np.integer) and not isinstance(table, bool):
        if table < 0:
            raise DataError(f"nodes must be a table or a number of nodes, not {table}.")
        return from_ids(Ids(np.arange(table)), "nodes")
    if _is_list_of_ids(table):
        column = table if hasattr(table, "dtype") and not hasattr(table, "to_list") else list(table)
        return from_ids(read_ids(column), "nodes")
    frame = as_frame(table, "nodes")
    refuse_misread(frame, "nodes")
    names = names_of(frame)
    key = _find_key(frame, names, used) if node_id is None else _named_key(frame, names, node_id)
    ids = read_ids(_key_column(frame, key))
    name = names[key] if key != _INDEX else None if frame.index.name is None else tidy(str(frame.index.name))
    if ids.blank is not None:
        frame = frame[without_blank_rows(frame, ids.blank, "nodes", repr(name) if name else "the index")]
        ids = read_ids(_key_column(frame, key))
    rest = frame if key == _INDEX else frame.iloc[:, [k for k in range(len(names)) if k != key]]
    _refuse_stray_lines(ids, name, rest, used)
    cause = hint = shift_hint(frame) if key != _INDEX else ""
    if key == _INDEX and name is None:
        if shifted := shift_hint(frame):
            warn(f"The columns of nodes may be under the wrong names. {shifted}")
        hint = header_hint(frame) or (
            "They were taken from the index of nodes: if a column holds them, name it with node_id=. "
            "Otherwise correct those ids, add them to nodes, or remove their rows."
        )
    nodes = from_ids(ids, "nodes", None if name in ("", "Unnamed: 0") else name, hint, cause)
    return nodes._replace(columns=Columns.copy_of(rest))


def _is_list_of_ids(table: Any) -> bool:
    if isinstance(table, pd.Series):
        return has_row_numbers(table.to_frame()) and table.name is None
    if isinstance(table, np.ndarray):
        return table.ndim == 1 and not table.dtype.names
    return hasattr(table, "__iter__") and not isinstance(table, str | Mapping) and not is_frame(table)


def _key_column(frame: pd.DataFrame, key: int) -> Any:
    return frame.index if key == _INDEX else frame.iloc[:, key]


def _named_key(frame: pd.DataFrame, names: list[str], node_id: Hashable) -> int:
    wanted = tidy(str(node_id))
    if wanted not in names and frame.index.name is not None and fold(str(frame.index.name)) == fold(wanted):
        return _INDEX
    return column_at(names, node_id, "node_id", "nodes")


def _find_key(frame: pd.DataFrame, names: list[str], used: Sequence[Ids]) -> int:
    folded = [fold(name) for name in names]
    usual = [k for name in NODE_NAMES for k, other in enumerate(folded) if other == name]
    loose = [k for name in _LOOSE_NAMES for k, other in enumerate(folded) if other == name] if used else []
    if not has_row_numbers(frame):
        # Beside an id column, an index without a name may only be the sign of shifted columns.
        shifted = usual and frame.index.names[0] is None and shift_hint(frame)
        return usual[0] if shifted else _best(frame, [_INDEX, *usual, *loose], used)
    if usual:
        return _best(frame, [*usual, *loose], used)
    key = _best(frame, [*loose, _INDEX], used)
    if key == _INDEX and used:
        _refuse_rival_of_index(frame, names, used)
    return key


def _best(frame: pd.DataFrame, keys: list[int], used: Sequence[Ids]) -> int:
    """The first candidate that has every id in use, or else the one that has most of them."""
    if len(keys) == 1 or not used:
        return keys[0]
    shares = []
    for key in keys:
        shares.append(_share_found(_key_column(frame, key), used))
        if shares[-1] == 1:
            break
    return keys[int(np.argmax(shares))]


def _share_found(column: Any, used: Sequence[Ids], distinct: bool = False) -> float:
    try:
        ids = read_ids(column)
        if ids.blank is not None:
            ids = read_ids(column[~ids.blank])
        if (again := Lookup(ids).repeated()) is not None:
            if distinct:
                return 0.0
            ids = Ids(ids.rows(ids.values)[~again])
        found = Lookup(ids).find(used, "edges")
    except DataError:
        return 0.0
    return 1 - sum(np.count_nonzero(at < 0) for at in found) / max(sum(map(len, found)), 1)


def _refuse_rival_of_index(frame: pd.DataFrame, names: list[str], used: Sequence[Ids]) -> None:
    """Row numbers can match integer ids by accident, and would then join the wrong covariates."""
    if not len(frame) or not len(used[0]):
        return
    row_numbers = frame.index.min() == 0
    for name, (_, column) in zip(names, frame.items()):
        head = column.iloc[:200].dropna()
        if column.dtype.kind == "f" and (head.astype(float).round() != head.astype(float)).any():
            continue
        if column.dtype.kind in "bmM" or head.astype(str).duplicated().any():
            continue
        if _share_found(column, used, distinct=True) < 1:
            continue
        if _share_found(frame.index, used) < 1:
            raise DataError(
                f"The ids in edges are not in the index of nodes, but they are all in its column {name!r}. "
                f"Pass node_id={name!r}."
            )
        if row_numbers and not np.array_equal(read_ids(column).labels().astype(str), frame.index.astype(str)):
            raise DataError(
                f"The ids in edges match both the row numbers of nodes and its column {name!r}, which "
                f"disagree. Pass node_id={name!r} to use the column, or nodes.rename_axis('id') to use the "
                "index."
            )


def _refuse_stray_lines(ids: Ids, name: str | None, rest: pd.DataFrame, used: Sequence[Ids]) -> None:
    """A line of totals, a footnote or a second header would pass for an isolated node."""
    if ids.integer or len(ids) < 3:
        return
    text = ids.rows(ids.values)
    numbered = all(as_number(key).isdigit() for key in text[len(text) // 3 :][: min(len(text) // 3, 20)])
    suspects = {0, *range(max(len(text) - 3, 0), len(text)), *np.flatnonzero(text == name)[:1].tolist()}
    for row in sorted(suspects):
        key = text[row]
        if as_number(key).isdigit():
            continue
        bare = rest.shape[1] > 0 and bool(blank_cells(rest.iloc[row].astype(object)).all())
        note = bare and (numbered or key.startswith("#") or len(key.split()) > 4 or ": " in key)
        stray = note or fold(key).rstrip(":") in _TOTALS or (key == name and len(key) > 1)
        if stray and used and not any((column.values == key).any() for column in used if not column.integer):
            raise DataError(
                f"nodes has a row with the id {show(key)}, which has no edges and looks like a line of "
                "totals, a note or a second header. Drop that row (skipfooter= or comment= when reading), "
                "or rename the node if it is one."
            )
