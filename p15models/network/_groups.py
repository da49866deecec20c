"""Groups of nodes, and the pairs that lie within them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._size_limits import PAIR_ROWS, check_size
from p15models._utils._typing import Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, clean
from p15models.network._text import count, examples


def group_codes(columns: Columns, name: str, ids: pd.Index) -> Ints:
    values = clean(columns.get(name, "nodes"), f"Column {name!r} of nodes", labels=True)
    codes = pd.factorize(values, sort=True)[0].astype(np.int64, copy=False)
    if (lacking := codes < 0).any():
        raise DataError(
            f"Column {name!r} of nodes gives no group for {count(int(lacking.sum()), 'node')}: "
            f"{examples(ids[lacking])}. Give each node a group, or remove those nodes."
        )
    return codes


def count_pairs(n: int, groups: Ints | None) -> int:
    """The number of unordered pairs that can link."""
    sizes = np.array([n]) if groups is None else np.bincount(groups)
    return int((sizes * (sizes - 1) // 2).sum())


def ordered_pairs(n: int, groups: Ints | None, what: str, way_out: str) -> tuple[Ints, Ints]:
    """Every ordered pair that can link, sorted by (i, j)."""
    check_size(2 * count_pairs(n, groups), PAIR_ROWS, what, "ordered pairs", way_out)
    codes = np.zeros(n, dtype=np.int64) if groups is None else groups
    sizes, members = np.bincount(codes), np.argsort(codes, kind="stable")
    partners = sizes[codes]
    offset = (np.cumsum(sizes) - sizes)[codes] - (np.cumsum(partners) - partners)
    i = np.repeat(np.arange(n), partners)
    j = members[np.arange(len(i)) + offset[i]]
    return i[i != j], j[i != j]


def describe_lacking(keys: Ints, ids: pd.Index, groups: Ints | None) -> str:
    """Examples of the ordered pairs whose key i * n + j is not among the distinct ``keys``."""
    n = len(ids)
    i, j = np.divmod(keys, n)
    partners = np.full(n, n - 1) if groups is None else np.bincount(groups)[groups] - 1
    sent, received = np.bincount(i, minlength=n), np.bincount(j, minlength=n)
    if (absent := (sent + received == 0) & (partners > 0)).any():
        return f"it has no row at all for {count(int(absent.sum()), 'node')}: {examples(ids[absent])}"
    found: list[tuple[object, object]] = []
    for node in np.flatnonzero(sent < partners)[:4]:
        lacking = np.ones(n, dtype=bool) if groups is None else groups == groups[node]
        lacking[j[i == node]] = lacking[node] = False
        found += [(ids[node], other) for other in ids[lacking][:4]]
    return f"it has no row for {examples(found, 3)}"
