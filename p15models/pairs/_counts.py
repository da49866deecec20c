"""Counts of pairs by which of their edges are fixed, found without visiting the pairs wherever that can be done."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from p15models._utils._typing import Array, Ints
from p15models.pairs._design import Design
from p15models.pairs._fixed import FREE, FixedEdges
from p15models.pairs._observed import UNKNOWN, Census, Observed
from p15models.pairs._reducer import TileReducer
from p15models.pairs._runner import Runner
from p15models.pairs._space import PairSpace
from p15models.pairs._structure import PairStrata, Unstructured
from p15models.pairs._tile import Tile

_FEW_PAIRS = 2000  # so few are visited sooner than their strata are set up

# A bootstrap asks once for each network that it draws.
_known: WeakKeyDictionary[FixedEdges, dict[PairSpace, Ints]] = WeakKeyDictionary()


class PairCounts(NamedTuple):
    """The observed pairs that have an edge which is not fixed.

    ``free`` is the census of those without a fixed edge. ``given[a, b]`` counts those with one edge fixed at a and
    the other seen to be b. In the ``idle`` ones, one edge is fixed and the other unknown.
    """

    free: Census
    given: Ints
    idle: int

    @classmethod
    def of(cls, design: Design, observed: Observed) -> PairCounts:
        """``observed`` must lie in the design's space, and agree with its fixed edges."""
        if design.fixed is None:
            return cls(observed.census(design.space.n_pairs), np.zeros((2, 2), np.int64), 0)
        totals = partner_counts(design).sum(axis=2)
        forward = design.fixed.values(observed.i, observed.j)
        backward = design.fixed.values(observed.j, observed.i)
        free = observed.take((forward == FREE) & (backward == FREE)).census(int(totals[FREE, FREE]) // 2)

        one_fixed = (forward == FREE) != (backward == FREE)
        fixed_value = np.maximum(forward, backward)[one_fixed]
        other_value = np.where(forward == FREE, observed.forward, observed.backward)[one_fixed]
        present = np.bincount(fixed_value[other_value == 1], minlength=2)
        unknown = np.bincount(fixed_value[other_value == UNKNOWN], minlength=2)
        absent = totals[:2, FREE] - present - unknown
        return cls(free, np.column_stack([absent, present]), int(unknown.sum()))

    @property
    def census(self) -> Census:
        """All of these pairs by their states, in which a fixed edge counts like any other."""
        return self.free._replace(
            null=self.free.null + int(self.given[0, 0]),
            asymmetric=self.free.asymmetric + int(self.given[0, 1] + self.given[1, 0]),
            mutual=self.free.mutual + int(self.given[1, 1]),
            unknown=self.free.unknown + self.idle,
        )

    @property
    def present(self) -> int:
        """The number of edges that are not fixed, and seen to be present."""
        return self.free.edges + int(self.given[:, 1].sum())

    @property
    def absent(self) -> int:
        """The number of edges that are not fixed, and seen to be absent."""
        return 2 * self.free.null + self.free.asymmetric + self.free.half_absent + int(self.given[:, 0].sum())

    @property
    def half_known(self) -> int:
        """The number of pairs whose likelihood sums an unknown edge out, and so need not be concave."""
        return self.free.half_absent + self.free.half_present

    @property
    def could_be_mutual(self) -> int:
        """The number of pairs that say something about reciprocity."""
        return self.free.informative + int(self.given[1].sum())


def partner_counts(design: Design, runner: Runner | None = None) -> Ints:
    """(3, 3, n): at [a, b, i], the number of i's partners j for which i -> j has the fixed value a and j -> i has b.

    The values are 0, 1 and `FREE`, which is the last position.
    """
    if design.fixed is None:
        counts: Ints = np.zeros((3, 3, design.n), np.int64)
        counts[FREE, FREE] = design.space.partners
        return counts
    by_space = _known.setdefault(design.fixed, {})
    if design.space not in by_space:
        counts = _count(design.space, design.fixed, runner)
        counts[FREE, FREE] = 0
        counts[FREE, FREE] = design.space.partners - counts.sum(axis=(0, 1))
        by_space[design.space] = counts
    return by_space[design.space]


def _count(space: PairSpace, fixed: FixedEdges, runner: Runner | None) -> Ints:
    if space.n_pairs > _FEW_PAIRS:
        with suppress(Unstructured):
            return _from_strata(space, fixed)
    return TileReducer(Design.from_columns(space, fixed=fixed), runner).reduce(_from_tiles)


def _from_strata(space: PairSpace, fixed: FixedEdges) -> Ints:
    """The counts of pairs with a fixed edge: first as if no pair were special, and then mended."""
    pair_strata = PairStrata(space, fixed.terms)
    strata = pair_strata.strata
    forward = pair_strata.fixed_values(fixed)
    backward = forward.swapaxes(1, 2)
    counts = np.zeros((3, 3, space.n), np.int64)
    for a, b in ((0, 0), (0, FREE), (FREE, 0)):
        counts[a, b] = strata.partners_in((forward == a) & (backward == b))
    i, j, _ = pair_strata.special
    stratum = strata.of(i, j)
    counts -= _tally(space.n, i, j, forward[stratum], backward[stratum])
    kept = space.includes(i, j)
    i = i[kept]
    j = j[kept]
    counts += _tally(space.n, i, j, fixed.values(i, j), fixed.values(j, i))
    return counts


def _from_tiles(design: Design, tiles: Iterable[Tile]) -> Ints:
    counts = np.zeros((9, design.n))
    for tile in tiles:
        if tile.fixed is None:
            continue
        forward, backward = tile.fixed % 3
        kinds = 3 * forward + backward
        with_fixed_edge = np.bincount(kinds.ravel(), minlength=9)[:-1]  # the last kind has two free edges
        for kind in np.flatnonzero(with_fixed_edge).tolist():
            at_i, at_j = tile.margins((kinds == kind)[None].astype(float))
            a, b = divmod(kind, 3)
            tile.scatter(counts[3 * a + b, None], at_i, None)
            tile.scatter(counts[3 * b + a, None], None, at_j)
    return counts.astype(np.int64).reshape(3, 3, design.n)


def _tally(n: int, i: Ints, j: Ints, forward: Array, backward: Array) -> Ints:
    """The counts of some listed pairs."""
    a = forward.astype(np.intp) % 3
    b = backward.astype(np.intp) % 3
    keys = np.concatenate([(3 * a + b) * n + i, (3 * b + a) * n + j])
    return np.bincount(keys, minlength=9 * n).reshape(3, 3, n)
