"""Groups of nodes, and the pairs that lie within them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p15models._utils._size_limits import PAIR_ROWS, check_size
from p15models._utils._typing import Bools, Ints
from p15models.exceptions import DataError
from p15models.network._columns import Columns, clean
from p15models.network._text import count, examples
from p15models.network.nodes._roster import Panel
from p15models.pairs._space import PairSpace

_ENOUGH = 4  # examples to collect, so that a message can show three and say that there are more


def group_codes(columns: Columns, name: str, ids: pd.Index) -> Ints:
    """A code for the user's group of each row."""
    values = clean(columns.get(name, "nodes"), f"Column {name!r} of nodes", labels=True)
    codes = pd.factorize(values, sort=True)[0].astype(np.int64, copy=False)
    if (lacking := codes < 0).any():
        raise DataError(
            f"Column {name!r} of nodes gives no group for {count(int(lacking.sum()), 'node')}: "
            f"{examples(ids[lacking])}. Give each node a group, or remove those nodes."
        )
    return codes


def linking_groups(clusters: Ints | None, panel: Panel | None) -> Ints | None:
    """A code for each set of rows that can link: one of the user's groups in one wave."""
    if panel is None:
        return clusters
    if clusters is None:
        return panel.waves
    return renumber(panel.waves * (clusters.max(initial=0) + 1) + clusters)


def renumber(codes: Ints) -> Ints:
    """The same codes without gaps."""
    return np.unique(codes, return_inverse=True)[1]


def can_link(i: Ints, j: Ints, groups: Ints | None) -> Bools:
    return i != j if groups is None else (i != j) & (groups[i] == groups[j])


def list_pairs(space: PairSpace, what: str, way_out: str) -> tuple[Ints, Ints]:
    """Every ordered pair that can link, if there are few enough to list."""
    check_size(2 * space.n_pairs, PAIR_ROWS, what, "ordered pairs", way_out)
    return space.ordered_pairs()


def describe_lacking(keys: Ints, ids: pd.Index, groups: Ints | None) -> str:
    """Examples of the ordered pairs whose key i * n + j is not among the distinct ``keys``."""
    n = len(ids)
    i, j = np.divmod(keys, n)
    if (unlisted := unlisted_nodes(i, j, n, groups)).any():
        return f"it has no row at all for {count(int(unlisted.sum()), 'node')}: {examples(ids[unlisted])}"
    found: list[tuple[object, object]] = []
    for node in np.flatnonzero(np.bincount(i, minlength=n) < PairSpace(n, groups).partners)[:_ENOUGH]:
        lacking = np.ones(n, dtype=bool) if groups is None else groups == groups[node]
        lacking[j[i == node]] = False
        lacking[node] = False
        found += [(ids[node], other) for other in ids[lacking][:_ENOUGH]]
    return f"it has no row for {examples(found, 3)}"


def unlisted_nodes(i: Ints, j: Ints, n: int, groups: Ints | None) -> Bools:
    """The nodes that could link, but are in none of the pairs."""
    listed = np.bincount(i, minlength=n) + np.bincount(j, minlength=n)
    return (listed == 0) & (PairSpace(n, groups).partners > 0)
