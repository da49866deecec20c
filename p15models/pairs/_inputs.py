"""The raw values that pair terms are made of.

Every ``values(i, j)`` takes node positions that broadcast: two lists of equal length, or a column of rows
and a row of columns, both ascending. The result may be any shape that broadcasts to theirs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from p15models._utils._typing import Array, Floats, Ints
from p15models.pairs._observed import find
from p15models.pairs._space import spans


@dataclass(frozen=True, eq=False)
class Match:
    """Whether two nodes carry the same code. Codes run from 0."""

    codes: Ints
    symmetric = True

    def values(self, i: Ints, j: Ints) -> Array:
        return self._compact[i] == self._compact[j]

    @cached_property
    def _compact(self) -> Ints:
        return self.codes.astype(np.min_scalar_type(self.codes.max(initial=0)))


@dataclass(frozen=True, eq=False)
class NodeFunction:
    """A function of the two nodes' own values, such as their absolute difference."""

    function: Callable[[list[Array], list[Array]], Array]
    columns: tuple[Array, ...]
    side: Literal["sender", "receiver", "both"] = "both"

    @property
    def symmetric(self) -> bool:
        return self.side == "both"

    def values(self, i: Ints, j: Ints) -> Array:
        return self.function([c[i] for c in self.columns], [c[j] for c in self.columns])


@dataclass(frozen=True, eq=False)
class DenseTable:
    """A value for every ordered pair, as the user supplied it. The diagonal means nothing."""

    matrix: Floats

    @cached_property
    def symmetric(self) -> bool:
        differs = self.matrix != self.matrix.T
        np.fill_diagonal(differs, False)
        return not differs.any()

    def values(self, i: Ints, j: Ints) -> Array:
        rows = _as_slice(i)
        columns = _as_slice(j)
        if rows is None or columns is None:
            return self.matrix[i, j]
        block = self.matrix[rows, columns]
        return block if i.shape[1] == 1 and j.shape[0] == 1 else block.T


class SparseTable:
    """Values for distinct ordered pairs, given in any order, and ``fill`` for all others (None if there are none).

    ``i``, ``j`` and ``listed`` come back in the table's own order. It keeps only a key and a value for each pair.
    """

    def __init__(self, n: int, i: Ints, j: Ints, listed: Floats, fill: float | None) -> None:
        self.n = n
        self.fill = fill
        keys = self._key(i, j)
        order = np.argsort(keys)
        self._keys = keys[order]
        self.listed = np.asarray(listed[order], float)

    @property
    def pair_keys(self) -> Ints:
        """The key i * n + j of each entry's unordered pair i < j, in ascending order."""
        return self._keys >> 1

    @property
    def i(self) -> Ints:
        lower, higher = np.divmod(self.pair_keys, self.n)
        return np.where(self._keys & 1, higher, lower)

    @property
    def j(self) -> Ints:
        lower, higher = np.divmod(self.pair_keys, self.n)
        return np.where(self._keys & 1, lower, higher)

    @cached_property
    def symmetric(self) -> bool:
        fill = np.nan if self.fill is None else self.fill
        return all(
            np.array_equal(self.listed[span], self._look_up(self._keys[span] ^ 1, fill))
            for span in spans(len(self.listed))
        )

    def values(self, i: Ints, j: Ints) -> Array:
        fill = np.nan if self.fill is None else self.fill
        rows = _as_slice(i)
        columns = _as_slice(j)
        if rows is None or columns is None:
            return self._look_up(self._key(i, j), fill)
        at = self._positions[rows, columns].toarray()
        at = at if i.shape[1] == 1 and j.shape[0] == 1 else at.T
        return np.where(at > 0, self._padded[at], fill)

    def _look_up(self, wanted: Ints, fill: float) -> Floats:
        if wanted.size:  # sorted lists of pairs ask for a short run of the keys, which stays in cache
            near = slice(*np.searchsorted(self._keys, [wanted.min(), wanted.max() + 1]))
            if near.stop > near.start:
                at, found = find(self._keys[near], wanted)
                return np.where(found, self.listed[near][at], fill)
        return np.full(wanted.shape, fill, float)

    def _key(self, i: Ints, j: Ints) -> Ints:
        """Keys by unordered pair and then by direction, so that a sorted list of pairs is sorted both ways."""
        return (np.minimum(i, j).astype(np.int64, copy=False) * self.n + np.maximum(i, j)) * 2 + (i > j)

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([[0.0], self.listed])

    @cached_property
    def _positions(self) -> sparse.csr_array:
        return sparse.csr_array((np.arange(1, len(self.listed) + 1), (self.i, self.j)), shape=(self.n, self.n))


PairInput = Match | NodeFunction | DenseTable | SparseTable


def _as_slice(index: Ints) -> slice | None:
    """The slice that equals one side of a block, if there is one."""
    if index.ndim != 2 or index.flat[-1] - index.flat[0] != index.size - 1:
        return None
    return slice(int(index.flat[0]), int(index.flat[-1]) + 1)
