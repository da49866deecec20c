"""The distributions that describe one network, for goodness of fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from p15models._utils._typing import Array, Ints
from p15models.pairs._observed import Observed

STATISTICS = ("out-degree", "in-degree", "mutual degree", "shared partners", "geodesic distance")

_PATHS_AT_ONCE = 5_000_000  # two-paths held in memory
_DISTANCES_AT_ONCE = 2_000_000
_DEEPEST_SWEEP = 40  # each step of a sweep reads every edge, so long chains are left to Dijkstra's method
_WORDS_AT_ONCE = 32_768  # 64-bit words, so that a step stays in cache
_BITSET_NODES = 16_384  # a bit for every ordered pair then takes 32 MB


def distributions(observed: Observed, sources: Ints, reachable: int) -> list[Ints]:
    """Counts by value for each of `STATISTICS`.

    Distances are from ``sources``, whose groups hold ``reachable`` nodes in all. Distance 0 stands for no path.
    """
    n = observed.n
    source, target = (ends.astype(np.int32) for ends in observed.ordered())
    A = sparse.csr_array((np.ones(len(source), np.int32), (source, target)), (n, n))
    both = (observed.forward == 1) & (observed.backward == 1)
    mutual = np.bincount(np.concatenate([observed.i[both], observed.j[both]]), minlength=n)
    degrees = [np.bincount(degree) for degree in (*observed.degrees, mutual)]
    distances = _distances_by_sweeps(A, sources)
    if distances is None:
        distances = _distances_by_dijkstra(A, sources)
    distances[0] = reachable - distances.sum()
    return [*degrees, _shared_partners(A), distances]


def padded(rows: Sequence[Array]) -> Ints:
    """Rows of counts as a table, with zeros after the shorter ones."""
    table = np.zeros((len(rows), max(1, *map(len, rows))), np.int64)
    for target, row in zip(table, rows):
        target[: len(row)] = row
    return table


def _shared_partners(A: sparse.csr_array) -> Ints:
    """Edges i -> j by their number of two-paths i -> k -> j."""
    paths = np.cumsum(A @ np.diff(A.indptr).astype(np.int64))
    n = A.shape[0]
    if n <= _BITSET_NODES and A.nnz * (n // 64 + 1) < 2 * paths[-1]:  # a word costs less than half of a two-path
        return _shared_partners_by_bits(A)
    cuts = np.flatnonzero(np.diff(paths // _PATHS_AT_ONCE, prepend=-1)).tolist()
    found = []
    for start, stop in zip(cuts, [*cuts[1:], A.shape[0]]):
        rows = A[start:stop]
        found.append(np.bincount((rows @ A).multiply(rows).data, minlength=1))
    counts = padded(found).sum(axis=0)
    counts[0] = A.nnz - counts[1:].sum()
    return counts


def _shared_partners_by_bits(A: sparse.csr_array) -> Ints:
    """The same, as the overlap of the sender's targets with the receiver's sources."""
    n = A.shape[0]
    words = n // 64 + 1
    source = np.repeat(np.arange(n), np.diff(A.indptr))
    target = A.indices

    def bitsets(owner: Ints, member: Ints) -> Array:
        table = np.zeros(n * words, np.uint64)
        np.add.at(table, owner * words + member // 64, np.uint64(1) << (member % 64).astype(np.uint64))
        return table.reshape(n, words)

    targets_of = bitsets(source, target)
    sources_of = bitsets(target, source)
    step = _WORDS_AT_ONCE // words
    found = []
    for start in range(0, len(source), step):
        part = slice(start, start + step)
        overlap = targets_of.take(source[part], axis=0) & sources_of.take(target[part], axis=0)
        found.append(np.bincount(np.einsum("ew->e", _count_bits(overlap)).astype(np.intp)))
    return padded(found).sum(axis=0)


def _count_bits(words: Array) -> Array:
    """The ones in each 64-bit word, added up in pairs, fours and bytes. NumPy has this built in only from 2.0."""
    every_other, two_in_four, four_in_eight, each_byte = (np.uint64((2**64 - 1) // d) for d in (3, 5, 17, 255))
    counts = words - ((words >> np.uint64(1)) & every_other)
    counts = (counts & two_in_four) + ((counts >> np.uint64(2)) & two_in_four)
    counts = (counts + (counts >> np.uint64(4))) & four_in_eight
    return (counts * each_byte) >> np.uint64(56)


def _distances_by_sweeps(A: sparse.csr_array, sources: Ints) -> Ints | None:
    """A breadth-first search from all sources at once, with one bit for each. None if paths are too long."""
    incoming = A.tocsc()
    receivers = np.flatnonzero(np.diff(incoming.indptr))
    word, bit = np.divmod(np.arange(len(sources), dtype=np.uint64), np.uint64(64))
    frontier = np.zeros((int(word.max(initial=0)) + 1, A.shape[0]), np.uint64)
    frontier[word, sources] = np.uint64(1) << bit
    reached = frontier.copy()
    counts = [len(sources)]
    while len(receivers):
        if len(counts) > _DEEPEST_SWEEP:
            return None
        arriving = np.bitwise_or.reduceat(frontier.take(incoming.indices, axis=1), incoming.indptr[receivers], axis=1)
        frontier[:] = 0
        frontier[:, receivers] = arriving
        frontier &= ~reached
        if not frontier.any():
            break
        reached |= frontier
        counts.append(int(_count_bits(frontier).sum()))
    return np.array(counts, np.int64)


def _distances_by_dijkstra(A: sparse.csr_array, sources: Ints) -> Ints:
    step = max(1, _DISTANCES_AT_ONCE // A.shape[0])
    found = []
    for start in range(0, len(sources), step):
        distance = dijkstra(A, indices=sources[start : start + step], unweighted=True)
        found.append(np.bincount(distance[np.isfinite(distance)].astype(np.intp)))
    return padded(found).sum(axis=0)
