"""The sums over all pairs that node effects need, by a pass over the tiles."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from p15models._utils._typing import Floats
from p15models.estimation.node_effects._weights import (
    EDGE_COVARIANCES,
    Coupling,
    Piece,
    RecomputedCoupling,
    StoredCoupling,
)
from p15models.likelihood._dyad_states import SQUARE, moments, probabilities
from p15models.likelihood._sums import Sums, accumulate, pair_statistics
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import TileReducer
from p15models.pairs._tile import Tile

# Keeping the pairs' weights makes a product several times cheaper than a pass. This many take about 400 MB.
STORED_PAIRS = 16_000_000
FROM_OTHER_END = [1, 0, 2, 4, 3, 5, 7, 6, 8]  # the nine `moments` with i and j exchanged


@dataclass(eq=False)
class EffectSums:
    """Running totals. ``common`` has log k and its derivatives, and in ``nodes`` each row's nine `moments`.

    ``cross`` (pair parameters, 2, rows) is the information between the edge and recip parameters and the effects.
    """

    common: Sums
    cross: Floats
    pieces: list[Piece] = field(default_factory=list)

    @classmethod
    def zero(cls, design: Design) -> EffectSums:
        return cls(Sums.zero(design, len(FROM_OTHER_END)), np.zeros((design.k - design.k_node, 2, design.n)))

    @property
    def by_row(self) -> Floats:
        assert self.common.nodes is not None
        return self.common.nodes

    def __iadd__(self, other: EffectSums) -> EffectSums:
        self.common += other.common
        self.cross += other.cross
        self.pieces += other.pieces
        return self

    def add(self, tile: Tile, value: float, weights: Floats, keep: bool) -> None:
        """Add a tile's sum of log k and its `moments`. With ``keep``, remember each pair's weights."""
        self.common.value += value
        at_i, at_j = accumulate(self.common, tile, weights)
        tile.scatter(self.by_row, at_i, at_j[FROM_OTHER_END])
        if len(self.cross):
            for edge in (0, 1):  # i -> j has i's out effect and j's in effect, and j -> i the other two
                with_edge = [weights[3 + at] for at in SQUARE[edge]]
                at_i, at_j = tile.margins(pair_statistics(tile, with_edge))
                tile.scatter(self.cross[:, edge], at_i, None)
                tile.scatter(self.cross[:, 1 - edge], None, at_j)
        if keep:
            self.pieces.append(Piece(tile.i, tile.j, weights[EDGE_COVARIANCES].copy()))


class PairSummer(Protocol):
    """A way to add up over all pairs."""

    name: str

    def sums(self, point: Point) -> tuple[EffectSums, Coupling]: ...


class TileSummer:
    """Visits every pair, on the threads or the cluster of the ``reducer``."""

    name = "tiles"

    def __init__(self, reducer: TileReducer) -> None:
        self.reducer = reducer

    def sums(self, point: Point) -> tuple[EffectSums, Coupling]:
        space = self.reducer.design.space
        # A listed pair also needs its two ends, and a copy in a sparse matrix.
        size = space.n_pairs + 2 * space.listed_pairs
        keep = size <= STORED_PAIRS and not self.reducer.runner.is_remote
        total = self.reducer.reduce(partial(_sum_tiles, point, keep))
        if keep:
            return total, StoredCoupling(space.n, total.pieces)
        return total, RecomputedCoupling(self.reducer, point)


def _sum_tiles(point: Point, keep: bool, design: Design, tiles: Iterable[Tile]) -> EffectSums:
    total = EffectSums.zero(design)
    for tile in tiles:
        log_k, P = probabilities(point, tile)
        total.add(tile, float(log_k.sum()), moments(P), keep)
    return total
