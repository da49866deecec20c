"""Independent sets of effects, and their pairs, laid out for dense algebra.

A *block* is a group, followed through the waves. Groups between which a node moves form one block. A *batch* holds
blocks of similar size, each padded to the largest with effects that no pair depends on. Within a block the effects
stand kind by kind, and only the kinds that the model has take any room.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from p15models._utils._typing import Floats, Ints
from p15models.estimation.node_effects.p2._approximation import effect_starts
from p15models.estimation.node_effects.p2._random_effects import GROUP_MU, GROUP_RHO, IN, OUT, RandomEffects
from p15models.pairs._space import PairSpace

BATCH_PAIRS = 8_000  # enough to spread the cost of a call, and few enough for a batch's arrays to stay in cache
MOST_PADDING = 1.3  # the largest block of a batch, over its smallest. The padding costs its cube.


@dataclass(frozen=True, eq=False)
class Batch:
    """Some blocks, and their pairs (i, j), block by block.

    ``pair_counts`` has a count for each block. ``spans`` says where each kind stands within a block. ``effects``
    (blocks, size) holds the position of each effect in the vector of all effects, or -1 for padding. ``slots`` lists,
    for each of eta_ij, eta_ji and r_ij, the places within a block of the effects that add to it, as (effects, pairs).
    """

    i: Ints
    j: Ints
    pair_counts: Ints
    spans: dict[int, slice]
    effects: Ints
    slots: tuple[Ints, Ints, Ints]

    @property
    def size(self) -> int:
        return self.effects.shape[1]

    @cached_property
    def block_of_pair(self) -> Ints:
        return np.repeat(np.arange(len(self.effects)), self.pair_counts)

    def mix(self, matrix: Floats, values: Floats) -> Floats:
        """Apply a 4 x 4 matrix over the kinds to each node's and group's effects: (blocks, size, ...) to the same."""
        mixed = np.empty(values.shape)
        for kind, span in self.spans.items():
            np.multiply(values[:, span], matrix[kind, kind], out=mixed[:, span])
        for kind, other in ((OUT, IN), (IN, OUT)):
            if matrix[kind, other]:
                mixed[:, self.spans[kind]] += matrix[kind, other] * values[:, self.spans[other]]
        return mixed

    def sandwich(self, matrix: Floats, symmetric: Floats) -> Floats:
        """M S M', where M is as in `mix` and S is (blocks, size, size)."""
        return self.mix(matrix, np.ascontiguousarray(self.mix(matrix, symmetric).swapaxes(1, 2)))

    def has(self, kind: int, other: int) -> bool:
        return kind in self.spans and other in self.spans


class Blocks:
    """The blocks of a pair space."""

    def __init__(self, space: PairSpace, effects: RandomEffects) -> None:
        self.space = space
        self.starts = effect_starts(space)
        self.block_of_row = _block_of_row(space)
        self.count = int(self.block_of_row.max()) + 1
        self._effects = effects
        self._nodes = _Members(space.unit_of, self.block_of_row, self.count)
        clusters = np.zeros(space.n, np.intp) if space.cluster_of is None else space.cluster_of
        self._groups = _Members(clusters, self.block_of_row, self.count)

    @property
    def node_counts(self) -> Ints:
        return self._nodes.counts

    def batches(self) -> list[Batch]:
        order = np.argsort(self._nodes.counts, kind="stable")
        rank = np.argsort(order)
        i, j = self.space.ordered_pairs(both_ways=False)
        rank_of_pair = rank[self.block_of_row[i]]
        by_rank = np.argsort(rank_of_pair, kind="stable")
        before = np.concatenate([[0], np.cumsum(np.bincount(rank_of_pair, minlength=self.count))])
        found = []
        for start, stop in _runs(self._nodes.counts[order], before):
            pairs = by_rank[before[start] : before[stop]]
            found.append(self._batch(order[start:stop], i[pairs], j[pairs], np.diff(before[start : stop + 1])))
        return found

    def _batch(self, blocks: Ints, i: Ints, j: Ints, pair_counts: Ints) -> Batch:
        spans = {}
        tables = []
        slots: list[list[Ints]] = [[], [], []]
        size = 0
        for kind in self._effects.kinds:
            members = self._nodes if kind in (OUT, IN) else self._groups
            table = members.table(blocks)
            tables.append(np.where(table < 0, -1, table + self.starts[kind]))
            spans[kind] = slice(size, size + table.shape[1])
            rows = {OUT: (i, j, None), IN: (j, i, None), GROUP_MU: (i, i, None), GROUP_RHO: (None, None, i)}[kind]
            for slot, row in zip(slots, rows):
                if row is not None:
                    slot.append(size + members.place_of_row[row])
            size += table.shape[1]
        forward, backward, mutual = (np.array(slot, np.int32).reshape(len(slot), len(i)) for slot in slots)
        return Batch(i, j, pair_counts, spans, np.hstack(tables), (forward, backward, mutual))


class _Members:
    """The nodes, or the groups, of each block."""

    def __init__(self, code_of_row: Ints, block_of_row: Ints, n_blocks: int) -> None:
        codes, first_row = np.unique(code_of_row, return_index=True)
        block = block_of_row[first_row]
        self.counts = np.bincount(block, minlength=n_blocks)
        self._in_order = codes[np.argsort(block, kind="stable")]
        self._starts = np.cumsum(self.counts) - self.counts
        place = np.zeros(codes[-1] + 1, np.intp)
        place[self._in_order] = np.arange(len(codes)) - np.repeat(self._starts, self.counts)
        self.place_of_row = place[code_of_row]

    def table(self, blocks: Ints) -> Ints:
        """The members of some blocks, a row for each, padded with -1."""
        places = np.arange(self.counts[blocks].max())
        members = self._in_order.take(self._starts[blocks, None] + places, mode="clip")
        return np.where(places < self.counts[blocks, None], members, -1)


def _block_of_row(space: PairSpace) -> Ints:
    clusters = space.cluster_of
    if clusters is None:
        return np.zeros(space.n, np.intp)
    # Groups come first in this graph, so blocks are numbered as the groups are unless a node joins two.
    n_clusters = int(clusters.max()) + 1
    size = n_clusters + space.n_units
    membership = sparse.coo_matrix((np.ones(space.n), (clusters, n_clusters + space.unit_of)), (size, size))
    labels = connected_components(membership, directed=False)[1][clusters]
    return np.unique(labels, return_inverse=True)[1]


def _runs(sizes: Ints, pairs_before: Ints) -> Iterator[tuple[int, int]]:
    """Cut blocks that are sorted by size into batches. A run with no pair at all is still a batch."""
    start = 0
    while start < len(sizes):
        by_pairs = np.searchsorted(pairs_before, pairs_before[start] + BATCH_PAIRS)
        by_size = np.searchsorted(sizes, MOST_PADDING * sizes[start] + 4, side="right")
        stop = max(int(min(by_pairs, by_size)), start + 1)
        yield start, stop
        start = stop
