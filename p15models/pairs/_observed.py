"""The observed network as integer arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from p15models._utils._typing import Array, Bools, Ints

UNKNOWN = -1


class Census(NamedTuple):
    """Counts of unordered pairs by what is known of their two edges."""

    null: int
    asymmetric: int
    mutual: int
    half_absent: int  # one edge is unknown and the other absent
    half_present: int  # one edge is unknown and the other present
    unknown: int

    @property
    def edges(self) -> int:
        return self.asymmetric + 2 * self.mutual + self.half_present

    @property
    def informative(self) -> int:
        return sum(self) - self.unknown


@dataclass(frozen=True, eq=False)
class Observed:
    """Every pair that is not known to be null, sorted by (i, j) with i < j.

    ``forward`` is the edge i -> j and ``backward`` the edge j -> i. Each is 0, 1 or `UNKNOWN`.
    """

    n: int
    i: Ints
    j: Ints
    forward: Array
    backward: Array

    @classmethod
    def from_edges(cls, n: int, source: Ints, target: Ints, unknown: tuple[Ints, Ints] | None = None) -> Observed:
        """Fold ordered pairs into unordered ones. Repeats collapse, and unknown wins over present."""
        bits = max(int(n - 1).bit_length(), 1)
        keys = _keys(source, target, bits)
        if unknown is not None and len(unknown[0]):
            keys = np.concatenate([keys, _keys(*unknown, bits) | 2])
        keys.sort()
        # The two low bits say (unknown, backward). Turn them into one flag each and merge by pair.
        flags = np.uint8(1) << (keys.astype(np.uint8) & np.uint8(3))
        keys >>= 2
        first = np.ones(len(keys), dtype=bool)
        np.not_equal(keys[1:], keys[:-1], out=first[1:])
        repeats = np.flatnonzero(~first)
        merged = flags[first]
        keys = keys[first]
        np.bitwise_or.at(merged, repeats - np.arange(1, len(repeats) + 1), flags[repeats])
        # The flags are 1 and 2 for present, and 4 and 8 for unknown. `UNKNOWN` has every bit set, so it wins.
        forward = (merged & 1).view(np.int8) | -((merged >> 2) & 1).view(np.int8)
        backward = ((merged >> 1) & 1).view(np.int8) | -(merged >> 3).view(np.int8)
        return cls(n, keys >> bits, keys & ((1 << bits) - 1), forward, backward)

    def __len__(self) -> int:
        return len(self.i)

    def take(self, keep: Bools | Ints | slice) -> Observed:
        return Observed(self.n, self.i[keep], self.j[keep], self.forward[keep], self.backward[keep])

    def ordered(self, value: int = 1) -> tuple[Ints, Ints]:
        """Sources and targets of the edges that are present, or of those that are `UNKNOWN`."""
        # Positions, because taking by them is several times faster than by an irregular mask.
        forward = np.flatnonzero(self.forward == value)
        backward = np.flatnonzero(self.backward == value)
        return (
            np.concatenate([self.i.take(forward), self.j.take(backward)]),
            np.concatenate([self.j.take(forward), self.i.take(backward)]),
        )

    @property
    def statistics(self) -> Array:
        """(3, pairs): A_ij, A_ji and their product, for pairs whose edges are both known."""
        return np.array([self.forward, self.backward, self.forward & self.backward], float)

    @cached_property
    def keys(self) -> Ints:
        return self.i * self.n + self.j

    @cached_property
    def half_known(self) -> Observed:
        return self.take((self.forward == UNKNOWN) != (self.backward == UNKNOWN))

    @cached_property
    def unknown(self) -> Observed:
        return self.take((self.forward == UNKNOWN) & (self.backward == UNKNOWN))

    @cached_property
    def degrees(self) -> tuple[Ints, Ints]:
        """Out- and in-degrees over the known edges."""
        sent, received = np.zeros((2, self.n), np.intp)
        for values, source, target in ((self.forward, self.i, self.j), (self.backward, self.j, self.i)):
            present = np.flatnonzero(values == 1)
            sent += np.bincount(source.take(present), minlength=self.n)
            received += np.bincount(target.take(present), minlength=self.n)
        return sent, received

    def edges_at(self, i: Ints, j: Ints) -> tuple[Array, Array]:
        """The values of i -> j and j -> i for pairs in either order."""
        if not len(self):
            return np.zeros(len(i), np.int8), np.zeros(len(i), np.int8)
        at, found = find(self.keys, np.minimum(i, j) * self.n + np.maximum(i, j))
        up = self.forward[at] * found
        down = self.backward[at] * found
        return np.where(i < j, up, down), np.where(i < j, down, up)

    def census(self, n_pairs: int) -> Census:
        half = self.half_known
        half_present = int(np.count_nonzero((half.forward == 1) | (half.backward == 1)))
        mutual = int(np.count_nonzero((self.forward == 1) & (self.backward == 1)))
        asymmetric = len(self) - mutual - len(half) - len(self.unknown)
        null = n_pairs - len(self)
        return Census(null, asymmetric, mutual, len(half) - half_present, half_present, len(self.unknown))


def find(keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Positions of ``wanted`` in sorted ``keys``, and whether each is there."""
    if not len(keys):
        return np.zeros(wanted.shape, np.intp), np.zeros(wanted.shape, bool)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return at, keys[at] == wanted


def _keys(source: Ints, target: Ints, bits: int) -> Ints:
    """The lower node, the higher node, a free bit, and whether the edge runs downwards, packed in that order."""
    keys = np.minimum(source, target).astype(np.int64, copy=False)
    keys <<= bits
    keys |= np.maximum(source, target)
    keys <<= 2
    keys |= source > target
    return keys
