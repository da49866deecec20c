"""The edges that inform node effects: those that are known and not fixed, be they present or absent.

They can be nearly all ordered pairs, so they are counted by strata, and listed only where that is cheaper.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from p15models._utils._typing import Bools, Floats, Ints
from p15models.likelihood._likelihood import ObservedPairs
from p15models.pairs._design import Design
from p15models.pairs._fixed import FREE
from p15models.pairs._observed import UNKNOWN
from p15models.pairs._reducer import TileReducer
from p15models.pairs._strata import Strata, increments
from p15models.pairs._structure import PairStrata, Unstructured
from p15models.pairs._tile import Tile

Edges = tuple[Ints, Ints]  # sources and targets, so that side 0 is the sender's and side 1 the receiver's

_LISTED_EDGES = 5_000_000  # up to this many free edges without structure are listed once, and not visited each time
_NO_EDGES: Edges = (np.empty(0, np.intp), np.empty(0, np.intp))


class KnownEdges:
    """These edges are a bulk that is counted as a whole, less some exceptions, plus those that are ``listed``.

    ``present`` holds those of them that are present.
    """

    def __init__(self, observed_pairs: ObservedPairs) -> None:
        self._n = observed_pairs.design.n
        design = observed_pairs.design
        observed = observed_pairs.observed
        self.present = observed.ordered()
        if design.fixed is not None:
            self.present = _those(self.present, ~design.fixed.is_fixed(*self.present))
        self.listed = _NO_EDGES
        self._exceptions = observed.ordered(UNKNOWN)
        self._bulk: Callable[[int, Floats], Floats] | None = None
        try:
            self._use_strata(observed_pairs)
        except Unstructured:
            self._use_tiles(observed_pairs)

    def count(self, side: int, partners: Bools) -> Floats:
        """For each row, the edges that it sends (side 0) or receives (side 1) whose other end is in ``partners``."""
        return self.count_unlisted(side, partners) + self.count_of(self.listed, side, partners)

    def count_unlisted(self, side: int, partners: Bools) -> Floats:
        if self._bulk is None:
            return np.zeros(self._n)
        return self._bulk(side, partners.astype(float)) - self.count_of(self._exceptions, side, partners)

    def count_of(self, edges: Edges, side: int, partners: Bools) -> Floats:
        """`count` for some given ``edges``."""
        return np.bincount(edges[side], partners[edges[1 - side]], self._n).astype(float)

    def _use_strata(self, observed_pairs: ObservedPairs) -> None:
        design = observed_pairs.design
        pair_strata = PairStrata(design.space, () if design.fixed is None else design.fixed.terms)
        strata = pair_strata.strata
        is_free = np.ones((1, 1, 1), bool)  # without fixed edges there is one stratum
        if design.fixed is not None:
            is_free = pair_strata.fixed_values(design.fixed) == FREE
        special = _both_ways(*pair_strata.special[:2])
        in_bulk = is_free[strata.of(*special)]
        tells = ~observed_pairs.tells_nothing(*special)
        self.listed = _those(special, tells & ~in_bulk)
        left_out = _those(special, in_bulk & ~tells)
        unknown = _those(self._exceptions, is_free[strata.of(*self._exceptions)])
        self._exceptions = _union(self._n, left_out, unknown)
        self._bulk = partial(_count_by_strata, strata, is_free)

    def _use_tiles(self, observed_pairs: ObservedPairs) -> None:
        design = observed_pairs.design
        if observed_pairs.free_edges[0].sum() > _LISTED_EDGES:
            reducer = TileReducer(Design.from_columns(design.space, fixed=design.fixed))
            self._bulk = lambda side, weights: reducer.reduce(partial(_count_by_tiles, side, weights))
            return
        found = []
        for i, j, _ in design.space.lists():
            edges = _both_ways(i, j)
            found.append(_those(edges, ~observed_pairs.tells_nothing(*edges)))
        self.listed = _union(self._n, *found)


def _count_by_strata(strata: Strata, is_free: Bools, side: int, weights: Floats) -> Floats:
    table = (is_free.swapaxes(1, 2) if side else is_free).astype(float)
    classes = strata.classes
    counts = -table[-1, classes, classes] * weights  # a row matches itself on everything
    for increment, (coarse, n_cells) in zip(increments(table), strata.cells.coarse):
        if increment.any():
            keys = coarse[strata.cells.finest] * strata.n_classes + classes
            by_class = np.bincount(keys, weights, n_cells * strata.n_classes).reshape(n_cells, -1)
            counts += (by_class @ increment.T).take(keys)
    return counts


def _count_by_tiles(side: int, weights: Floats, design: Design, tiles: Iterable[Tile]) -> Floats:
    counts = np.zeros((1, design.n))
    for tile in tiles:
        is_free = np.ones((2, *tile.shape), bool) if tile.fixed is None else tile.fixed == FREE
        if tile.skip is not None:
            is_free &= ~tile.skip
        at_i, _ = tile.margins((is_free[side] * weights[tile.j])[None])
        _, at_j = tile.margins((is_free[1 - side] * weights[tile.i])[None])
        tile.scatter(counts, at_i, at_j)
    return counts[0]


def _both_ways(i: Ints, j: Ints) -> Edges:
    return np.concatenate([i, j]), np.concatenate([j, i])


def _those(edges: Edges, keep: Bools) -> Edges:
    return edges[0][keep], edges[1][keep]


def _union(n: int, *lists: Edges) -> Edges:
    keys = np.concatenate([source.astype(np.int64) * n + target for source, target in lists])
    return np.divmod(np.unique(keys), n)
