"""The number of paths i -> h -> j for every pair that has one, by a sparse product."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from p15models._utils import _size_limits
from p15models._utils._typing import Ints
from p15models.network import NetworkData
from p15models.pairs._inputs import SparseTable
from p15models.pairs._space import PairSpace


def count_two_paths(name: str, ties: SparseTable, ends: Ints, data: NetworkData, ids: pd.Index) -> SparseTable:
    """A table for the pairs of ``data``, whose rows stand at ``ends`` among those of ``ties``.

    ``ties`` lists 1 for a tie and NaN where it is unknown. The product makes a count NaN exactly where an unknown
    tie could complete a path.
    """
    matrix = sparse.csr_array((ties.listed, (ties.i, ties.j)), shape=(ties.n, ties.n))
    first = matrix[ends]
    second = matrix[:, ends]
    _check_count(name, first, second, data, ids)
    paths = first @ second
    paths.sort_indices()
    listed = paths.tocoo(copy=False)
    keep = PairSpace(data.n, data.groups).includes(listed.row, listed.col)
    i, j = (end[keep].astype(np.int64) for end in (listed.row, listed.col))
    return SparseTable(data.n, i, j, listed.data[keep], 0.0)


def _check_count(
    name: str, first: sparse.csr_array, second: sparse.csr_array, data: NetworkData, ids: pd.Index
) -> None:
    """Refuse a product that may be too large to hold, from the degrees alone."""
    onward = np.diff(second.indptr).astype(float)
    senders = np.repeat(np.arange(data.n), np.diff(first.indptr))
    paths = np.bincount(senders, onward[first.indices], data.n)
    within_reach = data.n if data.groups is None else np.bincount(data.groups)[data.groups]
    pairs = np.minimum(paths, within_reach).sum()
    if pairs <= _size_limits.PAIR_ROWS:
        return
    through = np.bincount(first.indices, minlength=len(onward)) * onward
    hub = int(through.argmax())
    way_out = (
        f"That counts its paths of two steps, of which {int(through[hub]):,} pass through {ids[[hub]].tolist()[0]!r}. "
        "Leave the largest hubs out of the network, or out of the count with a node column, as in "
        "shared_partners(lag(edge & both(~is_hub)))."
    )
    _size_limits.check_size(pairs, _size_limits.PAIR_ROWS, name, "pairs to hold", way_out)
