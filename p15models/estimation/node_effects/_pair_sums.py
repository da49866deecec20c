"""The sums over all pairs that node effects need, by a pass over the tiles or on the mesh."""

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
    MeshCoupling,
    Piece,
    RecomputedCoupling,
    StoredCoupling,
    is_compiled,
)
from p15models.likelihood._dyad_states import SQUARE, moments, probabilities
from p15models.likelihood._prepared_design import PreparedDesign
from p15models.likelihood._sums import Sums, accumulate, pair_statistics
from p15models.likelihood.engines._kernel_choice import compiled_block
from p15models.likelihood.engines.mesh._layers import PairLayers
from p15models.likelihood.engines.mesh._likelihood import likelihood_sums
from p15models.likelihood.engines.mesh._pair_sums import TOLERANCE, PairSums
from p15models.pairs._design import Design, Point
from p15models.pairs._reducer import TileReducer
from p15models.pairs._tile import Tile

# Keeping the pairs' weights makes a product several times cheaper than a pass. This many take about 400 MB.
STORED_PAIRS = 16_000_000
_BY_ROW = [0, 1, 3, 4, 5]  # where `moments` has p, q, pp, qq and pq
_FROM_J = [1, 0, 3, 2, 4]  # those five as the other end of the pair sees them
_PRODUCT_TOLERANCE = 1e-8  # products give only steps and standard errors, and cost half as much with these digits
_MESH_ADVANTAGE = 3  # most of a fit on the mesh runs on coarser ones, and its products cost less than its sums


@dataclass(eq=False)
class EffectSums:
    """Running totals. ``common`` has log k and its derivatives, and totals `by_row`.

    ``cross`` (pair parameters, 2, rows) is the information between the edge and recip parameters and the effects.
    """

    common: Sums
    cross: Floats
    pieces: list[Piece] = field(default_factory=list)

    @classmethod
    def zero(cls, design: Design) -> EffectSums:
        return cls(Sums.zero(design, len(_BY_ROW)), np.zeros((design.k - design.k_node, 2, design.n)))

    @property
    def by_row(self) -> Floats:
        """(5, rows): the expected out- and in-degrees, their variances and their covariance."""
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
        tile.scatter(self.by_row, at_i[_BY_ROW], at_j[_BY_ROW][_FROM_J])
        if len(self.cross):
            for edge in (0, 1):  # i -> j has i's out effect and j's in effect, and j -> i the other two
                with_edge = [weights[3 + at] for at in SQUARE[edge]]
                at_i, at_j = tile.margins(pair_statistics(tile, with_edge))
                tile.scatter(self.cross[:, edge], at_i, None)
                tile.scatter(self.cross[:, 1 - edge], None, at_j)
        if keep:
            self.pieces.append(Piece(tile.i, tile.j, weights[EDGE_COVARIANCES].copy()))

    def add_compiled(self, point: Point, tile: Tile, keep: bool) -> bool:
        """The same by the compiled kernel, if that applies to the tile."""
        weights = np.empty((3, *tile.shape)) if keep else None
        common = Sums.zero(tile.design)
        margins = compiled_block(common, point, tile, weights)
        if margins is None:
            return False
        self.common += common
        at_i, at_j = margins
        tile.scatter(self.by_row, at_i[:5], at_j[_FROM_J])
        self.cross[:, :, tile.i.ravel()] += at_i[5:].reshape(-1, 2, tile.shape[0])
        self.cross[:, ::-1, tile.j.ravel()] += at_j[5:].reshape(-1, 2, tile.shape[1])
        if weights is not None:
            self.pieces.append(Piece(tile.i, tile.j, weights))
        return True


class PairSummer(Protocol):
    """A way to add up over all pairs."""

    reducer: TileReducer

    def sums(self, point: Point) -> tuple[EffectSums, Coupling]: ...


class TileSummer:
    """Visits every pair, on the threads or the cluster of the ``reducer``."""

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


class MeshSummer:
    """Takes time linear in the nodes, for a design with structure. The sums are right to a relative ``tolerance``."""

    def __init__(self, layers: PairLayers, reducer: TileReducer, tolerance: float = TOLERANCE) -> None:
        self.layers = layers
        self.reducer = reducer
        self.tolerance = tolerance

    def at(self, point: Point) -> PairSums:
        return PairSums(self.layers, point, tolerance=self.tolerance)

    def sums(self, point: Point) -> tuple[EffectSums, Coupling]:
        on_mesh = self.at(point)
        found = likelihood_sums(on_mesh)
        common = Sums(found.value, found.vector, found.matrix, found.nodes)
        cross = found.cross[:, on_mesh.design.k_node :].swapaxes(0, 1)
        # A rough mesh serves its own products. Then a column that the effects absorb is absorbed exactly.
        if self.tolerance < _PRODUCT_TOLERANCE:
            on_mesh = PairSums(self.layers, point, tolerance=_PRODUCT_TOLERANCE)
        return EffectSums(common, cross), MeshCoupling(self.reducer, on_mesh)


def cheapest_summer(prepared: PreparedDesign, point: Point) -> PairSummer:
    """The one that was asked for, or else the one that is faster near ``point``."""
    tiles = TileSummer(prepared.tiles.reducer)
    if prepared.wanted == "tiles" or (prepared.wanted == "auto" and prepared.sparse_structure is None):
        return tiles
    assert prepared.series is not None
    mesh = MeshSummer(PairLayers(prepared.series.structure, point.limits), tiles.reducer)
    on_tiles = _MESH_ADVANTAGE * prepared.tiles.seconds() / prepared.runner.workers
    return mesh if prepared.wanted == "series" or mesh.at(point).seconds < on_tiles else tiles


def _sum_tiles(point: Point, keep: bool, design: Design, tiles: Iterable[Tile]) -> EffectSums:
    total = EffectSums.zero(design)
    for tile in tiles:
        if is_compiled(design) and total.add_compiled(point, tile, keep):
            continue
        log_k, P = probabilities(point, tile)
        total.add(tile, float(log_k.sum()), moments(P), keep)
    return total
