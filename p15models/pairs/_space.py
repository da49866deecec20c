"""The set of pairs that a model covers, and the one way to walk through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Bools, Ints
from p15models.pairs._observed import find

# Sizes at which the arrays of a chunk stay in a core's own cache.
BLOCK_ROWS = 96
BLOCK_COLUMNS = 512
LIST_PAIRS = 16_384
_VALUES_A_PAIR = 16  # chunks shrink for work that holds more
# Below these sizes, the calls cost more than the cache saves.
_FEWEST_COLUMNS = 16
_FEWEST_LISTED = 256

SMALL_GROUP = 48  # below this many nodes, a block per group costs more than listing the pairs
TASK_PAIRS = 1_000_000  # about 10 ms of work, beside which handing it to a thread costs nothing


class Chunk(NamedTuple):
    """Some pairs: two lists, or a block of rows (r, 1) by columns (1, c) of which ``skip`` is left out."""

    i: Ints
    j: Ints
    skip: Bools | None = None

    def listed(self) -> Chunk:
        if self.i.ndim == 1:
            return self
        i, j = np.broadcast_arrays(self.i, self.j)
        return Chunk(i.ravel(), j.ravel()) if self.skip is None else Chunk(i[~self.skip], j[~self.skip])


class Task(NamedTuple):
    """A run of nodes in walking order, each with its later partners."""

    start: int
    stop: int
    pairs: int


@dataclass(frozen=True, eq=False)
class PairSpace:
    """All pairs i < j in the same group, less those whose sorted key i * n + j is in ``excluded``.

    With waves, each position is a node in one wave, and each group lies within one wave. Then ``waves`` holds each
    position's wave, ``units`` its node, and ``clusters`` the user's group, if there are groups. Codes run from 0.
    """

    n: int
    groups: Ints | None = None
    excluded: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    waves: Ints | None = None
    units: Ints | None = None
    clusters: Ints | None = None

    @cached_property
    def unit_of(self) -> Ints:
        """The node at each position, which is the same in every wave."""
        return np.arange(self.n) if self.units is None else self.units

    @cached_property
    def n_units(self) -> int:
        return self.n if self.units is None else int(self.units.max()) + 1

    @property
    def cluster_of(self) -> Ints | None:
        """The user's group at each position, which is the same in every wave, or None without groups."""
        return self.groups if self.waves is None else self.clusters

    @cached_property
    def excluded_pairs(self) -> tuple[Ints, Ints]:
        """The two ends, i < j, of each excluded pair."""
        return np.divmod(self.excluded, self.n)

    @cached_property
    def group_sizes(self) -> Ints:
        return np.array([self.n]) if self.groups is None else np.bincount(self.groups)

    @cached_property
    def n_pairs(self) -> int:
        return int((self.group_sizes * (self.group_sizes - 1) // 2).sum()) - len(self.excluded)

    @cached_property
    def listed_pairs(self) -> int:
        """How many pairs the walk yields as lists, which cost more than blocks."""
        small = self.group_sizes[self.group_sizes < SMALL_GROUP]
        return int((small * (small - 1) // 2).sum())

    @cached_property
    def partners(self) -> Ints:
        """The number of pairs that each node is in."""
        sizes = np.full(self.n, self.n) if self.groups is None else self.group_sizes[self.groups]
        return sizes - 1 - np.bincount(np.concatenate(self.excluded_pairs), minlength=self.n)

    def without(self, keys: Ints) -> PairSpace:
        return replace(self, excluded=np.union1d(self.excluded, keys)) if len(keys) else self

    def includes(self, i: Ints, j: Ints) -> Bools:
        keep = i != j if self.groups is None else (i != j) & (self.groups[i] == self.groups[j])
        if len(self.excluded):
            keep &= ~find(self.excluded, np.minimum(i, j) * self.n + np.maximum(i, j))[1]
        return keep

    @cached_property
    def tasks(self) -> list[Task]:
        """A split of the walk that never depends on who runs it."""
        before = self._walk.before
        cuts = np.arange(0, self.n, BLOCK_ROWS)
        cuts = cuts[np.unique(before[cuts] // TASK_PAIRS, return_index=True)[1]]
        ends = [*cuts.tolist(), self.n]
        return [Task(a, b, int(before[b] - before[a])) for a, b in zip(ends, ends[1:])]

    def chunks(self, task: Task | None = None, width: int = 1) -> Iterator[Chunk]:
        """Walk through one task, or all pairs. Chunks shrink as the ``width`` of the work per pair grows."""
        order, end, before, n_small = self._walk
        position = 0 if task is None else task.start
        stop = self.n if task is None else task.stop
        shrink = _shrink(width)
        while position < stop:
            if position < n_small:
                last = int(np.searchsorted(before, before[position] + LIST_PAIRS // shrink))
                last = min(max(last, position + 1), stop, n_small)
                yield from self._list(position, last)
            else:
                last = min(position + BLOCK_ROWS, stop, int(end[position]))
                yield from self._strip(position, last, max(BLOCK_COLUMNS // shrink, _FEWEST_COLUMNS))
            position = last

    def lists(self, task: Task | None = None, width: int = 1) -> Iterator[Chunk]:
        """Like `chunks`, with every block spelled out as lists."""
        for chunk in self.chunks(task, width):
            yield from in_lists(*chunk.listed()[:2], width)

    def ordered_pairs(self, both_ways: bool = True) -> tuple[Ints, Ints]:
        """Every ordered pair, or only those with i < j, sorted by sender and then by receiver."""
        keys = np.empty((2 if both_ways else 1, self.n_pairs), np.int64)
        start = 0
        for i, j, _ in self.lists():
            stop = start + len(i)
            keys[0, start:stop] = i * self.n + j
            if both_ways:
                keys[1, start:stop] = j * self.n + i
            start = stop
        keys.ravel().sort()
        return np.divmod(keys.ravel(), self.n)

    def sample(self, size: int, rng: np.random.Generator) -> Chunk:
        """Pairs drawn with replacement: ``size`` of them, less any that are excluded."""
        order, _, before, _ = self._walk
        rank = np.sort(rng.integers(before[-1], size=size))
        first = np.searchsorted(before, rank, side="right") - 1
        return self._kept(order[first], order[first + 1 + rank - before[first]])

    @cached_property
    def _walk(self) -> _Walk:
        if self.groups is None:
            order = np.arange(self.n)
            end = np.full(self.n, self.n)
        else:
            sizes = self.group_sizes
            by_size = np.argsort(sizes, kind="stable")
            order = np.argsort(np.argsort(by_size)[self.groups], kind="stable")
            end = np.repeat(np.cumsum(sizes[by_size]), sizes[by_size])
        before = np.concatenate([[0], np.cumsum(end - np.arange(1, self.n + 1))])
        return _Walk(order, end, before, int(self.group_sizes[self.group_sizes < SMALL_GROUP].sum()))

    @cached_property
    def _excluded_positions(self) -> tuple[Ints, Ints]:
        position = np.argsort(self._walk.order)
        i, j = self.excluded_pairs
        by_row = np.argsort(position[i], kind="stable")
        return position[i][by_row], position[j][by_row]

    def _kept(self, i: Ints, j: Ints) -> Chunk:
        if not len(self.excluded):
            return Chunk(i, j)
        keep = self.includes(i, j)
        return Chunk(i[keep], j[keep])

    def _list(self, start: int, stop: int) -> Iterator[Chunk]:
        order, end, _, _ = self._walk
        rows = np.arange(start, stop)
        owner, offset = ragged(end[start:stop] - rows - 1)
        chunk = self._kept(order[start + owner], order[start + owner + 1 + offset])
        if len(chunk.i):
            yield chunk

    def _strip(self, start: int, stop: int, columns: int) -> Iterator[Chunk]:
        order, end, _, _ = self._walk
        last = int(end[start])
        gone_i = gone_j = self.excluded
        if len(self.excluded):
            gone_i, gone_j = self._excluded_positions
            here = slice(*np.searchsorted(gone_i, [start, stop]))
            gone_i = gone_i[here]
            gone_j = gone_j[here]
        for left in range(start + 1, last, columns):
            right = min(left + columns, last)
            skip = None
            inside = (gone_j >= left) & (gone_j < right)
            if left < stop or inside.any():
                skip = np.arange(start, stop)[:, None] >= np.arange(left, right)
                skip[gone_i[inside] - start, gone_j[inside] - left] = True
            yield Chunk(order[start:stop, None], order[None, left:right], skip)


class _Walk(NamedTuple):
    order: Ints  # nodes by group, small groups first
    end: Ints  # where the group of each position ends
    before: Ints  # the number of pairs that earlier positions start
    n_small: int  # the number of nodes in small groups


def ragged(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of the given lengths laid end to end: each element's run, and its place within the run."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


def _shrink(width: int) -> int:
    return max(1, width // _VALUES_A_PAIR)


def spans(length: int, width: int = 1) -> Iterator[slice]:
    """Slices that cut a long list of pairs into pieces that stay in cache."""
    size = max(LIST_PAIRS // _shrink(width), _FEWEST_LISTED)
    return (slice(start, start + size) for start in range(0, length, size))


def in_lists(i: Ints, j: Ints, width: int = 1) -> Iterator[Chunk]:
    return (Chunk(i[span], j[span]) for span in spans(len(i), width))
