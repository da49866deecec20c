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


@dataclass(frozen=True, eq=False)
class SparseTable:
    """Values for ordered pairs sorted by (i, j), and ``fill`` for all others (None if there are none)."""

    n: int
    i: Ints
    j: Ints
    listed: Floats
    fill: float | None

    @cached_property
    def symmetric(self) -> bool:
        return all(
            np.array_equal(self.listed[span], self.values(self.j[span], self.i[span])) for span in spans(len(self.i))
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
        keys, listed = self._by_pair
        if wanted.size:  # sorted lists of pairs ask for a short run of the keys, which stays in cache
            near = slice(*np.searchsorted(keys, [wanted.min(), wanted.max() + 1]))
            if near.stop > near.start:
                at, found = find(keys[near], wanted)
                return np.where(found, listed[near][at], fill)
        return np.full(wanted.shape, fill, float)

    def _key(self, i: Ints, j: Ints) -> Ints:
        """Keys by unordered pair and then by direction, so that a sorted list of pairs is sorted both ways."""
        return (np.minimum(i, j).astype(np.int64, copy=False) * self.n + np.maximum(i, j)) * 2 + (i > j)

    @cached_property
    def _by_pair(self) -> tuple[Ints, Floats]:
        keys = self._key(self.i, self.j)
        order = np.argsort(keys)
        return keys[order], np.asarray(self.listed[order], float)

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([[0.0], self.listed])

    @cached_property
    def _positions(self) -> sparse.csr_array:
        return sparse.csr_array((np.arange(1, len(self.i) + 1), (self.i, self.j)), shape=(self.n, self.n))


PairInput = Match | NodeFunction | DenseTable | SparseTable


def _as_slice(index: Ints) -> slice | None:
    """The slice that equals one side of a block, if there is one."""
    if index.ndim != 2 or index.flat[-1] - index.flat[0] != index.size - 1:
        return None
    return slice(int(index.flat[0]), int(index.flat[-1]) + 1)
