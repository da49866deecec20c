"""Pairs sorted by which codes they match on and by the classes of their two nodes.

A *pattern* is a set of matches, written as a bit mask. A *stratum* (P, c, d) holds the ordered pairs with
exactly the pattern P whose sender is in class c and whose receiver is in class d. Strata can be counted,
listed and sampled without visiting any other pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from p15models._utils._typing import Array, Bools, Floats, Ints
from p15models.pairs._inputs import Match
from p15models.pairs._space import LIST_PAIRS, Chunk, PairSpace, ragged

# Batches of some tens of megabytes.
_BLOCKS_AT_ONCE = 500_000
_DRAWS_AT_ONCE = 250_000
_COUNTABLE = 8  # with up to so many possible keys for each one, counting them is faster than sorting


class Cells:
    """For each pattern, the split of the nodes into cells that share a group and all of those codes."""

    def __init__(self, space: PairSpace, matches: Sequence[Match]) -> None:
        self.n = space.n
        self.matches = tuple(matches)
        groups = [] if space.groups is None else [space.groups]
        self.finest, self.n_finest = joint_codes([*groups, *(match.codes for match in matches)], space.n)
        member = representatives(self.finest, self.n_finest)
        # For each pattern: the cell of every finest cell, and the number of cells.
        self.coarse = [joint_codes([codes[member] for codes in groups], self.n_finest)]
        for match in matches:
            codes = match.codes[member]
            self.coarse += [joint_codes([cells, codes], self.n_finest) for cells, _ in self.coarse]

    @property
    def n_patterns(self) -> int:
        return len(self.coarse)

    def pattern(self, i: Ints, j: Ints) -> Ints:
        pattern = np.zeros(len(i), np.intp)
        for bit, match in enumerate(self.matches):
            pattern += match.values(i, j) * (1 << bit)
        return pattern


class _Blocks(NamedTuple):
    """Rectangles of pairs: runs of ``order`` by runs of ``order``, for classes c <= d of one cell."""

    order: Ints
    first: Ints
    second: Ints
    width: Ints
    size: Ints
    c: Ints
    d: Ints


class Strata:
    """The strata of given cells and node classes."""

    def __init__(self, cells: Cells, classes: Ints, n_classes: int) -> None:
        self.cells = cells
        self.classes = classes
        self.n_classes = n_classes

    @cached_property
    def atoms(self) -> tuple[Ints, Ints, Ints]:
        """The finest cell, the class and the size of each occupied (cell, class), in sorted order."""
        keys, sizes = _tally(self.atom_keys, self.cells.n_finest * self.n_classes)
        return *np.divmod(keys, self.n_classes), sizes

    @cached_property
    def atom_keys(self) -> Ints:
        return self.cells.finest if self.n_classes == 1 else self.cells.finest * self.n_classes + self.classes

    @cached_property
    def at_least(self) -> Floats:
        """Counts (P, c, d) of the ordered pairs that match on P, and perhaps on more."""
        _, label, size = self.atoms
        itself = np.diag(np.bincount(label, size, self.n_classes))
        return np.array([(members.T @ members).toarray() - itself for members in self._members()])

    @cached_property
    def counts(self) -> Floats:
        """The number of ordered pairs in each stratum."""
        return exact_patterns(self.at_least.copy())

    def partners_in(self, wanted: Bools) -> Ints:
        """For each node, the number of ordered pairs that it sends in the ``wanted`` strata."""
        counts = np.zeros(self.cells.n)
        if not wanted.any():
            return counts.astype(np.int64)
        for step, (coarse, _), members in zip(increments(wanted.astype(float)), self.cells.coarse, self._members()):
            counts += (members @ step.T)[coarse[self.cells.finest], self.classes]
        with_itself = wanted[-1].diagonal()[self.classes]
        return counts.astype(np.int64) - with_itself

    def of(self, i: Ints, j: Ints) -> tuple[Ints, Ints, Ints]:
        """The index of each pair's stratum."""
        return self.cells.pattern(i, j), self.classes[i], self.classes[j]

    def pairs(self, wanted: Bools) -> Iterator[Chunk]:
        """List, with i < j, the pairs of the ``wanted`` strata. It must be symmetric in c and d."""
        for pattern, blocks in self._blocks(wanted & (self.counts > 0)):
            ends = np.cumsum(blocks.size)
            for start in range(0, int(ends[-1]), 2 * LIST_PAIRS):
                ranks = np.arange(start, min(start + 2 * LIST_PAIRS, ends[-1]))
                chunk = self._at(pattern, blocks, ends, ranks)
                if len(chunk.i):
                    yield chunk

    def sample(self, chance: Floats, rng: np.random.Generator) -> Iterator[Chunk]:
        """Take every pair independently, with the ``chance`` of its stratum."""
        yield from self.pairs(chance >= 1)
        for pattern, blocks in self._blocks((chance > 0) & (chance < 1) & (self.counts > 0)):
            # A Poisson process at this rate hits a pair at least once with the wanted chance.
            hits = rng.poisson(-np.log1p(-chance[pattern, blocks.c, blocks.d]) * blocks.size)
            ends = np.cumsum(blocks.size)
            for part in _batches(hits, _DRAWS_AT_ONCE):
                high = np.repeat(ends[part], hits[part])
                low = high - np.repeat(blocks.size[part], hits[part])
                ranks = np.sort(rng.integers(low, high))
                ranks = ranks[np.diff(ranks, prepend=-1) > 0]
                for start in range(0, len(ranks), 2 * LIST_PAIRS):
                    chunk = self._at(pattern, blocks, ends, ranks[start : start + 2 * LIST_PAIRS])
                    if len(chunk.i):
                        yield chunk

    def _members(self) -> Iterator[sparse.csr_array]:
        """For each pattern, the number of nodes in each of its cells and each class."""
        cell, label, size = self.atoms
        for coarse, count in self.cells.coarse:
            yield sparse.csr_array((size.astype(float), (coarse[cell], label)), (count, self.n_classes))

    def _at(self, pattern: int, blocks: _Blocks, ends: Ints, ranks: Ints) -> Chunk:
        block = np.searchsorted(ends, ranks, side="right")
        row, column = np.divmod(ranks - ends[block] + blocks.size[block], blocks.width[block])
        row += blocks.first[block]
        column += blocks.second[block]
        once = row < column  # a block on the diagonal holds each pair twice
        i = blocks.order[row[once]]
        j = blocks.order[column[once]]
        keep = self.cells.pattern(i, j) == pattern
        return Chunk(np.minimum(i, j)[keep], np.maximum(i, j)[keep])

    def _blocks(self, wanted: Bools) -> Iterator[tuple[int, _Blocks]]:
        for pattern in np.flatnonzero(wanted.any(axis=(1, 2))):
            coarse, count = self.cells.coarse[pattern]
            nodes = np.flatnonzero(wanted[pattern].any(axis=1)[self.classes])
            keys = coarse[self.cells.finest[nodes]] * self.n_classes + self.classes[nodes]
            order = nodes[stable_order(keys, count * self.n_classes)]
            occupied, sizes = _tally(keys, count * self.n_classes)
            cell, label = np.divmod(occupied, self.n_classes)
            starts = np.cumsum(sizes) - sizes
            later = np.searchsorted(cell, cell, side="right") - np.arange(len(cell))
            for part in _batches(later, _BLOCKS_AT_ONCE):
                a, offset = ragged(later[part])
                a += part.start
                keep = wanted[pattern, label[a], label[a + offset]]
                b = (a + offset)[keep]
                a = a[keep]
                if len(a):
                    size = sizes[a] * sizes[b]
                    yield (int(pattern), _Blocks(order, starts[a], starts[b], sizes[b], size, label[a], label[b]))


def exact_patterns(totals: Floats) -> Floats:
    """From totals over pairs that match at least on each pattern, those for exactly it. Works in place."""
    for bit in range(len(totals).bit_length() - 1):
        view = totals.reshape(-1, 2, 1 << bit, *totals.shape[1:])
        view[:, 0] -= view[:, 1]
    return totals


def increments(values: Floats) -> Floats:
    """Split a function of the pattern into terms that add up to it over the sub-patterns. Works in place."""
    for bit in range(len(values).bit_length() - 1):
        view = values.reshape(-1, 2, 1 << bit, *values.shape[1:])
        view[:, 1] -= view[:, 0]
    return values


def joint_codes(columns: Sequence[Array], n: int) -> tuple[Ints, int]:
    """Codes from 0 for the distinct rows of some columns, and how many there are."""
    codes = np.zeros(n, np.intp)
    count = 1
    for column in columns:
        is_small_integer = column.dtype.kind in "iub" and column.min() >= 0 and column.max() <= 4 * n
        if not is_small_integer:
            column = np.unique(column, return_inverse=True)[1]
        levels = int(column.max()) + 1
        codes = codes * levels + column
        if count * levels <= _COUNTABLE * n:
            used = np.bincount(codes, minlength=count * levels) > 0
            count = int(used.sum())
            if not used.all():
                codes = (np.cumsum(used) - 1)[codes]
        else:
            distinct, codes = np.unique(codes, return_inverse=True)
            count = len(distinct)
    return codes, count


def representatives(codes: Ints, count: int) -> Ints:
    """One position for each code."""
    member = np.zeros(count, np.intp)
    if count > 1:
        member[codes] = np.arange(len(codes))
    return member


def stable_order(keys: Ints, bound: int) -> Ints:
    # NumPy sorts 16-bit keys by radix, in linear time.
    return np.argsort(keys.astype(np.min_scalar_type(bound)), kind="stable")


def _tally(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    if bound > _COUNTABLE * len(keys):
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    used = np.flatnonzero(counts)
    return used, counts[used]


def _batches(sizes: Ints, limit: int) -> Iterator[slice]:
    """Consecutive slices whose sizes add up to about ``limit``."""
    cuts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // limit, prepend=-1)).tolist()
    return (slice(a, b) for a, b in zip(cuts, [*cuts[1:], len(sizes)]))
