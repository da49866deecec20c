"""The arguments of `Network.from_waves` and `Network.from_groups`, split into a piece for each network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._text import examples
from p15models.network.nodes._ids import read_ids
from p15models.network.nodes._lookup import Lookup
from p15models.network.nodes._waves import distinct_waves, find_waves, wave_codes
from p15models.network.objects._frames import as_frame, has_row_numbers, is_frame, split_off
from p15models.network.objects._nodes import is_list_of_ids
from p15models.network.objects._pairs import opened


def labelled(networks: Any, method: str) -> dict[Any, Any]:
    """The networks by label. A list, or an array of matrices, is numbered from 0."""
    if isinstance(networks, Mapping):
        found = dict(networks)
    elif isinstance(networks, list | tuple) or (isinstance(networks, np.ndarray) and networks.ndim == 3):
        found = dict(enumerate(networks))
    else:
        keyword = method.removeprefix("from_")
        raise DataError(
            f"{method} takes a dict or a list of networks, not a {type(networks).__name__}. For one edge list with a "
            f"column of {keyword}, use Network(edges, nodes, {keyword}=...)."
        )
    if not found:
        raise DataError(f"{method} needs at least one network, and was given none.")
    return found


def distinct_keys(networks: dict[Any, Any], kind: str) -> pd.Index:
    keys = pd.Index(list(networks), tupleize_cols=False)
    if keys.isna().any() or len(distinct := distinct_waves(keys, f"The dict of {kind}")[1]) < len(keys):
        raise DataError(f"The labels of the {kind}, {examples(keys)}, must be distinct and not blank.")
    if any(isinstance(key, tuple) for key in keys):
        raise DataError(f"The labels of the {kind}, {examples(keys)}, are tuples. Use a number or a text for each.")
    return distinct


def without_label(table: Any, name: str, label: Any) -> Any:
    """A frame without its column of waves or groups, if it is a piece of a longer table and still has that."""
    if not is_frame(table):
        return table
    table = as_frame(table, "The table")
    frame, column = split_off(table, name, "The table")
    if column is None or column.isna().any():
        return table
    found = find_waves(pd.Index([label], tupleize_cols=False), distinct_waves(column, "The table")[1], "The table")
    return frame if (found == 0).all() else table


def table_of_each(table: Any, networks: dict[Any, Any]) -> list[Any] | None:
    """The table of nodes of each network, if ``table`` is a list or a dict of them."""
    if not isinstance(table, Mapping | list | tuple):
        return None
    tables = dict(table) if isinstance(table, Mapping) else dict(enumerate(table))
    if not tables or not all(is_frame(own) for own in tables.values()):
        return None
    if not isinstance(table, Mapping) and len(tables) == len(networks):
        return list(table)
    if not isinstance(table, Mapping) or tables.keys() != networks.keys():
        raise DataError(
            f"nodes has tables for {examples(tables)}, but the networks are {examples(networks)}. Give a table "
            "for each."
        )
    return [tables[label] for label in networks]


def dyads_by_label(dyads: Any, networks: dict[Any, Any]) -> Any:
    """``dyads``, with each list of matrices, one for each network, as a dict by label."""
    if not isinstance(dyads, Mapping):
        return dyads
    found = dict(dyads)
    for name, given in dyads.items():
        in_list = isinstance(given, list | tuple) and any(getattr(own, "ndim", None) == 2 for own in given)
        if in_list or (isinstance(given, np.ndarray) and given.ndim == 3):
            if len(given) != len(networks):
                raise DataError(
                    f"dyads[{name!r}] has {len(given)} matrices for {len(networks)} networks. Give one for each, or a "
                    "dict by their labels."
                )
            found[name] = dict(zip(networks, given))
    return found


def _as_table(table: Any) -> Any:
    table = opened(table, "nodes", None)
    return as_frame(table, "nodes") if is_frame(table) or isinstance(table, Mapping) else table


def split_by_wave(table: Any, labels: pd.Index) -> tuple[list[Any], bool]:
    """Each wave's table of nodes, and whether the user gave the nodes by wave."""
    table = _as_table(table)
    if isinstance(table, pd.DataFrame):
        frame, wave = split_off(table, labels.name, "nodes")
        if wave is not None:
            return _slices(frame, wave_codes(labels, wave, "nodes"), labels, "wave"), True
    elif is_list_of_ids(table) and not hasattr(table, "__len__"):
        table = list(table)
    return [table for _ in labels], False


def split_by_group(table: Any, labels: pd.Index, name: str) -> list[Any]:
    table = _as_table(table)
    if table is None:
        return [None for _ in labels]
    frame, group = split_off(table, name, "nodes") if isinstance(table, pd.DataFrame) else (table, None)
    if group is None:
        raise DataError(
            f"nodes needs a column {name!r} that says which of the networks each node is in. If that column has "
            "another name, pass it as groups=."
        )
    (codes,) = Lookup(read_ids(labels)).find([read_ids(group)], "nodes")
    if (stray := (codes < 0) | group.isna().to_numpy()).any():
        raise DataError(
            f"Column {name!r} of nodes has groups without a network: {examples(pd.unique(group[stray]))}. The "
            f"networks are labelled {examples(labels)}. Label them in a dict as nodes does, or remove those rows."
        )
    return _slices(frame, codes, labels, "group")


def _slices(frame: pd.DataFrame, codes: Ints, labels: pd.Index, kind: str) -> list[pd.DataFrame]:
    sizes = np.bincount(codes, minlength=len(labels))
    if not sizes.all():
        raise DataError(
            f"nodes has no rows for the {kind}s {examples(labels[sizes == 0])}. Add them, or leave those networks out."
        )
    slices = [frame.iloc[rows] for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])]
    # Row numbers run on through the table, but a node's position counts from 0 in its own network.
    numbered = has_row_numbers(frame) and frame.index.sort_values().equals(pd.RangeIndex(len(frame)))
    return [part.reset_index(drop=True) for part in slices] if numbered else slices
