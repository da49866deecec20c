"""The table of nodes: its ids, its waves, and the covariates beside them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns
from p15models.network._options import Options
from p15models.network._text import fold, show, tidy, warn
from p15models.network.nodes._ids import Ids, as_number, read_ids
from p15models.network.objects._frames import (
    as_frame,
    blank_cells,
    find_name,
    has_row_numbers,
    is_frame,
    split_off,
    without_columns,
)
from p15models.network.objects._misreads import header_hint, refuse_misread, shift_hint, without_blank_rows
from p15models.network.objects._node_key import INDEX, KeyFinder, key_column, named_key
from p15models.network.objects._pairs import opened

_TOTALS = ("total", "totals", "sum", "grandtotal", "mean", "average")
_SAMPLED_IDS = 20  # enough to tell whether a table's ids are numbers
_FOOTER_LINES = 3
_LONGEST_NAME = 4  # words; a longer id is a sentence
_FROM_INDEX = (
    "They were taken from the index of nodes: if a column holds them, name it with node_id=. "
    "Otherwise correct those ids, add them to nodes, or remove their rows."
)


class NodeTable(NamedTuple):
    """The rows of a table of nodes, in which an id may still repeat."""

    ids: Ids
    name: str | None = None
    columns: Columns = Columns()
    wave: pd.Series | None = None
    in_groups: bool = False  # whether the user labels the nodes (group, id)
    hint: str = ""  # the way out if an id is not found here
    shifted: str = ""  # the way out if the columns seem to be under the wrong names
    what: str = "nodes"


def read_nodes(table: Any, options: Options, used: Sequence[Ids] = ()) -> NodeTable:
    """Read the nodes. ``used`` holds the ids of the edges, which help to find the column of ids."""
    table = opened(table, "nodes", options)
    if isinstance(table, int | np.integer) and not isinstance(table, bool):
        if table < 0:
            raise DataError(f"nodes must be a table or a number of nodes, not {table}.")
        return NodeTable(Ids(np.arange(table)))
    if is_list_of_ids(table):
        column = table if hasattr(table, "dtype") and not hasattr(table, "to_list") else list(table)
        return NodeTable(read_ids(column))
    frame = as_frame(table, "nodes")
    refuse_misread(frame, "nodes")
    frame, wave = split_off(frame, options.waves, "nodes")
    frame, used, in_groups = _without_group_level(frame, options.groups, used)
    if options.node_id is None:
        key = KeyFinder(frame, used, _blocks(frame, wave, options.groups), options.match == "id").find()
    else:
        key = named_key(frame, options.node_id)
    return _split_table(frame, key, wave, used)._replace(in_groups=in_groups)


def is_list_of_ids(table: Any) -> bool:
    if isinstance(table, pd.Series):
        return has_row_numbers(table.to_frame()) and table.name is None
    if isinstance(table, np.ndarray):
        return table.ndim == 1 and not table.dtype.names
    return hasattr(table, "__iter__") and not isinstance(table, str | Mapping) and not is_frame(table)


def _without_group_level(
    frame: pd.DataFrame, group: Hashable, used: Sequence[Ids]
) -> tuple[pd.DataFrame, Sequence[Ids], bool]:
    """Make a column of an index's first level if it is the group, and say whether nodes go by (group, id)."""
    halves = [column.halves() for column in used] if group is not None else []
    within = [half[1] for half in halves if half is not None]
    by_tuples = bool(used) and len(within) == len(used)
    if frame.index.nlevels == 2 and find_name(frame.index.names, group) == 0:
        frame = frame.reset_index(0, drop=find_name(frame.columns, group) is not None)
        return frame, within if by_tuples else used, by_tuples or not used
    if by_tuples and frame.index.nlevels == 1 and not _holds_tuples(frame):
        return frame, within, True
    return frame, used, False


def _holds_tuples(frame: pd.DataFrame) -> bool:
    return len(frame) > 0 and any(isinstance(cell, tuple) for cell in (frame.index[0], *frame.iloc[0]))


def _blocks(frame: pd.DataFrame, wave: pd.Series | None, group: Hashable) -> Ints | None:
    """A code for each row's wave and group, within which an id occurs once."""
    columns = [] if wave is None else [wave]
    if (k := find_name(frame.columns, group)) is not None:
        columns.append(frame.iloc[:, k])
    if not columns:
        return None
    codes = np.zeros(len(frame), dtype=np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = codes * len(distinct) + own
    return codes


def _split_table(frame: pd.DataFrame, key: int, wave: pd.Series | None, used: Sequence[Ids]) -> NodeTable:
    label = frame.index.name if key == INDEX else frame.columns[key]
    name = None if label is None else tidy(str(label))
    ids = read_ids(key_column(frame, key))
    if ids.blank is not None:
        keep = without_blank_rows(frame, ids.blank, "nodes", repr(name) if name else "the index")
        frame = frame[keep]
        wave = None if wave is None else wave[keep]
        ids = read_ids(key_column(frame, key))
    rest = without_columns(frame, [key])
    _refuse_stray_lines(ids, name, rest, used)
    table = NodeTable(ids, None if name in ("", "Unnamed: 0") else name, Columns.copy_of(rest), wave)
    shifted = shift_hint(frame)
    if key != INDEX:
        return table._replace(hint=shifted, shifted=shifted)
    if name is not None:
        return table
    if shifted:
        warn(f"The columns of nodes may be under the wrong names. {shifted}")
    return table._replace(hint=header_hint(frame) or _FROM_INDEX)


def _refuse_stray_lines(ids: Ids, name: str | None, rest: pd.DataFrame, used: Sequence[Ids]) -> None:
    """A line of totals, a footnote or a second header would pass for an isolated node."""
    if ids.integer or len(ids) < 3 or not used:
        return
    text = ids.rows(ids.values)
    third = len(text) // 3
    numbered = all(as_number(key).isdigit() for key in text[third : third + min(third, _SAMPLED_IDS)])
    footer = range(max(len(text) - _FOOTER_LINES, 0), len(text))
    for row in sorted({0, *footer, *np.flatnonzero(text == name)[:1].tolist()}):
        key = text[row]
        if as_number(key).isdigit():
            continue
        bare = rest.shape[1] > 0 and bool(blank_cells(rest.iloc[row].astype(object)).all())
        note = bare and (numbered or key.startswith("#") or len(key.split()) > _LONGEST_NAME or ": " in key)
        stray = note or fold(key).rstrip(":") in _TOTALS or (key == name and len(key) > 1)
        if stray and not any((column.values == key).any() for column in used if not column.integer):
            raise DataError(
                f"nodes has a row with the id {show(key)}, which has no edges and looks like a line of "
                "totals, a note or a second header. Drop that row (skipfooter= or comment= when reading), "
                "or rename the node if it is one."
            )
