"""Which node effects there are, which rows they act on, and which of them share entries in their information.

With U nodes, a vector of effects holds the U out effects and then the U in effects in its last axis. A *row* is a
node in one wave, so without waves the rows are the nodes.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p15models._utils._typing import Bools, Floats, Ints
from p15models.pairs._space import PairSpace

_BATCH_VALUES = 4_000_000  # 32 MB, which bounds the copies that a batched factorisation makes


class EffectIndex:
    """The effects of the nodes of ``space``. Those that are not ``free`` (2, U) stay where they are.

    ``component`` (2, U) numbers the sets of free effects within which adding to every out effect and taking from
    every in effect changes nothing. Effects with a prior have no such sets.
    """

    def __init__(self, space: PairSpace, free: Bools | None = None, component: Ints | None = None) -> None:
        self.space = space
        self.n = space.n_units
        self.free = np.ones(2 * self.n, bool) if free is None else free.ravel()
        self.component = None if component is None else component.ravel()

    def to_rows(self, effects: Floats) -> Floats:
        """(..., 2U) to (..., 2, rows)."""
        sides = effects.reshape(*effects.shape[:-1], 2, self.n)
        return sides if self.space.units is None else sides[..., self.space.units]

    def to_units(self, by_row: Floats) -> Floats:
        """(..., 2, rows) to (..., 2U), by adding up each node's rows."""
        return by_unit(self.space, by_row).reshape(*by_row.shape[:-2], 2 * self.n)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(connected_units(self.space))

    @cached_property
    def shift_weights(self) -> Floats:
        """(2U,): for each component, the unit vector along which nothing changes. They are laid over each other."""
        if self.component is None:
            return np.zeros(2 * self.n)
        labels = self.component + 1
        signs = np.repeat([1.0, -1.0], self.n)
        return self.free * signs / np.sqrt(np.bincount(labels)[labels])

    def along_shifts(self, x: Floats) -> Floats:
        """The projection of each row of (m, 2U) on the shifts that change nothing."""
        if self.component is None:
            return np.zeros_like(x)
        if self.component.max() == 0:  # the usual case, and several times faster
            return np.outer(x @ self.shift_weights, self.shift_weights)
        labels = self.component + 1
        lengths = np.array([np.bincount(labels, row * self.shift_weights) for row in x])
        return lengths[:, labels] * self.shift_weights


class Batch(NamedTuple):
    """Blocks of one size: their numbers, their ``effects`` (blocks, 2m), and their ``span`` in the packed array."""

    blocks: Ints
    effects: Ints
    span: slice

    def matrices(self, packed: Floats) -> Floats:
        """A view (blocks, 2m, 2m)."""
        count, side = self.effects.shape
        return packed[self.span].reshape(count, side, side)


class Blocks:
    """The diagonal blocks of a matrix over the effects, packed end to end in order of size.

    The entry for the effects a and b of one block is at ``start[a] + place[b]``.
    """

    def __init__(self, of_unit: Ints) -> None:
        self.of_unit = of_unit
        self.sizes = np.bincount(of_unit)
        self.n_values = int((4 * self.sizes.astype(np.int64) ** 2).sum())

    @cached_property
    def batches(self) -> list[Batch]:
        n = len(self.of_unit)
        members = np.argsort(self.of_unit, kind="stable")
        first = np.cumsum(self.sizes) - self.sizes
        batches = []
        offset = 0
        for size in np.unique(self.sizes[self.sizes > 0]).tolist():
            alike = np.flatnonzero(self.sizes == size)
            at_once = max(1, _BATCH_VALUES // (2 * size) ** 2)
            for begin in range(0, len(alike), at_once):
                blocks = alike[begin : begin + at_once]
                units = members[first[blocks, None] + np.arange(size)]
                stop = offset + len(blocks) * (2 * size) ** 2
                batches.append(Batch(blocks, np.hstack([units, n + units]), slice(offset, stop)))
                offset = stop
        return batches

    @cached_property
    def place(self) -> Ints:
        """Each effect's column in its block."""
        place = np.empty(2 * len(self.of_unit), np.int64)
        for batch in self.batches:
            place[batch.effects] = np.arange(batch.effects.shape[1])
        return place

    @cached_property
    def start(self) -> Ints:
        """Where each effect's row starts in the packed array."""
        start = np.empty(2 * len(self.of_unit), np.int64)
        for batch in self.batches:
            start[batch.effects.ravel()] = np.arange(batch.span.start, batch.span.stop, batch.effects.shape[1])
        return start


def by_unit(space: PairSpace, by_row: Floats) -> Floats:
    """(..., rows) to (..., U), by adding up each node's rows."""
    if space.units is None:
        return by_row
    totals = [np.bincount(space.units, row, space.n_units) for row in by_row.reshape(-1, space.n)]
    return np.reshape(totals, (*by_row.shape[:-1], space.n_units))


def connected_units(space: PairSpace) -> Ints:
    """Numbers for the sets of nodes that share a group in some wave, directly or through others."""
    if space.groups is None:
        return np.zeros(space.n_units, np.intp)
    if space.units is None:
        return space.groups
    size = space.n_units + len(space.group_sizes)
    return joined(size, space.units, space.n_units + space.groups)[: space.n_units]


def joined(size: int, first: Ints, second: Ints) -> Ints:
    """The connected components of a graph with ``size`` vertices and the given links."""
    graph = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.intp)
