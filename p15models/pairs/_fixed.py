"""Edges that are held at a value, so that the model does not explain them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p15models._utils._typing import Array, Bools, Ints
from p15models.pairs._design import PairColumns, PairTerm
from p15models.pairs._inputs import SparseTable
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._space import Chunk

FREE = UNKNOWN  # beside 0 and 1, the value of an edge that is not fixed


@dataclass(frozen=True, eq=False)
class FixedEdges:
    """The edge i -> j is fixed where the one column of ``where`` is not zero.

    ``present`` holds the sources and targets of the fixed edges that are present. All other fixed edges are absent.
    """

    n: int
    where: PairTerm
    present: tuple[Ints, Ints]

    @classmethod
    def listed(cls, n: int, pairs: tuple[Ints, Ints], present: tuple[Ints, Ints]) -> FixedEdges:
        """The edges of some ordered ``pairs`` are fixed, and all others free."""
        return cls(n, PairTerm("fixed", (_indicator(n, *pairs),)), present)

    @property
    def has_present(self) -> bool:
        return len(self.present[0]) > 0

    @cached_property
    def terms(self) -> tuple[PairTerm, PairTerm]:
        """Whether an edge is fixed, and whether it is fixed as present."""
        return self.where, PairTerm(self.where.name, (_indicator(self.n, *self.present),))

    def is_fixed(self, i: Ints, j: Ints) -> Bools:
        shape = np.broadcast_shapes(i.shape, j.shape)
        if 0 in shape:  # a user's function need not take empty arrays
            return np.zeros(shape, bool)
        (column,) = self.where.values(i, j)
        return np.broadcast_to(np.asarray(column) != 0, shape)

    def values(self, i: Ints, j: Ints) -> Array:
        """0 or 1 for a fixed edge i -> j, and `FREE` for any other. Positions broadcast, as for pair inputs."""
        is_fixed = self.is_fixed(i, j)
        values = is_fixed.astype(np.int8) + np.int8(FREE)
        if self.has_present and is_fixed.any():
            (is_present,) = self.terms[1].values(i, j)
            values += is_fixed & (is_present != 0)
        return values

    def of_chunk(self, chunk: Chunk) -> Array | None:
        """The `values` of i -> j and of j -> i, (2, *pairs), or None if all are free. Skipped pairs are free."""
        i, j, skip = chunk
        values = np.full((2, *np.broadcast_shapes(i.shape, j.shape)), FREE, np.int8)
        if not values.size:
            return None
        if skip is None or PairColumns((self.where,)).is_plain:
            values[0] = self.values(i, j)
            values[1] = self.values(j, i)
        elif not skip.all():  # a user's function may fail on pairs that do not exist
            first, second, _ = chunk.listed()
            values[0][~skip] = self.values(first, second)
            values[1][~skip] = self.values(second, first)
        if skip is not None:
            np.copyto(values, FREE, where=skip)
        return None if values.max() == FREE else values


def _indicator(n: int, source: Ints, target: Ints) -> SparseTable:
    """A table that is 1 on some ordered pairs, which may repeat and come in any order."""
    keys = np.sort(np.asarray(source, np.int64) * n + np.asarray(target, np.int64))
    i, j = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n)
    return SparseTable(n, i, j, np.ones(len(i)), 0.0)
